"""Profile-likelihood intervals for one fixed effect."""

import warnings
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from stssm._base.errors import FitError, InputError, StssmWarning
from stssm.laplace._search.optimise import Optimum, optimise

_STRIDE = 0.5  # in standard errors: close enough for warm starts, and for a plot
_TOLERANCE = 1e-5
_MOST_POINTS = 60


@dataclass(frozen=True, eq=False)
class Profile:
    """The least `objective` at each of `values` of one parameter, and the interval that it gives.

    An end is the parameter's bound, or infinite, if the objective does not rise enough on that side.
    It is NaN, with a warning, if the model cannot be fitted that far out.
    """

    name: str
    level: float
    lower: float
    upper: float
    values: np.ndarray
    objective: np.ndarray


class _Visit(NamedTuple):
    distance: float
    rise: float
    slope: float
    x: np.ndarray

    @property
    def root(self) -> float:
        """Equal to the distance in standard errors where the objective is quadratic."""
        return float(np.sqrt(2 * max(self.rise, 0.0)))


class _Side:
    """The search for one end, by Newton's method on the root of twice the rise, within a bracket."""

    def __init__(
        self, optimum: Optimum, which: int, sign: int, bounds: tuple[np.ndarray, np.ndarray]
    ) -> None:
        self.point, self.which, self.sign, self.bounds = optimum.point, which, sign, bounds
        self.centre = float(self.point.theta[which])
        self.room = abs(bounds[sign > 0][which] - self.centre)
        self.visits = [_Visit(0.0, 0.0, 0.0, self.point.x)]
        variance = optimum.covariance[which, which]
        self.size = max(abs(self.centre), 1.0)
        self.first_stride = (
            min(_STRIDE * np.sqrt(variance), 2 * self.size) if variance > 0 else 0.1 * self.size
        )

    def value(self, distance: float) -> float:
        return (
            float(self.bounds[self.sign > 0][self.which])
            if distance == self.room
            else self.centre + self.sign * distance
        )

    def _visit(self, distance: float, start: np.ndarray) -> _Visit | None:
        lower, upper = (bound.copy() for bound in self.bounds)
        lower[self.which] = upper[self.which] = self.value(distance)
        try:
            found = optimise(self.point.joint, start=start, lower=lower, upper=upper, standard_errors="none")
        except FitError:
            return None
        if not found.converged:
            return None
        rise = found.point.value - self.point.value
        if rise < -1e-3:
            raise FitError(
                f"The objective is lower by {-rise:.3g} at {self.point.layout.free_labels()[self.which]} = "
                f"{self.value(distance):.6g}, so the fit is a local optimum. Fit again from there."
            )
        self.visits.append(
            _Visit(distance, rise, self.sign * found.point.gradient[self.which], found.point.x)
        )
        return self.visits[-1]

    def end(self, target: float) -> float:
        inside, beyond, distance = self.visits[0], np.inf, min(self.first_stride, self.room)
        for _ in range(_MOST_POINTS):
            if inside.distance == self.room:
                return self.value(self.room)
            visit = self._visit(distance, inside.x)
            if visit and abs(visit.root - target) < _TOLERANCE:
                return self.value(distance)
            if visit and visit.root < target:
                is_level = visit.rise - inside.rise < 1e-4 * (1 - inside.distance / distance)
                if is_level and distance > 4 * self.size and beyond == np.inf:
                    return self.value(self.room)
                inside = visit
            else:
                beyond = distance
            if beyond - inside.distance < 1e-6 * distance:
                break
            proposal = np.inf
            if visit and visit.slope > 0 and visit.root > 0:
                proposal = distance + min(target - visit.root, _STRIDE) * visit.root / visit.slope
            proposal = min(proposal, 2 * distance, self.room)
            distance = proposal if inside.distance < proposal < beyond else (inside.distance + beyond) / 2
        return np.nan


def profile(optimum: Optimum, which: int, level: float, bounds: tuple[np.ndarray, np.ndarray]) -> Profile:
    if not 0 < level < 1:
        raise InputError(f"The level is {level}. Give a probability between 0 and 1, such as 0.95.")
    name = optimum.point.layout.free_labels()[which]
    sides = [_Side(optimum, which, sign, bounds) for sign in (-1, 1)]
    lower, upper = (side.end(NormalDist().inv_cdf((1 + level) / 2)) for side in sides)
    rises = {side.value(visit.distance): visit.rise for side in sides for visit in side.visits}
    if np.isnan([lower, upper]).any():
        warnings.warn(
            f"The profile of {name} could be followed only from {min(rises):.6g} to {max(rises):.6g}, so an "
            "end of its interval is NaN. Bounds or priors on the other parameters may help.",
            StssmWarning,
            stacklevel=3,
        )
    values, rise = np.array(sorted(rises.items())).T
    return Profile(name, level, lower, upper, values, optimum.point.value + rise)

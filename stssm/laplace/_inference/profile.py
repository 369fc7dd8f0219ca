"""Profile-likelihood intervals for a fixed effect, or for any function of the parameters."""

import warnings
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np

from stssm._base.errors import FitError, InputError, StssmWarning
from stssm.laplace._search.optimise import Optimum, optimise

_STRIDE = 0.5  # in standard errors: close enough for warm starts, and for a plot
_TOLERANCE = 1e-5
_MOST_POINTS = 60


@dataclass(frozen=True, eq=False)
class Profile:
    """The least `objective` at each of `values` of one quantity, and the interval that it gives.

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


class Held(Protocol):
    """Something to profile, with its estimate, its standard error or 0, and the values that it may take."""

    centre: float
    se: float
    limits: tuple[float, float]
    start: np.ndarray

    def at(self, value: float, start: np.ndarray) -> tuple[float, float, np.ndarray] | None:
        """The objective's least rise at `value`, its slope, and a start for the next; None on failure."""


class HeldParameter:
    """One free fixed effect."""

    def __init__(self, optimum: Optimum, bounds: tuple[np.ndarray, np.ndarray], which: int) -> None:
        self._point, self._which, self._bounds = optimum.point, which, bounds
        self.centre, self.start = float(optimum.point.theta[which]), optimum.point.x
        self.se = float(np.sqrt(np.nan_to_num(optimum.covariance[which, which])))
        self.limits = float(bounds[0][which]), float(bounds[1][which])

    def at(self, value: float, start: np.ndarray) -> tuple[float, float, np.ndarray] | None:
        lower, upper = (bound.copy() for bound in self._bounds)
        lower[self._which] = upper[self._which] = value
        found = optimise(self._point.joint, start=start, lower=lower, upper=upper, standard_errors="none")
        if not found.converged:
            return None
        return found.point.value - self._point.value, found.point.gradient[self._which], found.point.x


class _Side:
    """The search for one end, by Newton's method on the root of twice the rise, within a bracket."""

    def __init__(self, held: Held, name: str, sign: int) -> None:
        self.held, self.name, self.sign = held, name, sign
        self.room = abs(held.limits[sign > 0] - held.centre)
        self.visits = [_Visit(0.0, 0.0, 0.0, held.start)]
        self.size = max(abs(held.centre), 1.0)
        self.first_stride = min(_STRIDE * held.se, 2 * self.size) if held.se > 0 else 0.1 * self.size

    def value(self, distance: float) -> float:
        at_limit = distance == self.room
        return self.held.limits[self.sign > 0] if at_limit else self.held.centre + self.sign * distance

    def _visit(self, distance: float, start: np.ndarray) -> _Visit | None:
        try:
            found = self.held.at(self.value(distance), start)
        except FitError:
            return None
        if found is None:
            return None
        rise, slope, state = found
        if rise < -1e-3:
            raise FitError(
                f"The objective is lower by {-rise:.3g} at {self.name} = {self.value(distance):.6g}, so the "
                "fit is a local optimum. Fit again from there."
            )
        self.visits.append(_Visit(distance, rise, self.sign * slope, state))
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


def profile(held: Held, name: str, objective: float, level: float) -> Profile:
    if not 0 < level < 1:
        raise InputError(f"The level is {level}. Give a probability between 0 and 1, such as 0.95.")
    sides = [_Side(held, name, sign) for sign in (-1, 1)]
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
    return Profile(name, level, lower, upper, values, objective + rise)

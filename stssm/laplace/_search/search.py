"""The steps of the outer search: Newton's method within a trust region and bounds."""

import itertools
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stssm._base.errors import FitError
from stssm._base.progress import working_on
from stssm.laplace._search.fold import is_near_fold
from stssm.laplace._search.hessian import Hessian, exact_hessian
from stssm.laplace._search.inner import TIGHT, rounding_noise
from stssm.laplace._search.point import Point, evaluate
from stssm.laplace._search.probes import probed_hessian, probing_pays
from stssm.laplace._search.trust import Curvature, bounded_step, made_positive

GRADIENT_TOLERANCE = 1e-3
Progress = Callable[[str], None]
UpdateConstants = Callable[[Point], np.ndarray | None]

_GAIN_TOLERANCE = 1e-8  # a small gradient alone proves little when parameters are in large units
_SAME_HESSIAN = 2e-4**2  # a squared distance, in standard errors
_RECENT_STEPS, _STALL_STEPS = 7, 25
_RUNAWAY_STEPS, _RUNAWAY_GAIN = 4, 6e-5  # much later, and rounding hides the way
_MOST_UPDATES = 10  # of the constants, after one step


@dataclass
class Search:
    """The point that the search has reached, and what it has learnt on the way."""

    point: Point
    lower: np.ndarray
    upper: np.ndarray
    units: np.ndarray | None
    say: Progress
    curvature: Curvature
    update_constants: UpdateConstants | None
    steps: int = 0
    steps_since_hessian: int = 0
    radius: float = 1.0
    history: list[tuple[float, float]] = field(default_factory=list)  # objective and gradient by step
    hessian: Hessian | None = None  # at `point`, or next to it
    seconds_per_step: float = 0.0
    is_settled: bool = True
    runaways: list[int] = field(default_factory=list)  # held on their way to infinity

    def state(self) -> dict[str, Any]:
        """All that decides the next step, so that a resumed search takes the path of an unbroken one."""
        own = {name: getattr(self, name) for name in ("steps", "steps_since_hessian", "radius", "history")}
        learnt = {"secants": self.curvature.secants, "measured": self.curvature.measured}
        return {"x": self.point.x, "tolerance": self.point.tolerance, **own, **learnt}

    def resume(self, state: Mapping[str, Any]) -> None:
        self.steps_since_hessian, self.radius = int(state["steps_since_hessian"]), float(state["radius"])
        self.history, self.curvature.secants = list(state["history"]), list(state["secants"])
        self.curvature.measured = state["measured"]

    @property
    def at_bound(self) -> np.ndarray:
        theta, gradient = self.point.theta, self.point.gradient
        pressed = ((theta <= self.lower) & (gradient > 0)) | ((theta >= self.upper) & (gradient < 0))
        return pressed | np.isin(np.arange(len(theta)), self.runaways)

    @property
    def max_gradient(self) -> float:
        return float(np.abs(self.point.gradient[~self.at_bound]).max(initial=0.0))

    def model(self) -> np.ndarray:
        base = self.curvature.exact_near(self.point.theta)
        if base is None:
            base = made_positive(self.point.information + self.curvature.offset)
        return self.curvature.corrected(self.point.theta, base)

    def measure_hessian(self, exact: bool = False) -> Hessian:
        """The Hessian here: by probes where they pay and leave no doubt, unless it must be `exact`."""
        if self.hessian is None or (exact and self.hessian.is_probed):
            point, found = self.point, None
            signs = np.where(self.upper - point.theta < point.theta - self.lower, -1.0, 1.0)
            if not exact and probing_pays(point):
                found = probed_hessian(point, ~self.at_bound, signs, self._counter("probed"))
            self.hessian = found or exact_hessian(point, ~self.at_bound, signs, self._counter("exact"))
            self.curvature.record_exact(point.theta, self.hessian.matrix)
        self.steps_since_hessian = 0
        return self.hessian

    def _counter(self, kind: str) -> Callable[[], None]:
        count, columns = itertools.count(1), len(self.lower)

        def tick() -> None:
            done = next(count)
            tell = self.say if self.seconds_per_step > 2 or done == columns else working_on
            tell(f"{kind} Hessian: column {done} of {columns}")

        return tick

    def _proposal(self, matrix: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The next theta, the gain that the model predicts for it, and its distance in step units."""
        theta, gradient, moving = self.point.theta, self.point.gradient, ~self.at_bound
        units = np.maximum(np.abs(theta) / 8, 1.0) if self.units is None else self.units
        scaled, step = matrix * np.outer(units, units), np.zeros(len(theta))
        while (gradient[moving] != 0).any():
            step[moving] = bounded_step(
                scaled[np.ix_(moving, moving)], (gradient * units)[moving], self.radius
            )
            outward = ((theta <= self.lower) & (step < 0)) | ((theta >= self.upper) & (step > 0))
            if not outward.any():
                break
            moving, step[outward] = moving & ~outward, 0.0
        target = np.clip(theta + step * units, self.lower, self.upper)
        move = target - theta
        return target, float(-gradient @ move - move @ matrix @ move / 2), float(np.abs(step).max(initial=0))

    def _trial(self, theta: np.ndarray, gain: float) -> tuple[Point | None, float]:
        """The point at `theta` if it is better, and the share of the predicted gain that it achieves."""
        point = self.point
        try:
            trial = point.step_to(theta, float(np.clip((1e-3 * gain) ** 2, TIGHT, 1e-3)))
        except FitError:
            return None, -np.inf
        achieved = point.value_at_mode - trial.value
        too_close = gain < 1e-4 and abs(achieved) < 1e-4 + 1e3 * rounding_noise(point.value)
        if too_close or achieved > 0:
            point.release_factor()  # makes room for the trial's selected inverse
        if too_close:
            # So close, the gradients measure the gain better than the values can.
            achieved = float((point.gradient + trial.gradient) @ (point.theta - theta)) / 2
        accept = achieved > 1e-3 * gain and np.isfinite(trial.gradient).all()
        return (trial, achieved / gain) if accept else (None, -np.inf)

    def is_done(self) -> bool:
        if self.max_gradient < GRADIENT_TOLERANCE:
            self.tighten()
        return self.max_gradient < GRADIENT_TOLERANCE and self.expected_gain() < _GAIN_TOLERANCE

    def expected_gain(self) -> float:
        return self._proposal(self.model())[1]

    def tighten(self) -> None:
        """Finish the inner search, which the long steps cut short."""
        if self.point.tolerance > TIGHT:
            tight = evaluate(self.point.joint, self.point.x, self.point.mode_factor)
            self.point, self.hessian = tight, None

    def settle(self) -> None:
        """Bring the constants that depend on the estimates up to date."""
        for _ in range(_MOST_UPDATES):
            x = self.update_constants(self.point) if self.update_constants else None
            self.is_settled = x is None
            if x is None:
                return
            point = self.point
            try:
                self.point = evaluate(point.joint, x, point.factor, point.tolerance)
            except FitError:
                return
            self.hessian = None

    def _move_to(self, point: Point) -> None:
        """A clear Hessian is kept about as far from where it was measured as its own differences went."""
        was_at_bound, self.point = self.at_bound, point
        is_near = self.curvature.distance_from_exact(point.theta) < _SAME_HESSIAN
        is_clear = self.hessian is not None and self.hessian.is_clear(~was_at_bound)
        if not (is_near and is_clear and (was_at_bound == self.at_bound).all()):
            self.hessian = None

    def is_all_but_done(self) -> bool:
        """Whether a Hessian measured here would end the search, and then serve for the standard errors."""
        was_tried = self.curvature.distance_from_exact(self.point.theta) < 1e-2
        if was_tried or not 2 * self.expected_gain() < _SAME_HESSIAN / 2:
            return False
        self.tighten()
        return True

    def step(self) -> bool:
        """Move to a better point; false if none can be found."""
        began, matrix = time.perf_counter(), self.model()
        for _ in range(25):
            theta, gain, length = self._proposal(matrix)
            if length < 1e-12:
                break
            trial, ratio = self._trial(theta, gain) if gain > 0 else (None, -np.inf)
            if ratio < 0.25:
                self.radius = length / (3 if trial is None else 2)
            elif ratio > 0.6:
                # Known units also say how far is too far: a longer leap may land in a worse basin.
                self.radius = min(max(self.radius, 2 * length), np.inf if self.units is None else 1.0)
            if trial is not None:
                origin = self.point.theta
                self.curvature.record_step(origin, theta - origin, trial.gradient - self.point.gradient)
                self._move_to(trial)
                self.seconds_per_step = time.perf_counter() - began
                self.settle()
                self.steps, self.steps_since_hessian = self.steps + 1, self.steps_since_hessian + 1
                self.history.append((self.point.value, self.max_gradient))
                return True
        self.radius = 1.0
        return False

    def hold_runaways(self) -> None:
        """Bound any parameter that keeps its stride while the objective levels off, as it does at a limit."""
        recent = self.curvature.secants[-_RUNAWAY_STEPS:]
        if len(recent) < _RUNAWAY_STEPS:
            return
        theta, slope = self.point.theta, self.point.gradient
        moves = np.array([step for _, step, _ in recent]) * -np.sign(slope)
        ahead = np.abs(slope / recent[-1][2]) * moves[-1]  # to a slope of 0, by the last secant
        is_running = (moves > 0).all(axis=0) & (moves.sum(axis=0) > 1) & (ahead > moves.mean(axis=0) / 3)
        for at in np.flatnonzero(is_running & (np.abs(slope) * ahead < _RUNAWAY_GAIN) & ~self.at_bound):
            self.lower, self.upper = self.lower.copy(), self.upper.copy()
            self.lower[at] = self.upper[at] = theta[at]
            self.runaways.append(int(at))

    def steps_to_go(self) -> float:
        """Until the gradient is small enough, if it keeps falling as it has of late."""
        gradients = np.array([gradient for _, gradient in self.history[-_RECENT_STEPS:]])
        if len(gradients) < 2 or not gradients[0] > gradients[-1] > GRADIENT_TOLERANCE:
            return np.inf
        pace = np.log(gradients[0] / gradients[-1]) / (len(gradients) - 1)
        return float(np.log(gradients[-1] / GRADIENT_TOLERANCE) / pace)

    def has_stalled(self) -> bool:
        """Whether the gradient has stopped falling, while the objective stands still or nears a fold."""
        if len(self.history) <= _STALL_STEPS:
            return False
        values, gradients = np.array(self.history).T
        if gradients[-_STALL_STEPS:].min() < gradients[:-_STALL_STEPS].min():
            return False
        return bool(values[-_STALL_STEPS] - values[-1] < 1e-6 or is_near_fold(self.point))

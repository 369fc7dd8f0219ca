"""The outer problem: a trust-region Newton method on the Laplace approximation."""

import contextlib
import itertools
import os
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stssm._base.errors import FitError, InputError
from stssm.laplace._inference.posterior import Estimate
from stssm.laplace._search.checkpoint import Checkpoint
from stssm.laplace._search.fold import FoldAhead, describe_fold, is_near_fold
from stssm.laplace._search.hessian import Hessian, exact_hessian, has_own_hessian
from stssm.laplace._search.inner import TIGHT, rounding_noise
from stssm.laplace._search.joint import Joint, numerics
from stssm.laplace._search.point import Point, evaluate
from stssm.laplace._search.trust import Curvature, bounded_step, made_positive

GRADIENT_TOLERANCE = 1e-3
STANDARD_ERRORS = ("exact", "approximate", "none")
Progress = Callable[[str], None]
Refresh = Callable[[Point], np.ndarray | None]

_GAIN_TOLERANCE = 1e-8  # a small gradient alone proves little when parameters are in large units
_LONG_SECONDS = 600
_STALL_STEPS = 25
_MOST_REFRESHES = 10  # after one step


@dataclass(frozen=True, eq=False)
class Optimum(Estimate):
    """The estimate at which the optimiser ended, with its verdict."""

    steps: int
    max_gradient: float
    at_bound: np.ndarray
    standard_errors: str
    hessian: Hessian | None
    positive_definite: bool | None
    converged: bool
    message: str


class _Search:
    def __init__(
        self, point: Point, lower: np.ndarray, upper: np.ndarray, units: np.ndarray | None, say: Progress
    ) -> None:
        self.point, self.lower, self.upper, self.say = point, lower, upper, say
        self._units, self.radius = units, 1.0
        # Known units also say how far is too far: a longer leap may land in a worse basin.
        self._max_radius = np.inf if units is None else 1.0
        self.curvature = Curvature()
        self.hessian: Hessian | None = None  # exact, and at `point`
        self.seconds_per_step = 0.0
        self.stop_at_fold = False
        self.refresh: Refresh = lambda point: None
        self.is_settled = True

    @property
    def at_bound(self) -> np.ndarray:
        theta, gradient = self.point.theta, self.point.gradient
        return ((theta <= self.lower) & (gradient > 0)) | ((theta >= self.upper) & (gradient < 0))

    @property
    def max_gradient(self) -> float:
        return float(np.abs(self.point.gradient[~self.at_bound]).max(initial=0.0))

    def model(self) -> np.ndarray:
        base = self.curvature.exact_near(self.point.theta)
        if base is None:
            base = made_positive(self.point.information + self.curvature.correction)
        return self.curvature.corrected(self.point.theta, base)

    def measure_hessian(self) -> Hessian:
        if self.hessian is None:
            point, count = self.point, itertools.count(1)

            def tick() -> None:
                done = next(count)
                if self.seconds_per_step > 2 or done == len(point.theta):
                    self.say(f"exact Hessian: column {done} of {len(point.theta)}")

            signs = np.where(self.upper - point.theta < point.theta - self.lower, -1.0, 1.0)
            self.hessian = exact_hessian(point, ~self.at_bound, signs, tick)
            self.curvature.record_exact(point.theta, self.hessian.matrix)
        return self.hessian

    def _proposal(self, matrix: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The next theta, the gain that the model predicts for it, and its distance in step units."""
        theta, gradient, moving = self.point.theta, self.point.gradient, ~self.at_bound
        units = np.maximum(np.abs(theta) / 8, 1.0) if self._units is None else self._units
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
            tight = evaluate(self.point.joint, self.point.x, self.point.factor)
            self.point, self.hessian = tight, None

    def settle(self) -> None:
        """Bring the constants that depend on the estimates up to date."""
        for _ in range(_MOST_REFRESHES):
            x = self.refresh(self.point)
            self.is_settled = x is None
            if x is None:
                return
            point = self.point
            try:
                self.point = evaluate(point.joint, x, point.factor, point.tolerance)
            except FitError:
                return
            self.hessian = None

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
                self.radius = min(max(self.radius, 2 * length), self._max_radius)
            if trial is not None:
                origin = self.point.theta
                self.curvature.record_step(origin, theta - origin, trial.gradient - self.point.gradient)
                self.point, self.hessian = trial, None
                self.seconds_per_step = time.perf_counter() - began
                self.settle()
                return True
        self.radius = 1.0
        return False


def _has_stalled(history: list[tuple[float, float]], point: Point) -> bool:
    """Whether the gradient has stopped falling, while the objective stands still or has lost its meaning."""
    if len(history) <= _STALL_STEPS:
        return False
    values, gradients = np.array(history).T
    if gradients[-_STALL_STEPS:].min() < gradients[:-_STALL_STEPS].min():
        return False
    return bool(values[-_STALL_STEPS] - values[-1] < 1e-6 or is_near_fold(point))


def _descend(search: _Search, steps: int, max_steps: int, exact: bool, store: Checkpoint | None) -> int:
    # An exact Hessian costs about half a step a parameter: spend no more on it than on steps.
    patience, since_exact = max(len(search.lower) // 2, 12), 0
    announced = not exact
    history: list[tuple[float, float]] = []
    while steps < max_steps and not search.is_done():
        overdue = since_exact >= (patience if exact else 4 * patience)
        if overdue or (has_own_hessian(search.point) and search.expected_gain() < 1):
            search.measure_hessian()
            since_exact = 0
        gradient_before = search.max_gradient
        moved = search.step()
        no_better = search.max_gradient >= max(gradient_before, GRADIENT_TOLERANCE)
        if search.stop_at_fold and no_better and is_near_fold(search.point):
            raise FoldAhead(search.point, steps)
        if not moved:
            if search.hessian is not None or search.max_gradient < GRADIENT_TOLERANCE:
                break
            search.measure_hessian()
            since_exact = 0
            continue
        steps, since_exact = steps + 1, since_exact + 1
        search.say(f"step {steps}: objective {search.point.value:.6f}, gradient {search.max_gradient:.2g}")
        if store is not None:
            store.save(search.point.x, steps)
        history.append((search.point.value, search.max_gradient))
        if _has_stalled(history, search.point):
            break
        seconds = search.seconds_per_step * len(search.lower) / 2
        if not announced and seconds > _LONG_SECONDS:
            announced = True
            search.say(
                f"Exact standard errors will take up to {seconds / 60:.0f} minutes more. "
                'Standard errors "approximate" cost nothing, and are labelled as such.'
            )
    return steps


def _verdict(search: _Search, out_of_steps: bool, positive_definite: bool | None) -> tuple[bool, str]:
    gradient = search.max_gradient
    if not gradient < GRADIENT_TOLERANCE:
        steepest = np.where(search.at_bound, 0, np.abs(search.point.gradient)).argmax()
        cause = "it ran out of steps" if out_of_steps else "the search stalled"
        return False, (
            f"Not converged: {cause}, with a gradient of {gradient:.3g} in "
            f"{search.point.layout.free_labels()[steepest]} (the limit is {GRADIENT_TOLERANCE})."
            + describe_fold(search.point)
        )
    if not search.is_settled:
        return False, "Not converged: the values that are worked out from the estimates did not settle."
    if positive_definite is None:
        return True, f"The gradient is {gradient:.2g}; the exact Hessian was not computed."
    if not positive_definite:
        return False, "Not converged: the Hessian is not positive definite, so standard errors are withheld."
    return True, f"Converged: the gradient is {gradient:.2g} and the Hessian is positive definite."


def _conclude(search: _Search, steps: int, max_steps: int, standard_errors: str) -> Optimum:
    inside = ~search.at_bound
    covariance = np.full((len(inside),) * 2, np.nan)
    hessian, positive_definite, matrix = None, None, None
    if standard_errors == "exact":
        hessian = search.measure_hessian()
        positive_definite = hessian.is_positive_definite(inside)
        matrix = hessian.matrix if positive_definite else None
    elif standard_errors == "approximate" and Hessian(search.point.information, 0.0).is_positive_definite(
        inside
    ):
        matrix = search.point.information
    converged, message = _verdict(search, steps >= max_steps, positive_definite)
    if matrix is not None and converged:
        covariance[:] = 0.0
        covariance[np.ix_(inside, inside)] = np.linalg.inv(matrix[np.ix_(inside, inside)])
    return Optimum(
        search.point,
        covariance,
        steps,
        search.max_gradient,
        ~inside,
        standard_errors,
        hessian,
        positive_definite,
        converged,
        message,
    )


def optimise(
    joint: Joint,
    *,
    start: np.ndarray | None = None,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
    units: np.ndarray | None = None,
    missing_curvature: np.ndarray | float = 0.0,
    stop_at_fold: bool = False,
    refresh: Refresh | None = None,
    standard_errors: str = "exact",
    max_steps: int = 300,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Optimum:
    """Minimise over the free fixed effects, from `start` (all of x) or else the layout's own.

    `lower`, `upper` and `units`, the longest sensible step, have one element for each of them.
    `missing_curvature` is the exact Hessian less the information in a fit to similar data.
    With `stop_at_fold`, a search that is being drawn into one raises `FoldAhead`.
    `refresh` is for constants that follow from the estimates: it returns x with new ones, until they settle.
    """
    if standard_errors not in STANDARD_ERRORS:
        raise InputError(f"standard_errors is {standard_errors!r}. Choose from {', '.join(STANDARD_ERRORS)}.")
    layout, say = joint.layout, progress or (lambda line: None)
    lower = np.full(layout.n_free, -np.inf) if lower is None else lower
    upper = np.full(layout.n_free, np.inf) if upper is None else upper
    store = None if checkpoint is None else Checkpoint(checkpoint, layout)
    x, earlier = (store and store.load()) or ((layout.start if start is None else start).copy(), 0)
    x[layout.free] = np.clip(x[layout.free], lower, upper)
    say(f"{layout.n_random:,} random and {layout.n_free} fixed effects")
    if earlier:
        say(f"resuming after step {earlier}")
    with numerics():
        search = _Search(evaluate(joint, x, tolerance=1e-6), lower, upper, units, say)
        search.curvature.correction, search.stop_at_fold = missing_curvature, stop_at_fold
        if refresh is not None:
            search.refresh = refresh
            search.settle()
        if not np.isfinite(search.point.gradient).all():
            raise FitError(
                "The gradient of the marginal likelihood is not finite at the starting values: a third "
                "derivative overflows or does not exist there. Start elsewhere."
            )
        steps = _descend(search, earlier, earlier + max_steps, standard_errors == "exact", store)
        with contextlib.suppress(FitError):
            search.tighten()
        optimum = _conclude(search, steps, earlier + max_steps, standard_errors)
    if store is not None:
        store.remove()
    return optimum

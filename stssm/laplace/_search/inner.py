"""The inner problem: the mode of the random effects, with as few factorisations as possible.

An older factor preconditions a limited-memory BFGS search, whose steps cost a gradient and a solve.
The Hessian is factored again only at the mode, or when that search slows down.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from stssm._base.errors import FitError
from stssm._base.progress import working_on
from stssm.laplace._cholesky import NotPositiveDefinite
from stssm.laplace._search.joint import Joint, JointExpansion

TIGHT = 1e-14
"""A tolerance on the Newton decrement g' H^-1 g that leaves the objective exact to about 1e-7."""

_FACTORISATIONS_COLD, _FACTORISATIONS_WARM = 200, 12  # a shorter outer step is cheaper than a long search
_WINDOW, _WINDOW_GAIN = 6, 0.03  # a search goes on while the decrement falls this much in so many steps
_ROUNDING_FLOOR = 1e-7  # a decrement that may be left when rounding stops all progress


class Trial(NamedTuple):
    """The joint's value at x, and its gradient by the random effects."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    is_finite: bool

    @classmethod
    def at(cls, joint: Joint, x: np.ndarray) -> "Trial":
        value, gradient = joint.value_and_gradient(x)
        is_finite = bool(np.isfinite(value) and np.isfinite(gradient[: joint.layout.free.stop]).all())
        return cls(x, value, gradient[: joint.layout.n_random], is_finite)


def rounding_noise(value: float) -> float:
    return 1e-13 * (abs(value) + 1)


def _bfgs_direction(gradient: np.ndarray, history: deque, factor: Any, scale: float) -> np.ndarray:
    remainder, weights = gradient.copy(), []
    for step, change, curvature in reversed(history):
        weights.append(step @ remainder / curvature)
        remainder -= weights[-1] * change
    direction = scale * factor.solve(remainder)
    for (step, change, curvature), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - change @ direction / curvature) * step
    return -direction


def _line_search(joint: Joint, origin: Trial, direction: np.ndarray, slope: float) -> Trial | None:
    length, noise = 1.0, rounding_noise(origin.value)
    for _ in range(60):
        x = origin.x.copy()
        x[: len(direction)] += length * direction
        trial = Trial.at(joint, x)
        if not trial.is_finite:
            length *= 0.2
            continue
        excess = trial.value - origin.value - length * slope
        # Near the mode the values differ by rounding alone, but the slopes still tell.
        flat = -slope < 1e4 * noise and excess < 1e5 * noise and trial.gradient @ direction < -slope
        if trial.value <= origin.value + 1e-4 * length * slope or flat:
            return trial
        length *= float(np.clip(-length * slope / (2 * excess), 0.1, 0.5))
    return None


def _descend(joint: Joint, here: Trial, factor: Any, tolerance: float) -> np.ndarray:
    history: deque = deque(maxlen=20)
    decrements: list[float] = []
    scale = 1.0
    while True:
        working_on(f"finding the mode of the random effects: joint objective {here.value:.3f}")
        direction = _bfgs_direction(here.gradient, history, factor, scale)
        decrements.append(float(-here.gradient @ direction))
        slow = len(decrements) > _WINDOW and decrements[-1] > _WINDOW_GAIN * decrements[-1 - _WINDOW]
        if slow or not decrements[-1] > tolerance:
            return here.x
        found = _line_search(joint, here, direction, -decrements[-1])
        if found is None:
            return here.x
        step, change = (found.x - here.x)[: len(direction)], found.gradient - here.gradient
        # A step that had to be cut short shows that the Hessian has grown since it was factored.
        scale *= np.sqrt(np.linalg.norm(step) / np.linalg.norm(direction))
        if step @ change > 0:
            history.append((step, change, step @ change))
        here = found


def _damped_factor(expansion: JointExpansion) -> Any:
    """A positive-definite stand-in for the Hessian: without its curvature blocks, then shifted."""
    joint, entries = expansion.joint, expansion.entries(convex=True)
    for term, values in zip(joint.terms, entries, strict=True):
        if not np.isfinite(values[(term.rows >= 0) & (term.columns >= 0)]).all():
            raise FitError(
                f"The second derivative of term {term.name!r} in the random effects is not finite. "
                "Look for a square root, power or norm at 0, and start away from it."
            )
    for shift in (0.0, *np.logspace(-4, 20, 17)):
        try:
            return joint.analysis.factor(entries, np.full(joint.layout.n_random, shift), expansion.threads)
        except NotPositiveDefinite:
            continue
    raise FitError("The Hessian of the random effects overflows. Rescale the data or start elsewhere.")


def singular_error(joint: Joint, position: int) -> FitError:
    return FitError(
        f"The inner Hessian is singular or indefinite at {joint.layout.label(position)}: the likelihood "
        "has no single minimum in that random effect, alone or together with others. "
        "Give every random effect a proper density, or fix the ones that nothing informs."
    )


def find_mode(joint: Joint, start: Trial, factor: Any, tolerance: float) -> tuple[JointExpansion, Any]:
    """The expansion and the factor at the mode, searching from a finite `start` with `factor`, if any."""
    n_random = joint.layout.n_random
    attempts = _FACTORISATIONS_COLD if factor is None else _FACTORISATIONS_WARM
    x = start.x if factor is None else _descend(joint, start, factor, tolerance / 4)
    previous, failed_at = np.inf, None
    for _ in range(attempts):
        factor = None  # a large model has room for the caller's factor and one more
        expansion = joint.expand(x)
        gradient = expansion.gradient[:n_random]
        try:
            factor, failed_at = expansion.factor(), None
        except NotPositiveDefinite as failure:
            factor, failed_at = _damped_factor(expansion), failure.position
        decrement = float(gradient @ factor.solve(gradient))
        if decrement <= tolerance or previous / 4 <= decrement <= _ROUNDING_FLOOR:
            if failed_at is not None:
                break
            return expansion, factor
        previous = decrement
        x = _descend(joint, Trial(x, expansion.value, gradient, True), factor, tolerance / 4)
        if x is expansion.x and decrement > _ROUNDING_FLOOR:
            break
    if failed_at is not None:
        raise singular_error(joint, failed_at)
    steepest = joint.layout.label(int(np.abs(gradient).argmax()))
    raise FitError(
        f"The search for the mode of the random effects did not settle; the gradient is steepest in "
        f"{steepest}. Check that the likelihood is smooth and bounded there, or start nearer the mode."
    )

"""The outer problem: a trust-region Newton method on the Laplace approximation."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stssm._base.errors import FitError, InputError
from stssm._base.progress import reporting
from stssm._base.threads import numerics
from stssm.laplace._search.checkpoint import Checkpoint
from stssm.laplace._search.fold import describe_fold
from stssm.laplace._search.hessian import Hessian, has_own_hessian
from stssm.laplace._search.joint import Joint
from stssm.laplace._search.point import Point, evaluate
from stssm.laplace._search.posterior import Estimate
from stssm.laplace._search.probes import probing_pays
from stssm.laplace._search.search import GRADIENT_TOLERANCE, Progress, Search, UpdateConstants
from stssm.laplace._search.trust import VERY_NEAR, Curvature

STANDARD_ERRORS = ("probed", "exact", "approximate", "none")
_FROM_HESSIAN = STANDARD_ERRORS[:2]
_LONG_SECONDS = 600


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
    runaways: tuple[int, ...] = ()


def _descend(
    search: Search, max_steps: int, errors: str, store: Checkpoint, on_setback: Callable[[Point], None] | None
) -> None:
    # A Hessian costs up to half a step a parameter: spend no more on it than on steps, or than it can save.
    patience = max(len(search.lower) // 2, 12) * (1 if errors in _FROM_HESSIAN else 4)
    announced = errors not in _FROM_HESSIAN or (errors == "probed" and probing_pays(search.point))
    while search.steps < max_steps and not search.has_stalled() and not search.is_done():
        overdue = search.steps_since_hessian >= patience and search.steps_to_go() > len(search.lower) / 2
        if errors in _FROM_HESSIAN and search.is_all_but_done():
            search.measure_hessian(exact=errors == "exact")
        elif overdue or (has_own_hessian(search.point) and search.expected_gain() < 1):
            search.measure_hessian()
        gradient_before = search.max_gradient
        moved = search.step()
        if on_setback and search.max_gradient >= max(gradient_before, GRADIENT_TOLERANCE):
            on_setback(search.point)
        if not moved:
            if search.hessian is not None or search.max_gradient < GRADIENT_TOLERANCE:
                break
            search.measure_hessian()
            continue
        if search.units is None:  # a model that knows its units has priors to hold its parameters
            search.hold_runaways()
        search.say(
            f"step {search.steps}: objective {search.point.value:.6f}, gradient {search.max_gradient:.2g}"
        )
        store.save(search.state())
        seconds = search.seconds_per_step * len(search.lower) / 2
        if not announced and seconds > _LONG_SECONDS:
            announced = True
            search.say(
                f"Exact standard errors will take up to {seconds / 60:.0f} minutes more. "
                'Standard errors "approximate" cost nothing, and are labelled as such.'
            )


def _verdict(search: Search, out_of_steps: bool, positive_definite: bool | None) -> tuple[bool, str]:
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


def _conclude(search: Search, max_steps: int, standard_errors: str) -> Optimum:
    inside = ~search.at_bound
    covariance = np.full((len(inside),) * 2, np.nan)
    hessian, positive_definite, matrix = None, None, None
    if standard_errors in _FROM_HESSIAN:
        hessian = search.measure_hessian(exact=standard_errors == "exact")
        standard_errors = "probed" if hessian.is_probed else "exact"
        positive_definite = hessian.is_positive_definite(inside)
        matrix = hessian.matrix if positive_definite else None
    elif standard_errors == "approximate" and Hessian(search.point.information, 0.0).is_positive_definite(
        inside
    ):
        matrix = search.point.information
    converged, message = _verdict(search, search.steps >= max_steps, positive_definite)
    if matrix is not None and converged:
        covariance[:] = 0.0
        covariance[np.ix_(inside, inside)] = np.linalg.inv(matrix[np.ix_(inside, inside)])
    return Optimum(
        search.point,
        covariance,
        search.steps,
        search.max_gradient,
        ~inside,
        standard_errors,
        hessian,
        positive_definite,
        converged,
        message,
        tuple(search.runaways),
    )


def optimise(
    joint: Joint,
    *,
    start: np.ndarray | None = None,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
    units: np.ndarray | None = None,
    curvature_offset: np.ndarray | float = 0.0,
    update_constants: UpdateConstants | None = None,
    on_setback: Callable[[Point], None] | None = None,
    standard_errors: str = "probed",
    max_steps: int = 300,
    progress: Progress | None = None,
    checkpoint: Checkpoint | str | os.PathLike[str] | None = None,
) -> Optimum:
    """Minimise over the free fixed effects, from `start` (all of x) or else the layout's own.

    `lower`, `upper` and `units`, the longest sensible step, have one element for each of them.
    `curvature_offset` is added to the information for the steps, such as what it lacked in a like fit.
    `update_constants` is for constants in x that follow from the estimates. After each step it returns x
    with new ones, or None once they have settled.
    `on_setback` is called after each step that fails to lower the gradient, and may raise to end the search.
    """
    if standard_errors not in STANDARD_ERRORS:
        raise InputError(f"standard_errors is {standard_errors!r}. Choose from {', '.join(STANDARD_ERRORS)}.")
    layout = joint.layout
    lower = np.full(layout.n_free, -np.inf) if lower is None else lower
    upper = np.full(layout.n_free, np.inf) if upper is None else upper
    store = checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint(checkpoint, joint)
    saved = store.state
    x = np.array(saved.get("x", layout.start if start is None else start))
    x[layout.free] = np.clip(x[layout.free], lower, upper)
    with numerics(), reporting(progress) as say:
        say(f"{layout.n_random:,} random and {layout.n_free} fixed effects")
        point = evaluate(joint, x, tolerance=float(saved.get("tolerance", 1e-6)))
        curvature, steps = Curvature(curvature_offset), int(saved.get("steps", 0))
        if joint.is_structured:
            curvature.reach = VERY_NEAR
        search = Search(point, lower, upper, units, say, curvature, update_constants, steps)
        del point  # or its factor would stay in memory
        if "x" in saved:
            say(f"resuming after step {steps}")
            search.resume(saved)
        search.settle()
        if not np.isfinite(search.point.gradient).all():
            raise FitError(
                "The gradient of the marginal likelihood is not finite at the starting values: a third "
                "derivative overflows or does not exist there. Start elsewhere."
            )
        _descend(search, max_steps, standard_errors, store, on_setback)
        with contextlib.suppress(FitError):
            search.tighten()
        return _conclude(search, max_steps, standard_errors)

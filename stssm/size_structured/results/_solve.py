"""Running a likelihood. JAX is imported here on first use, so that a saved fit opens without it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from stssm._base.errors import InputError
from stssm.laplace._inference.linear import Linearised
from stssm.size_structured.inputs._storage import UnsavedFunction
from stssm.size_structured.population import Population

if TYPE_CHECKING:
    from stssm.laplace._search.optimise import Optimum
    from stssm.size_structured.inputs._stock import LifeHistory, Stock
    from stssm.size_structured.spatiotemporal import Solution

_SAME_OBJECTIVE = 1e-3


def solve(stock: Stock, kind: str, *, start: Mapping[str, Any] | None = None, **options: Any) -> Population:
    _require_code(stock)
    if kind != "spatiotemporal":
        from stssm.size_structured.implicit import solve_implicit

        return solve_implicit(stock, flexible=kind == "implicit-flexible", **options)
    from stssm.size_structured import spatiotemporal

    solution = spatiotemporal.solve(stock, start=start, **options)
    assert solution.result is not None
    return _population(solution, solution.result._optimum)


def restore(
    stock: Stock, estimate: Mapping[str, Any], covariance: np.ndarray, objective: float
) -> Population:
    """The population of a saved fit, once the likelihood is seen to be the one that was fitted."""
    _require_code(stock)
    from stssm.laplace._search.optimise import Optimum
    from stssm.size_structured import spatiotemporal

    solution = spatiotemporal.restore(stock, estimate)
    point = solution.point
    if point.layout.n_free != len(covariance) or not abs(point.value - objective) < _SAME_OBJECTIVE:
        cause = (
            "`dynamics` is not the function that was fitted" if stock.life.custom else "the model has changed"
        )
        raise InputError(
            f"The saved estimates give an objective of {point.value:.4f} and not {objective:.4f}: {cause}. "
            "The saved results still stand, but new questions need a new fit."
        )
    optimum = Optimum(
        point=point,
        covariance=covariance,
        # The verdict stays with the saved results: only the point and its covariance are used from here on.
        at_bound=np.zeros(len(covariance), dtype=bool),
        steps=0,
        max_gradient=np.nan,
        standard_errors="none",
        hessian=None,
        positive_definite=None,
        converged=False,
        message="restored",
    )
    return _population(solution, optimum)


def _require_code(stock: Stock) -> None:
    if isinstance(stock.life.custom, UnsavedFunction):
        name = stock.life.custom.name
        raise InputError(
            f"This needs the life history {name!r}, and a saved fit holds no code. Open the fit with "
            f"stssm.open_fit(path, dynamics={name})."
        )


def _population(solution: Solution, optimum: Optimum) -> Population:
    def linearised(quantity: Any) -> Linearised:
        return Linearised(quantity.value, quantity.jacobian)

    stock, density = solution.stock, linearised(solution.density)
    with np.errstate(all="ignore"):
        recruits = _recruited(
            stock.life, density, linearised(solution.survivors), linearised(solution.recruits)
        )
    return Population(
        optimum=optimum,
        density=density,
        corrected=solution.corrected_density,
        recruits=recruits,
        mortality=linearised(solution.natural_mortality),
        catchability=linearised(solution.catchability),
        landed=None if stock.catch is None else linearised(solution.landed),
        discarded=linearised(solution.discarded) if stock.catch and stock.catch.discarding else None,
        fishing=solution.fishing.value,
        log_dispersion=solution.survey_dispersion,
        log_shape=solution.survey_shape,
    )


def _recruited(
    life: LifeHistory, density: Linearised, survivors: Linearised, expected: Linearised
) -> Linearised:
    """(year, vertex) recruits: the density of each state times the share of it that was expected to be new.

    Process error thus scales recruits and survivors alike. The first year has no year before it, and takes
    the shares of the second.
    """
    if life.custom is None:
        entered = np.flatnonzero(life.recruit_share)
        new = expected[1:, :, None] * life.recruit_share[entered]
        share = new / (new + survivors[:-1].weighted(life.transition[entered], 2))
        density = density[:, :, entered]
    else:
        share = _share_of_new(life.custom, survivors[:-1], expected[1:])
    return (density * share[np.r_[0, : len(share.value)]]).sum(2)


def _share_of_new(life_history: Any, survivors: Linearised, expected: Linearised) -> Linearised:
    import jax

    def share(survivors: Any, recruits: Any) -> Any:
        value = 1 - life_history(survivors, 0 * recruits) / life_history(survivors, recruits)
        return value, value

    states = survivors.value.shape[-1]
    slopes, value = jax.jit(jax.vmap(jax.jacfwd(share, (0, 1), has_aux=True)))(
        survivors.value.reshape(-1, states), expected.value.ravel()
    )
    rows = np.arange(len(value) + 1)
    by_survivors, by_recruits = (
        sparse.bsr_array((np.reshape(slope, (len(value), states, -1)), rows[:-1], rows)).tocsr()
        for slope in slopes
    )
    jacobian = by_survivors @ survivors.jacobian + by_recruits @ expected.jacobian
    return Linearised(np.reshape(value, survivors.value.shape), jacobian)

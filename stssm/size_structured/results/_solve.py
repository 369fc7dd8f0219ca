"""Running a likelihood. JAX is imported here on first use, so that a saved fit opens without it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from stssm._base.errors import InputError
from stssm._base.linearised import Linearised
from stssm.size_structured.inputs._storage import UnsavedFunction
from stssm.size_structured.population import Population

if TYPE_CHECKING:
    from stssm.laplace.extend import Estimate, Optimum
    from stssm.size_structured.inputs._stock import LifeHistory, Stock, SurveyData
    from stssm.size_structured.spatiotemporal import Solution

_SAME_OBJECTIVE = 1e-3


def solve(
    stock: Stock, kind: str, *, start: Mapping[str, Any] | None = None, **options: Any
) -> Population[Optimum]:
    _require_code(stock)
    if kind == "two-scale":
        from stssm.size_structured import two_scale

        return two_scale.population(stock, two_scale.solve(stock, start=start, **options))
    if kind != "spatiotemporal":
        from stssm.size_structured.implicit import solve_implicit

        return solve_implicit(stock, flexible=kind == "implicit-flexible", start=start, **options)
    from stssm.size_structured import spatiotemporal

    solution = spatiotemporal.solve(stock, start=start, **options)
    assert solution.result is not None
    return _population(solution, solution.result._optimum)


def scored_survey(stock: Stock, kind: str) -> SurveyData:
    """The first survey, with the rows that its family describes."""
    if kind != "two-scale":
        return stock.survey
    from stssm.size_structured import two_scale

    return two_scale.by_band(stock, stock.survey)[0]


def restored(
    stock: Stock, kind: str, estimate: Mapping[str, Any], covariance: np.ndarray, objective: float
) -> tuple[Estimate, Population | None]:
    """A saved fit's estimate and any spatial population, once the likelihood is seen to be the fitted one."""
    _require_code(stock)
    from stssm.laplace.extend import Estimate
    from stssm.size_structured import implicit, spatiotemporal, two_scale

    solution = None
    if kind == "spatiotemporal":
        solution = spatiotemporal.restore(stock, estimate)
        point = solution.point
    elif kind == "two-scale":
        point = two_scale.restore(stock, estimate)
    else:
        point = implicit.implicit_point(stock, estimate, flexible=kind == "implicit-flexible")
    if point.layout.n_free != len(covariance) or not abs(point.value - objective) < _SAME_OBJECTIVE:
        cause = (
            "`dynamics` is not the function that was fitted" if stock.life.custom else "the model has changed"
        )
        raise InputError(
            f"The saved estimates give an objective of {point.value:.4f} and not {objective:.4f}: {cause}. "
            "The saved results still stand, but new questions need a new fit."
        )
    found = Estimate(point, covariance)
    if kind == "two-scale":
        return found, two_scale.population(stock, found)
    return found, _population(solution, found) if solution else None


def _require_code(stock: Stock) -> None:
    if isinstance(stock.life.custom, UnsavedFunction):
        name = stock.life.custom.name
        raise InputError(
            f"This needs the life history {name!r}, and a saved fit holds no code. Open the fit with "
            f"stssm.open_fit(path, dynamics={name})."
        )


def _population(solution: Solution, optimum: Estimate) -> Population:
    stock = solution.stock
    with np.errstate(all="ignore"):
        recruits = _recruited(stock.life, solution.density, solution.survivors, solution.recruits)
    return Population(
        optimum=optimum,
        density=solution.density,
        corrected=solution.corrected_density,
        recruits=recruits,
        mortality=solution.natural_mortality,
        catchability=solution.catchability,
        foreseen=_foreseen(stock, solution.survivors.value[:-1], solution.recruits.value[1:]),
        landed=None if stock.catch is None else solution.landed,
        discarded=solution.discarded if stock.catch and stock.catch.discarding else None,
        fishing=solution.fishing.value,
        log_dispersion=solution.survey_dispersion,
        log_shape=solution.survey_shape,
    )


def _foreseen(stock: Stock, survivors: np.ndarray, recruits: np.ndarray) -> np.ndarray:
    life = stock.life
    if life.custom is None:
        return stock.mesh.area @ (survivors @ life.transition.T + recruits[..., None] * life.recruit_share)
    import jax

    return stock.mesh.area @ np.asarray(jax.vmap(jax.vmap(life.custom))(survivors, recruits))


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

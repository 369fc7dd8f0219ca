"""From a fitted population to the groups of results that a fit holds and saves."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

import numpy as np

from stssm import __version__
from stssm.io.store import Group, pack
from stssm.laplace._inference.posterior import Posterior
from stssm.size_structured.population import Population
from stssm.size_structured.results import _observed
from stssm.size_structured.results._checks import run_checks
from stssm.size_structured.results._density import knot_densities
from stssm.size_structured.results._parameters import catch_log_sd, engine_parameters, natural_parameters
from stssm.size_structured.results._totals import stock_totals

if TYPE_CHECKING:
    from stssm.laplace._search.optimise import Optimum
    from stssm.size_structured.inputs._stock import Stock


def numerics() -> AbstractContextManager[None]:
    """One BLAS thread, and silence about the NaN of a year without tows or a fit without errors."""
    from stssm.laplace._search import joint as _joint

    return _joint.numerics()


def assemble(stock: Stock, kind: str, population: Population) -> dict[str, Group]:
    from stssm.laplace._inference.result import Result

    optimum = population.optimum
    with numerics():
        result, posterior = Result(optimum), Posterior(optimum)
        groups = stock_totals(stock, population, posterior)
        groups["summary"] = _summary(kind, optimum, result.message)
        groups["optimum"] = pack(
            {"estimate": result.estimate, "se": result.se, "covariance": result.covariance}
        )
        groups["parameters"] = engine_parameters(result, optimum)
        groups["natural_parameters"] = natural_parameters(stock, optimum, posterior)
        groups["survey_totals"] = _observed.survey_totals(stock, population, groups["states"])
        if population.is_spatial:
            groups["knots"] = knot_densities(stock, population, posterior)
            groups["residuals"] = _observed.survey_residuals(stock, population, posterior, seed=0)
            if "log_sd_catch" in result.estimate:
                groups["catch_fit"] = _observed.catch_fit(stock, population, catch_log_sd(result))
        groups["checks"] = run_checks(stock, groups, result)
    return groups


def _summary(kind: str, optimum: Optimum, message: str) -> Group:
    return Group(
        {},
        {
            "model": kind,
            "converged": int(optimum.converged),
            "message": message,
            "objective": float(optimum.point.value),
            "max_gradient": float(optimum.max_gradient),
            "hessian": {True: "positive definite", False: "not positive definite", None: "not computed"}[
                optimum.positive_definite
            ],
            "standard_errors": optimum.standard_errors if np.isfinite(optimum.covariance).all() else "none",
            "steps": int(optimum.steps),
            "random_effects": int(optimum.point.layout.n_random),
            "stssm_version": __version__,
        },
    )

"""From a fitted population to the groups of results that a fit holds and saves."""

from __future__ import annotations

from typing import TYPE_CHECKING

from stssm._base.threads import numerics
from stssm.assessment import verdict_group
from stssm.io.store import Group, pack
from stssm.size_structured.population import Population
from stssm.size_structured.results import _observed
from stssm.size_structured.results._checks import run_checks
from stssm.size_structured.results._density import knot_densities
from stssm.size_structured.results._parameters import catch_log_sd, engine_parameters, natural_parameters
from stssm.size_structured.results._residuals import survey_residuals
from stssm.size_structured.results._totals import stock_totals

if TYPE_CHECKING:
    from stssm.laplace.extend import Optimum
    from stssm.size_structured.inputs._stock import Stock


def assemble(stock: Stock, kind: str, population: Population[Optimum]) -> dict[str, Group]:
    from stssm.laplace import Result

    optimum = population.optimum
    with numerics():
        result = Result(optimum)
        groups = stock_totals(stock, population)
        groups["summary"] = verdict_group(kind, optimum, result.message)
        groups["optimum"] = pack(
            {"estimate": result.estimate, "se": result.se, "covariance": result.covariance}
        )
        groups["parameters"] = engine_parameters(kind, optimum)
        groups["natural_parameters"] = natural_parameters(stock, optimum, population.surveys)
        groups["survey_totals"] = _observed.survey_totals(stock, population, groups["states"])
        if population.is_spatial:
            groups["knots"] = knot_densities(stock, population)
            groups["residuals"] = survey_residuals(stock, population, seed=0)
            if population.fleets or "log_sd_catch" in result.estimate:
                fleets = population.fleets or (_observed.only_fleet(stock, population, catch_log_sd(result)),)
                groups["catch_fit"] = _observed.catch_fit(stock, fleets)
        groups["checks"] = run_checks(stock, groups, result, population)
    return groups

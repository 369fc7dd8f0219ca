"""A fit's forecast: joint draws of the stock, and of its survey, in the years to come."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm._base.errors import InputError, StssmWarning
from stssm._base.threads import numerics
from stssm.io.store import Group
from stssm.io.tables import number, whole_number
from stssm.management.projection import Policy, at_catch, at_fishing
from stssm.size_structured.results._observed import by_size
from stssm.size_structured.results._selection import size_weights

if TYPE_CHECKING:
    from stssm.size_structured.inputs import Stock

_MOST_YEARS, _MOST_DRAWS = 200, 100_000
_RARELY = 0.05


def require_forecasts(kind: str) -> None:
    if kind != "two-scale":
        raise InputError(
            f"The {kind} model makes no forecasts, since it cannot tell a survey's errors from changes in "
            'the stock. Fit the same data with model = "two-scale".'
        )


def projection(fit: Any, years: Any, draws: Any, seed: Any, catch: Any, fishing: Any) -> Group:
    stock = fit._stock
    require_forecasts(fit.kind)
    if not fit.converged:
        raise InputError(f"There is no forecast from a fit that did not converge. {fit.message}")
    if fit.standard_errors == "none":
        raise InputError('A forecast is drawn from standard errors. Fit again with standard errors "exact".')
    years = whole_number(years, "years", minimum=1, maximum=_MOST_YEARS)
    draws = whole_number(draws, "draws", minimum=1, maximum=_MOST_DRAWS)
    seed, plan = whole_number(seed, "seed", minimum=0), _plan(stock, years, catch, fishing)
    from stssm.size_structured import two_scale

    with numerics():
        found = two_scale.future(stock, fit._restored(), years, plan, draws, seed)
    life, unit = stock.life, "animals" if stock.life.weight is None else "kg"
    _judge_catches(found.short.mean(axis=0), found.landings, stock.years[-1], unit)
    by_year, by_class = ("draw", "year"), ("draw", "year", "size")
    arrays = {
        "draw": (("draw",), np.arange(draws)),
        "year": (("year",), stock.years[-1] + 1 + np.arange(years)),
        "size": (("size",), life.midpoints),
        "fishery_year": (("year",), stock.years[-1] + np.arange(years)),
        "abundance": (by_class, found.numbers @ size_weights(life).T),
        "survey": (by_class, found.survey @ by_size(stock, stock.survey)[-1]),
        "catch": (by_year, found.landings),
        "fishing": (by_year, found.fishing),
    }
    if life.weight is not None:
        arrays["biomass"] = (by_year, found.numbers @ life.weight)
        if life.spawning_share is not None:
            arrays["spawning_biomass"] = (by_year, found.numbers @ (life.weight * life.spawning_share))
    return Group(arrays, {"catch_units": unit, "seed": seed}, ("fishery_year",))


def _plan(stock: Stock, years: int, catch: Any, fishing: Any) -> list[Policy] | None:
    if catch is not None and fishing is not None:
        raise InputError("Give `catch` or `fishing`, and not both: each decides the other.")
    if catch is None and fishing is None:
        return None
    policy: Callable[[float], Policy]
    name, given, policy = ("fishing", fishing, at_fishing) if catch is None else ("catch", catch, at_catch)
    wanted = (stock.years[-1] + np.arange(years)).tolist()
    if isinstance(given, Mapping):
        values = [given[year] for year in wanted] if set(given) == set(wanted) else []
    else:
        values = np.asarray(given, dtype=object).ravel().tolist() * (years if np.ndim(given) == 0 else 1)
    if len(values) != years:
        raise InputError(
            f"`{name}` needs one number, or one for each year from {wanted[0]} to {wanted[-1]}: the "
            "fisheries that come before the projected years."
        )
    amounts = [number(value, name, minimum=0) for value in values]
    if any(amounts) and all(each.bycatch for each in stock.catches):
        raise InputError(f"`{name}` needs the selectivity of a directed fishery. Add its [catch], and refit.")
    return [policy(amount) for amount in amounts]


def _judge_catches(short: np.ndarray, landings: np.ndarray, first_year: int, unit: str) -> None:
    """`short` is each year's share of draws that could not give the catch."""
    for at in np.flatnonzero(short > _RARELY):
        finding = (
            f"The catch of {first_year + at} is more than the stock can give in {short[at]:.0%} of draws"
        )
        if short[at] > 0.5:
            most = np.median(landings[:, at])
            raise InputError(f"{finding}; about {most:.3g} {unit} is the most. Give less, in {unit}.")
        warnings.warn(f"{finding}. Those draws take all that they can.", StssmWarning, stacklevel=4)

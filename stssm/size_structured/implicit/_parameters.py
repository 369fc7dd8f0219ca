"""The comparators' parameters: starting values, which are random or held, and their priors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from stssm.assessment import Blueprint, Prior
from stssm.biology import logistic, per_recruit
from stssm.laplace import GMRF, ar1, separable
from stssm.size_structured.implicit._pooled import PooledSeries

if TYPE_CHECKING:
    from stssm.size_structured.inputs import Stock

# Prior sds on the log scale. The weak one is for `penalties`, and for what the data cannot tell at all.
_WEAK = 2.0
_UNREPORTED_FISHING = 0.5
_START_SDS = {"process": 0.1, "recruitment": 0.6, "f": 0.3, "selectivity": 0.2}


def _add(model: Blueprint, name: str, start: Any, sd: Any, centre: Any = None, **options: Any) -> None:
    """A fixed effect with a normal prior, by default about its start. An infinite sd is no prior."""
    model.add_fixed(name, start, Prior(start if centre is None else centre, sd), own=True, **options)


def declare(stock: Stock, survey: PooledSeries, catch: dict[str, PooledSeries], flexible: bool) -> Blueprint:
    model, life = Blueprint(stock.penalties), stock.life
    weak = _WEAK if stock.penalties else np.inf
    density = _rough_density(stock, survey)
    entry = life.recruit_share.argmax()
    log_recruits = np.log(density[1:, entry] / life.recruit_share[entry])
    seen_alone = survey.listed[0] @ (
        stock.survey.category_states & (stock.survey.category_states.sum(1) == 1)[:, None]
    )
    first_sd = np.where(seen_alone > 0, weak, _WEAK / 2)
    if flexible:
        sd = np.vstack([first_sd, np.full(density[1:].shape, np.inf)])
        model.add_random("log_n", np.log(density), prior=Prior(np.log(density), sd))
        model.add_random("log_recruitment", log_recruits)
        model.add_fixed("mean_log_recruitment", log_recruits.mean())
        for name in _START_SDS if stock.catch else ("process", "recruitment"):
            _add(model, f"log_sd_{name}", np.log(_START_SDS[name]), weak / 2)
    else:
        _add(model, "log_first_density", np.log(density[0]), first_sd)
        sd = np.where(survey.listed[1:].any(axis=1), weak, _WEAK / 2)
        _add(model, "log_recruitment", log_recruits, sd=sd, centre=log_recruits.mean())
    if stock.catch is not None:
        _declare_fishery(model, stock, density, catch, flexible)
    if life.mortality_log_sd is not None:
        lengths = {"year": len(stock.years), "size": len(life.midpoints)}
        shape = [length if axis in life.mortality_by else 1 for axis, length in lengths.items()]
        _add(model, "log_mortality", np.zeros(shape), sd=life.mortality_log_sd)
    if (log_sd := stock.survey.catchability_log_sd) is not None:
        _add(model, "log_catchability", np.zeros(len(log_sd)), held=log_sd == 0, sd=log_sd)
    return model


def _declare_fishery(
    model: Blueprint, stock: Stock, density: np.ndarray, series: dict[str, PooledSeries], flexible: bool
) -> None:
    catch, life = stock.catch, stock.life
    assert catch is not None
    span, weak = np.ptp(life.size_edges), _WEAK if stock.penalties else np.inf
    curves = {("l50", "log_slope"): catch.selectivity}
    if catch.discarding:
        curves["retention_l50", "log_retention_slope"] = catch.retention
    for names, given in curves.items():
        l50, slope = given or (life.size_edges[0] + span / 2, 8 / span)
        _add(model, names[0], l50, weak * span / 4, held=given is not None, unit=span / 8)
        _add(model, names[1], np.log(slope), weak / 2, held=given is not None)

    selectivity = logistic(life.midpoints, model.start["l50"], np.exp(model.start["log_slope"]))
    exposed = density * selectivity[life.size] * catch.vulnerable
    harvest = np.zeros(len(stock.years))
    for name, each in series.items():
        available = exposed @ life.weight if name.endswith("weight") else exposed.sum(axis=1)
        harvest = np.maximum(harvest, each.amount.sum(axis=1) / available)
    reported = harvest > 0
    log_fishing = np.log(np.clip(harvest, 1e-4, 1.5))
    typical = log_fishing[reported].mean()
    log_fishing[~reported] = typical
    if flexible:
        model.add_random("log_f", log_fishing)
        deviation = model.add_random("selectivity_deviation", np.zeros((len(stock.years), len(selectivity))))
        _add(model, "atanh_year_correlation", 1.0, weak / 3)
        _add(model, "atanh_size_correlation", 0.5, weak / 3)
        over_years = ar1(len(stock.years), atanh_rho="atanh_year_correlation")
        over_sizes = ar1(len(selectivity), atanh_rho="atanh_size_correlation", log_sd="log_sd_selectivity")
        model.terms.append(GMRF(deviation, separable(over_years, over_sizes)))
    else:
        sd = np.where(reported, 2 * weak, _UNREPORTED_FISHING)
        _add(model, "log_f", log_fishing, held=~catch.is_open.any(axis=1), sd=sd, centre=typical)


def _rough_density(stock: Stock, survey: PooledSeries) -> np.ndarray:
    """Density (year, state) from the survey alone. States seen together are split as if unfished."""
    life, counted = stock.life, stock.survey.category_states
    surviving = np.exp(-np.maximum(life.natural_mortality.mean(axis=0), 0.05))
    unfished = per_recruit(life.transition, surviving, life.recruit_share)
    unfished = np.maximum(unfished, 1e-4 * unfished.max())
    expected = counted @ (unfished * stock.survey.catchability[life.size])
    usable = (survey.amount > 0) & (expected > 0)
    log_ratio = np.log(np.where(usable, survey.amount, 1.0) / np.where(usable, expected, 1.0))
    sums, counts = log_ratio @ counted, usable.astype(float) @ counted
    years = np.arange(len(stock.years))
    log_level = np.full(sums.shape, log_ratio[usable].mean())
    for state in np.flatnonzero(counts.any(axis=0)):
        seen = counts[:, state] > 0
        log_level[:, state] = np.interp(years, years[seen], sums[seen, state] / counts[seen, state])
    return unfished * np.exp(log_level)

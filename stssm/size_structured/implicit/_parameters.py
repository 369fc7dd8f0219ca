"""The comparators' parameters: starting values, which are random or held, and their priors."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm.biology import logistic
from stssm.size_structured.implicit._pooled import Series

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock

# Prior sds on the log scale. The weak one is for `penalties`, and for what the data cannot tell at all.
_WEAK = 2.0
_UNREPORTED_FISHING = 0.5
_LOG_SDS = {"process": 0.1, "recruitment": 0.6, "fishing": 0.3, "selectivity": 0.2}


@dataclass
class Declared:
    start: dict[str, np.ndarray] = field(default_factory=dict)
    random: list[str] = field(default_factory=list)
    held: dict[str, np.ndarray] = field(default_factory=dict)
    priors: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def add(
        self,
        name: str,
        start: Any,
        *,
        random: bool = False,
        held: Any = False,
        sd: Any = np.inf,
        mean: Any = None,
    ) -> None:
        """A parameter with a normal prior, by default about its start; an infinite sd is no prior."""
        self.start[name] = start = np.asarray(start, dtype=float)
        self.held[name] = np.broadcast_to(held, start.shape)
        if random:
            self.random.append(name)
        precision = np.where(self.held[name], 0.0, 1 / np.square(np.where(held, 1.0, sd)))
        self.priors[name] = np.broadcast_to(start if mean is None else mean, start.shape).copy(), precision


def declare(stock: Stock, survey: Series, catch: dict[str, Series], flexible: bool) -> Declared:
    declared, life = Declared(), stock.life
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
        declared.add("log_density", np.log(density), random=True, sd=sd)
        declared.add("log_recruits", log_recruits, random=True)
        declared.add("mean_log_recruits", log_recruits.mean())
        for name in _LOG_SDS if stock.catch else ("process", "recruitment"):
            declared.add(f"log_{name}_sd", np.log(_LOG_SDS[name]), sd=weak / 2)
    else:
        declared.add("log_first_density", np.log(density[0]), sd=first_sd)
        sd = np.where(survey.listed[1:].any(axis=1), weak, _WEAK / 2)
        declared.add("log_recruits", log_recruits, sd=sd, mean=log_recruits.mean())
    if stock.catch is not None:
        _declare_fishery(declared, stock, density, catch, flexible)
    if life.mortality_log_sd is not None:
        lengths = {"year": len(stock.years), "size": len(life.midpoints)}
        shape = [length if axis in life.mortality_by else 1 for axis, length in lengths.items()]
        declared.add("log_mortality_multiplier", np.zeros(shape), sd=life.mortality_log_sd)
    if (log_sd := stock.survey.catchability_log_sd) is not None:
        declared.add("log_catchability_multiplier", np.zeros(len(log_sd)), held=log_sd == 0, sd=log_sd)
    return declared


def _declare_fishery(
    declared: Declared, stock: Stock, density: np.ndarray, series: dict[str, Series], flexible: bool
) -> None:
    catch, life = stock.catch, stock.life
    assert catch is not None
    span, weak = np.ptp(life.size_edges), _WEAK if stock.penalties else np.inf
    curves = {"": catch.selectivity} | ({"retention_": catch.retention} if catch.discarding else {})
    for prefix, given in curves.items():
        l50, slope = given or (life.size_edges[0] + span / 2, 8 / span)
        declared.add(f"{prefix}l50", l50, held=given is not None, sd=weak * span / 4)
        declared.add(f"{prefix}log_slope", np.log(slope), held=given is not None, sd=weak / 2)

    selectivity = logistic(life.midpoints, declared.start["l50"], np.exp(declared.start["log_slope"]))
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
        declared.add("log_fishing", log_fishing, random=True)
        declared.add("selectivity_deviation", np.zeros((len(stock.years), len(selectivity))), random=True)
        declared.add("atanh_year_correlation", 1.0, sd=weak / 3)
        declared.add("atanh_size_correlation", 0.5, sd=weak / 3)
    else:
        sd = np.where(reported, 2 * weak, _UNREPORTED_FISHING)
        declared.add("log_fishing", log_fishing, held=~catch.is_open.any(axis=1), sd=sd, mean=typical)


def _rough_density(stock: Stock, survey: Series) -> np.ndarray:
    """(year, state) from the survey alone. States seen together are split as in an unfished stock."""
    life, counted = stock.life, stock.survey.category_states
    surviving = life.transition * np.exp(-np.maximum(life.natural_mortality.mean(axis=0), 0.05))
    unfished = np.linalg.solve(np.eye(len(surviving)) - surviving, life.recruit_share)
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

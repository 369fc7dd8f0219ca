"""The tagging study of Goethel et al. (2019): how often, and where, must tags be released?"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from stssm.experiments.multi_area._operating import (
    fit_and_compare,
    known_biology,
    lognormal,
    read_grid,
    rise_and_fall,
)
from stssm.multi_area import DensityDependent, Movement, Penalties, Recruitment, System
from stssm.multi_area.inputs import Problem, TagData
from stssm.multi_area.population.movement import Crowding, crowded_rates
from stssm.multi_area.sampling import ObservedStock, Sampling, TagDesign, observe_tags
from stssm.replicates import Replicate, named_rng

YEARS = 30
# The published inputs, (area, age).
_AT_AGE = {
    "weight": [[0.1, 0.75, 1.5, 3, 5, 7, 7.5, 7.7], [0.5, 0.65, 2, 4, 5.5, 7.2, 7.9, 8.3]],
    "maturity": [[0.001, 0.35, 0.75, 0.9, 1, 1, 1, 1], [0.0001, 0.45, 0.85, 0.99, 1, 1, 1, 1]],
    "selectivity": [[0.05, 0.1, 0.25, 0.68, 0.95, 0.99, 1, 1], [0.01, 0.05, 0.37, 0.84, 0.97, 1, 1, 1]],
    "survey": [[0.03, 0.3, 0.75, 0.95, 1, 1, 1, 1], [0.05, 0.2, 0.69, 0.9, 1, 1, 1, 1]],
}
_INITIAL = np.array(
    [[6000.0, 5000, 5040, 4320, 3000, 2500, 1500, 1000], [4000, 3500, 4000, 3000, 1250, 1000, 900, 800]]
)
_MORTALITY, _RECRUITS, _RECRUITMENT_SD = np.array([0.2, 0.25]), np.array([6000.0, 4000.0]), (0.55, 0.5)
_CROWDING = Crowding(np.array([0.2, 0.25]), np.array([12.0, 5.0]), np.array([30000.0, 19000.0]))
_BASE_TAGS = TagDesign(years=(1, 5, 10, 15, 20, 25, 30))
_YEARLY_TAGS = TagDesign(years=tuple(range(1, YEARS + 1)))


@dataclass(frozen=True, eq=False)
class TagHistory:
    """What happened to the stock, (year, area): the same in every replicate."""

    recruits: np.ndarray
    fishing: np.ndarray
    emigration_factor: np.ndarray
    from_authors: bool


@dataclass(frozen=True, eq=False)
class TagScenario:
    history: TagHistory
    design: TagDesign | None = _BASE_TAGS
    movement: Movement = field(default_factory=lambda: Movement(form="blocks", block_years=2))
    opportunistic: bool = False
    ages_known: bool = True
    unmixed: bool = False
    mixing: str = "complete"
    longevity: float = 1.0
    age_offset: bool = False


def history(seed: int, folder: Path | None) -> TagHistory:
    if folder is None:
        rng = named_rng(seed, "tag-design truth")
        recruits = _RECRUITS[None, :] * lognormal(rng, _RECRUITMENT_SD, YEARS)
        recruits[0] = _RECRUITS
        fishing = rise_and_fall((0.2, 0.25), (0.8, 0.9), lognormal(rng, (0.3, 0.35), YEARS))
        return TagHistory(recruits, fishing, lognormal(rng, (0.3, 0.3), YEARS), False)
    columns = ("recruits", "F", "emigration", "biomass")
    recruits, fishing, emigration, biomass = np.moveaxis(
        read_grid(folder / "tagdesign_truth.csv", ("year", "area"), columns), -1, 0
    )
    # Their noise is recovered from their rates, so that other life histories crowd by their own biomass.
    crowds = [(_INITIAL * np.array(_AT_AGE["weight"])).sum(axis=1), *biomass[:-1]]
    noiseless = np.array([1 - np.diag(crowded_rates(_CROWDING, crowd, 1.0)) for crowd in crowds])
    return TagHistory(recruits, fishing, emigration / noiseless, True)


def scenarios(past: TagHistory) -> dict[str, TagScenario]:
    def releases(*years: int) -> dict[str, Any]:
        return {"design": TagDesign(years=years)}

    changes: dict[str, dict[str, Any]] = {
        "Base": {},
        "No_Tag": {"design": None},
        "Tag_Yrly": {"design": _YEARLY_TAGS},
        "Tag_Evy_10": releases(1, 10, 20, 30),
        "Tag_Beg_5": releases(*range(1, 6)),
        "Tag_Mid_5": releases(*range(13, 18)),
        "Tag_End_5": releases(*range(26, 31)),
        "Opp_Tag": {"opportunistic": True},
        "Tag_Area_2": {"design": replace(_BASE_TAGS, areas=(2,))},
        "No_Age_Tag": {"ages_known": False},
        "No_Tag_Mx": {"unmixed": True},
        "Est_Tag_Mx": {"unmixed": True, "mixing": "yearly"},
        "SL": {"longevity": 0.5},
        "LL": {"longevity": 2.0},
        "No_Move": {"design": None, "movement": Movement(form="none")},
        "Cnst_Move": {"movement": Movement(form="constant")},
        "Yrly_Move": {"movement": Movement(form="yearly")},
        "Yrly_Move_Tag_Yrly": {"movement": Movement(form="yearly"), "design": _YEARLY_TAGS},
        "Five_Yr_Move": {"movement": Movement(form="blocks", block_years=5)},
        "Base_Age_Offset": {"age_offset": True},
    }
    return {name: TagScenario(past, **change) for name, change in changes.items()}


def truth_of(past: TagHistory, longevity: float = 1.0) -> ObservedStock:
    """The true stock. One that lives `longevity` times as long has the published curves stretched by that."""
    ages = np.arange(1, round(8 * longevity) + 1)
    at_age: dict[str, Any] = {
        name: np.array([np.interp(ages / longevity, np.arange(9), [0, *curve]) for curve in curves])
        for name, curves in _AT_AGE.items()
    }
    survey, mortality = at_age.pop("survey"), _MORTALITY[:, None] / longevity
    system = System(
        structure="metapopulation",
        areas=2,
        natural_mortality=mortality,
        recruits=_RECRUITS,
        movement=DensityDependent(**_CROWDING._asdict()),
        **at_age,
    )
    initial = _INITIAL if longevity == 1 else _RECRUITS[:, None] * np.exp(-mortality * (ages[None, :] - 1))
    path = system.project(
        past.fishing, recruits=past.recruits, initial=initial, emigration_factor=past.emigration_factor
    )
    sampling = Sampling(
        survey_selectivity=survey[:, None, :],
        catchability=np.array([[0.0015], [0.001]]),
        survey_timing=np.array([0.5]),
        reporting=np.array([0.7, 0.8]),
    )
    return ObservedStock(system, path, sampling)


def simulate(scenario: TagScenario, replicate: Replicate) -> tuple[Problem, ObservedStock, float]:
    """The estimation problem of one replicate, its truth, and the cost of its tagging."""
    truth = truth_of(scenario.history, scenario.longevity)
    fleets, surveys = truth.observe(replicate.rng("catches and surveys"))
    design = _by_chance(replicate.rng("cruises")) if scenario.opportunistic else scenario.design
    problem = Problem(
        structure="metapopulation",
        **known_biology(truth),
        fleets=fleets,
        surveys=surveys,
        tags=None if design is None else _tags(scenario, design, truth, replicate),
        movement=scenario.movement,
        recruitment=Recruitment(sd=_RECRUITMENT_SD),
        penalties=Penalties(movement=0.0, logit_bound=5.0),
    )
    return problem, truth, 0.0 if design is None else design.cost(2)


def task(scenario: TagScenario, replicate: Replicate) -> dict[str, Any]:
    problem, truth, cost = simulate(scenario, replicate)
    return fit_and_compare(problem, truth) | {"cost": cost}


def _by_chance(rng: np.random.Generator) -> TagDesign:
    years = len(_BASE_TAGS.years)
    sailed = (rng.random((years, 1)) < 0.7) & (rng.random((years, 2)) < 0.6)
    return replace(_BASE_TAGS, tags=sailed * rng.uniform(1000, 3000, (years, 2)), discount=0.25)


def _tags(scenario: TagScenario, design: TagDesign, truth: ObservedStock, replicate: Replicate) -> TagData:
    unmixed: dict[str, Any] = {}
    if scenario.unmixed:
        residency = named_rng(replicate.seed, "tag-design mixing").uniform(0.85, 0.95, len(design.years))
        unmixed = {"unmixed_fishing": np.full(len(design.years), 0.5), "unmixed_residency": residency}
    expected = truth.expected_tags(design, age_offset=scenario.age_offset, **unmixed)
    tags = replace(observe_tags(expected, replicate.rng("tags")), mixing=scenario.mixing)
    return tags if scenario.ages_known else tags.of_unknown_age()

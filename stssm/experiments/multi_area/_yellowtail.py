"""The yellowtail flounder study of Goethel, Legault and Cadrin (2015): what do tags add to an assessment?

The paper's recruitment, fishing and selectivity were never published. Those here are stand-ins.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stssm.biology import logistic, survivorship
from stssm.experiments.multi_area._operating import fit_and_compare, known_biology
from stssm.multi_area import DensityDependent, Movement, Penalties, Recruitment, System
from stssm.multi_area.inputs import Problem
from stssm.multi_area.sampling import ObservedStock, Sampling, TagDesign, observe_tags
from stssm.replicates import Replicate

AREAS = ("CC", "GB", "SN")
FIRST_YEAR, YEARS = 1985, 22
_AGES, _MORTALITY = np.arange(1.0, 7.0), 0.2
_PRECISION = {
    level: dict(
        zip(("catch_sample", "catch_sd", "survey_sample", "index_sd", "tag_sample"), row, strict=True)
    )
    for level, row in {
        "Base": (100, 0.05, 75, 0.2, 1000),
        "Medium": (50, 0.1, 25, 0.4, 1000),
        "High": (50, 0.2, 25, 0.8, 1000),
        "HighTag": (100, 0.05, 75, 0.2, 100),
    }.items()
}
_WALK_VARIANCE = 0.7  # the paper's, after its equation 11
_MOVEMENT: dict[str, dict[str, Any]] = {
    "NM": {"form": "none"},
    "CNST": {"form": "constant"},
    "11TB": {"form": "blocks", "block_years": 2},
    "RW": {"form": "random-walk"},
    "YRLY": {"form": "yearly"},
}


@dataclass(frozen=True)
class FlounderScenario:
    movement: str
    tag_years: int = 0
    error: str = "Base"
    density_dependent: bool = False
    assumed_reporting: float = np.nan
    random_effects: bool = False


def scenarios() -> dict[str, FlounderScenario]:
    """The published rows, then the random walks again with random effects (RE)."""
    models = {"CLOSED": FlounderScenario("NM"), "TAG NM": FlounderScenario("NM", 11)}
    for form in list(_MOVEMENT)[1:]:
        models |= {f"SPAT {form}": FlounderScenario(form), f"TAG {form}": FlounderScenario(form, 11)}
    listed = {f"1 {name}": models[name] for name in ("CLOSED", "TAG NM", "SPAT CNST", "TAG CNST")}
    listed["2 TAG CNST"] = FlounderScenario("CNST", 4)
    listed["3 TAG CNST"] = FlounderScenario("CNST", 11, assumed_reporting=0.5)
    for error in ("Medium", "High"):
        for name in ("CLOSED", "SPAT CNST", "TAG CNST"):
            listed[f"4 {error} {name}"] = replace(models[name], error=error)
    listed["4 HighTag TAG CNST"] = FlounderScenario("CNST", 11, "HighTag")
    listed |= {f"5 {name}": models[name] for name in ("TAG 11TB", "TAG RW")}
    for name in sorted(models, key=lambda name: (models[name].movement != "NM", models[name].tag_years)):
        listed[f"5 DD {name}"] = replace(models[name], density_dependent=True)
    walks = {name: scenario for name, scenario in listed.items() if scenario.movement == "RW"}
    return listed | {f"{name} RE": replace(scenario, random_effects=True) for name, scenario in walks.items()}


def truth_of(density_dependent: bool, error: str = "Base") -> ObservedStock:
    elapsed = np.arange(YEARS)
    cycles = np.exp(0.5 * np.sin(elapsed[:, None] * np.array([[0.9, 0.7, 1.1]])))
    recruits = np.array([[8000.0, 25000.0, 12000.0]]) * cycles
    recruits[1988 - FIRST_YEAR, 2] = 120000.0
    corners = ((1.0, 1.1, 0.8, 0.7), (0.9, 1.2, 0.5, 0.7), (1.1, 1.2, 0.7, 0.5))
    fishing = np.stack([np.interp(elapsed, (0, 9, 14, 21), levels) for levels in corners], axis=1)
    selectivity = logistic(_AGES, 2.2, 3.0)
    crowding = DensityDependent(
        most=(0.30, 0.33, 0.67), shape=9.0, midpoint=(3702.0, 8987.0, 8587.0), measure="spawning-biomass"
    )
    system = System(
        structure="metapopulation",
        areas=AREAS,
        weight=(0.14, 0.28, 0.37, 0.47, 0.62, 0.83),
        maturity=(0.01, 0.47, 0.98, 1.0, 1.0, 1.0),
        natural_mortality=_MORTALITY,
        selectivity=selectivity,
        recruits=recruits[0],
        movement=crowding if density_dependent else 0.2 + 0.4 * np.eye(3),
        movement_timing="end",
        spawning_time=0.4167,
        female_share=1.0,
    )
    initial = recruits[0][:, None] * survivorship(_MORTALITY + fishing[0][:, None] * selectivity[None, :])
    precision: dict[str, Any] = _PRECISION[error]
    sampling = Sampling(
        survey_selectivity=np.tile([logistic(_AGES, 2.0, 3.0), logistic(_AGES, 1.5, 2.0)], (3, 1, 1)),
        catchability=np.full((3, 2), 0.001),
        survey_timing=np.array([0.25, 0.75]),
        reporting=np.array([0.25, 0.30, 0.20]),
        **precision,
    )
    return ObservedStock(system, system.project(fishing, recruits=recruits, initial=initial), sampling)


def simulate(scenario: FlounderScenario, replicate: Replicate) -> tuple[Problem, ObservedStock]:
    truth = truth_of(scenario.density_dependent, scenario.error)
    fleets, surveys = truth.observe(replicate.rng("catches and surveys"))
    tags = None
    if count := scenario.tag_years:
        design = TagDesign(years=range(YEARS - count + 1, YEARS + 1), tags=10_000, life=count)
        tags = observe_tags(truth.expected_tags(design, aged=False), replicate.rng("tags"))
        tags = replace(tags, reporting=np.full(3, scenario.assumed_reporting))
    penalised = not scenario.random_effects
    walk_sd = _WALK_VARIANCE**0.5 if penalised and scenario.movement == "RW" else None
    problem = Problem(
        structure="metapopulation",
        **known_biology(truth, female_share=1.0, first_year=FIRST_YEAR),
        fleets=fleets,
        surveys=surveys,
        tags=tags,
        movement=Movement(timing="end", sd=walk_sd, **_MOVEMENT[scenario.movement]),
        recruitment=Recruitment(sd=0.6 if penalised else None),
        penalties=Penalties() if penalised else None,
    )
    return problem, truth


def task(scenario: FlounderScenario, replicate: Replicate) -> dict[str, Any]:
    return fit_and_compare(*simulate(scenario, replicate))

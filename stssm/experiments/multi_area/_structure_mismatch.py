"""The sablefish study of Bosley et al. (doi 10.1111/faf.12616): the cost of the wrong structure."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stssm.biology import logistic
from stssm.experiments.multi_area._operating import (
    fit_and_compare,
    known_biology,
    lognormal,
    read_grid,
    rise_and_fall,
)
from stssm.multi_area import Movement, Penalties, Recruitment, System
from stssm.multi_area.inputs import AnyGears, Problem
from stssm.multi_area.sampling import ObservedStock, Sampling, TagDesign, observe_tags
from stssm.replicates import Replicate, named_rng

YEARS = 30
TRUTHS = ("Uniform", "SH", "Metapop")
_STRUCTURES = {
    "Panmictic": "panmictic",
    "FAA": "fleets-as-areas",
    "SH": "spatial-heterogeneity",
    "Metapop": "metapopulation",
}
_AGES = np.arange(1.0, 17.0)
_MORTALITY, _RECRUITS, _SHARES = 0.1, 15_542_790.0, np.array([0.44, 0.30, 0.26])
_TAGS = TagDesign(years=tuple(range(1, YEARS + 1)), life=7)
# Mean movement (from, to) at ages 1-4, 5-9 and 10-16.
_MEAN_MOVEMENT = [
    [[0.697, 0.177, 0.126], [0.296, 0.328, 0.376], [0.214, 0.396, 0.390]],
    [[0.613, 0.244, 0.143], [0.277, 0.339, 0.383], [0.114, 0.271, 0.615]],
    [[0.502, 0.251, 0.247], [0.223, 0.307, 0.470], [0.141, 0.284, 0.575]],
]


@dataclass(frozen=True, eq=False)
class SablefishHistory:
    """One true stock: the same in every replicate."""

    name: str
    weight: np.ndarray  # (age,)
    maturity: np.ndarray  # (area, age)
    initial: np.ndarray  # (area, age)
    recruits: np.ndarray  # (year, area)
    fishing: np.ndarray  # (year, area)
    movement: np.ndarray | None  # (year, age, from, to)
    from_authors: bool


@dataclass(frozen=True, eq=False)
class SablefishScenario:
    assumed: str
    history: SablefishHistory
    movement: str = "NM"
    tags: bool = False


def history(name: str, seed: int, folder: Path | None) -> SablefishHistory:
    past = _stand_in(name, seed) if folder is None else _from_authors(name, folder)
    if name != "Uniform":
        return past
    initial = np.tile(past.initial.mean(axis=0), (3, 1))
    recruits = np.vstack([initial[:, 0], past.recruits[1:]])
    return replace(past, maturity=past.maturity[[1, 1, 1]], initial=initial, recruits=recruits, movement=None)


def scenarios(seed: int, folder: Path | None) -> dict[str, SablefishScenario]:
    """The scenarios, named as published: assumed structure, true structure, then movement and tags."""
    pasts, listed = {name: history(name, seed, folder) for name in TRUTHS}, {}
    for assumed in _STRUCTURES:
        for name, past in pasts.items():
            if assumed in ("Panmictic", "FAA") or name == "Uniform":
                listed[f"{assumed}:{name}"] = SablefishScenario(assumed, past)
                continue
            for movement, tags in (("NM", False), ("Const", False), ("Const", True), ("Age", True)):
                listed[f"{assumed}:{name}:{movement}{':Tags' * tags}"] = SablefishScenario(
                    assumed, past, movement, tags
                )
    return listed


def truth_of(past: SablefishHistory) -> ObservedStock:
    system = System(
        structure="metapopulation" if past.name == "Metapop" else "spatial-heterogeneity",
        areas=3,
        weight=past.weight,
        maturity=past.maturity,
        natural_mortality=_MORTALITY,
        selectivity=logistic(_AGES, 4.0, 2.0),
        recruits=past.initial[:, 0],
        movement=past.movement,
    )
    sampling = Sampling(
        survey_selectivity=np.tile(logistic(_AGES, 5.0, 2.0), (3, 1, 1)),
        catchability=np.full((3, 1), 8.69616),
        survey_timing=np.array([0.5]),
        reporting=np.ones(3),
        catch_sample=300,
        survey_sample=300,
    )
    return ObservedStock(
        system, system.project(past.fishing, recruits=past.recruits, initial=past.initial), sampling
    )


def simulate(scenario: SablefishScenario, replicate: Replicate) -> tuple[Problem, ObservedStock]:
    truth, assumed = truth_of(scenario.history), scenario.assumed
    fleets, surveys = truth.observe(replicate.rng("catches and surveys"))
    assumed_size = np.full_like(fleets.sample_size, 200.0)
    fleets, surveys = replace(fleets, sample_size=assumed_size), replace(surveys, sample_size=assumed_size)
    tags = None
    if scenario.tags:
        tags = observe_tags(truth.expected_tags(_TAGS), replicate.rng("tags"))
        tags = replace(tags, sample_size=tags.sample_size / 2)
    biology, numbers = known_biology(truth), truth.path.numbers[:, 0]
    if assumed in ("Panmictic", "FAA"):
        areas = biology["areas"] if assumed == "FAA" else ("all",)
        share = (numbers.sum(axis=2) / numbers.sum(axis=(1, 2))[:, None]).mean(axis=0)
        for name in ("weight", "maturity", "natural_mortality"):
            biology |= {name: np.tile(share @ biology[name], (len(areas), 1)), "areas": areas}
    if assumed == "Panmictic":
        fleets, surveys = _pooled(fleets, numbers), _pooled(surveys, numbers)
    if assumed != "Metapop":
        surveys = replace(surveys, selectivity_by_area=False, catchability_by_area=False)
    shares = _SHARES if assumed == "SH" and scenario.history.name != "Uniform" else np.full(3, 1 / 3)
    split = dict(zip(truth.system.areas, shares, strict=True)) if assumed in ("SH", "FAA") else None
    problem = Problem(
        structure=_STRUCTURES[assumed],
        **biology,
        fleets=fleets,
        surveys=surveys,
        tags=tags,
        movement=Movement(
            form="none" if scenario.movement == "NM" else "constant",
            age_groups="each" if scenario.movement == "Age" else None,
        ),
        recruitment=Recruitment(sd=1.2, shares=split),
        penalties=Penalties(recruitment=0.01 if assumed == "Metapop" else 0.001, initial=1.0),
        first_plus_group=False,  # as in the authors' input files
    )
    return problem, truth


def task(scenario: SablefishScenario, replicate: Replicate) -> dict[str, Any]:
    return fit_and_compare(*simulate(scenario, replicate))


def _pooled(gears: AnyGears, numbers: np.ndarray) -> AnyGears:
    """One area, whose ages weigh each area's by its true share of the fish of that age."""
    ages = (gears.ages * (numbers / numbers.sum(axis=1, keepdims=True))[:, :, None, :]).sum(
        axis=1, keepdims=True
    )
    return replace(
        gears,
        totals=gears.totals.sum(axis=1, keepdims=True),
        log_sd=gears.log_sd[:, :1],
        ages=ages / ages.sum(axis=-1, keepdims=True),
        sample_size=gears.sample_size[:, :1],
    )


def _from_authors(name: str, folder: Path) -> SablefishHistory:
    columns = ("weight", "mat1", "mat2", "mat3", "n1", "n2", "n3")
    biology = read_grid(folder / "sablefish_biology.csv", ("age",), columns).T
    series = read_grid(folder / "sablefish_truth.csv", ("year", "area"), ("recruits", "F"), om=name)
    movement = read_grid(folder / "sablefish_movement.csv", ("year", "age", "from"), ("to1", "to2", "to3"))
    return SablefishHistory(
        name, biology[0], biology[1:4], biology[4:], series[..., 0], series[..., 1], movement, True
    )


def _stand_in(name: str, seed: int) -> SablefishHistory:
    """Smooth sablefish-like curves, and trajectories drawn as the paper describes."""
    rng = named_rng(seed, "structure-mismatch truth")
    deviations, noise = lognormal(rng, (0.9,) * 3, YEARS), lognormal(rng, (0.6, 0.4, 0.4), YEARS)
    deviations[0] = 1.0
    shares = np.full(3, 1 / 3) if name == "Uniform" else _SHARES
    recruits = _RECRUITS * shares[None, :] * (deviations if name == "Metapop" else deviations[:, :1])
    fishing = rise_and_fall((0.02, 0.05, 0.05), (0.4,) * 3, noise)
    spread = np.repeat([0.02, 0.04, 0.06], YEARS // 3)[:, None, None, None]
    movement = np.repeat(_MEAN_MOVEMENT, [4, 5, 7], axis=0)[None]
    movement = np.maximum(movement + spread * rng.standard_normal((YEARS, len(_AGES), 3, 3)), 0.01)
    if name == "Uniform":
        fishing = np.tile(rise_and_fall((0.05,), (0.4,), lognormal(rng, (0.5,), YEARS)), (1, 3))
    return SablefishHistory(
        name=name,
        weight=4.3 * (1 - np.exp(-0.26 * (_AGES + 0.4))) ** 3,
        maturity=logistic(
            _AGES[None, :], np.array([[13.0], [7.0], [5.0]]), np.array([[0.25], [0.45], [0.2]])
        ),
        initial=recruits[0][:, None] * np.exp(-_MORTALITY * (_AGES[None, :] - 1)),
        recruits=recruits,
        fishing=fishing,
        movement=movement / movement.sum(axis=-1, keepdims=True),
        from_authors=False,
    )

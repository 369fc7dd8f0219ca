"""Data by area, seen as those of one well-mixed stock."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from stssm._base.errors import InputError
from stssm.multi_area.inputs._problem import Gears, Problem, TagData

AnyGears = TypeVar("AnyGears", bound=Gears)


def with_common_biology(problem: Problem) -> Problem:
    """The problem with the plain mean of the areas' weight, maturity and natural mortality."""
    weight, maturity, mortality = (
        np.tile(by_area.mean(axis=0), (len(by_area), 1))
        for by_area in (problem.weight, problem.maturity, problem.natural_mortality)
    )
    return replace(problem, weight=weight, maturity=maturity, natural_mortality=mortality)


def as_one_area(problem: Problem) -> Problem:
    """The problem in one area: totals are summed, and each area's ages count by the fish behind them."""
    surveys, surveyed = problem.surveys, problem.surveys.totals > 0
    expected = surveyed.any(axis=0, keepdims=True) & surveyed.any(axis=1, keepdims=True)
    for year, area, survey in np.argwhere(expected & ~surveyed):
        raise InputError(
            f"The survey {surveys.names[survey]!r} missed area {problem.areas[area]!r} in "
            f"{problem.years[year]}, so its sum over areas is no index of a panmictic stock. Fill the gap, "
            'remove that year, or use structure = "fleets-as-areas".'
        )
    common = with_common_biology(problem)
    weight = problem.weight[:, None, :]
    return replace(
        problem,
        areas=("all",),
        weight=common.weight[:1],
        maturity=common.maturity[:1],
        natural_mortality=common.natural_mortality[:1],
        fleets=_pooled(problem.fleets, weight),
        surveys=_pooled(surveys, np.where(surveys.in_numbers[None, :, None], 1.0, weight)),
        tags=problem.tags and _pooled_tags(problem.tags),
    )


def _pooled(gears: AnyGears, unit: np.ndarray) -> AnyGears:
    """The gears over all areas. `unit` is what one fish adds to a total, (area, gear or 1, age)."""

    def over_areas(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=1, keepdims=True)

    def share_of(values: np.ndarray) -> np.ndarray:
        return values / np.where(over_areas(values) > 0, over_areas(values), 1.0)

    sampled = gears.sample_size > 0
    fish = sampled * gears.totals / np.where(sampled, (gears.ages * unit[None]).sum(axis=-1), 1.0)
    share = share_of(np.where(over_areas(fish) > 0, fish, gears.sample_size))
    sd = np.sqrt(over_areas((share_of(gears.totals) * gears.log_sd) ** 2))
    spread = over_areas(share**2 / np.where(sampled, gears.sample_size, 1.0))
    return replace(
        gears,
        totals=over_areas(gears.totals),
        log_sd=np.where(sd > 0, sd, 1.0),
        ages=over_areas(share[..., None] * gears.ages),
        sample_size=(spread > 0) / np.where(spread > 0, spread, 1.0),
    )


def _pooled_tags(tags: TagData) -> TagData:
    if len(np.unique(tags.reporting)) > 1:
        raise InputError(
            "[tags] reporting differs by area, and a panmictic stock has one. Give one rate, or none."
        )
    return replace(
        tags,
        released=tags.released.sum(axis=0, keepdims=True),
        recaptured=tags.recaptured.sum(axis=(1, 2), keepdims=True),
        sample_size=tags.sample_size.sum(axis=0, keepdims=True),
        reporting=tags.reporting[:1],
    )

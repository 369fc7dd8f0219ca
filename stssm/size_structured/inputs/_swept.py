"""What a survey and a catch say without a model: swept-area totals, and the share of them that is caught."""

import numpy as np

from stssm.size_structured.inputs._stock import CatchData, LifeHistory, SurveyData
from stssm.space import Mesh


def swept_area_numbers(survey: SurveyData, years: np.ndarray, mesh: Mesh, life: LifeHistory) -> np.ndarray:
    """Mean density x the domain's area / catchability, (year, state); NaN where nothing was observed.

    States that the survey sees only as a sum share it equally.
    """
    shape = (len(years), len(survey.category_size))
    total, tows = np.zeros(shape), np.zeros(shape)
    cell = (survey.tow_year[survey.tow], survey.category)
    np.add.at(total, cell, survey.number / survey.tow_swept[survey.tow])
    np.add.at(tows, cell, 1)
    states = survey.category_states.astype(float)
    seen = tows @ states
    density = total @ (states / states.sum(axis=1, keepdims=True)) / np.where(seen > 0, seen, np.nan)
    return density * mesh.area.sum() / survey.catchability[None, life.size]


def mean_weight(life: LifeHistory, fished: np.ndarray) -> np.ndarray:
    """(size,) kg, over a class's fished states if it has any."""
    assert life.weight is not None
    counted = np.where(np.isin(life.size, life.size[fished]), fished, True)
    classes = len(life.midpoints)
    states = np.bincount(life.size, counted, classes)
    return np.bincount(life.size, life.weight * counted, classes) / np.where(states > 0, states, np.nan)


def landed_rows(catch: CatchData) -> np.ndarray:
    """The rows that add up to the landings: a total weight stands for the sizes of its year and place."""
    place = catch.year * len(catch.region_label) + catch.region
    by_weight = ~catch.discarded & (catch.size < 0)
    return by_weight | (~catch.discarded & ~np.isin(place, place[by_weight]))


def exploitation(catch: CatchData, numbers: np.ndarray, life: LifeHistory) -> np.ndarray:
    """Each year's landings over the vulnerable part of `numbers`, (year, state); NaN if either is unknown."""
    vulnerable = np.nansum(numbers[:, catch.vulnerable], axis=1)
    weight = np.ones(len(life.size)) if life.weight is None else life.weight
    biomass = np.nansum((numbers * weight[None])[:, catch.vulnerable], axis=1)
    landed = landed_rows(catch)
    year = catch.year[landed]
    available = np.where(catch.size[landed] < 0, biomass[year], vulnerable[year])
    shares = catch.amount[landed] / np.where(available > 0, available, np.nan)
    rate = np.bincount(year, shares, len(numbers))
    is_known = np.isin(np.arange(len(numbers)), year) | ~catch.is_open.any(axis=1)
    return np.where(is_known, rate, np.nan)

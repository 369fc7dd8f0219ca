"""The fit beside the data: the surveys' totals, and the reported catches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stssm.io.store import Group
from stssm.size_structured.population import FittedFleet, Population
from stssm.size_structured.results._residuals import tow_matrix
from stssm.size_structured.results._selection import Selection, size_weights
from stssm.size_structured.results._totals import site_areas, sum_states

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock, SurveyData


def by_year_and_category(stock: Stock, survey: SurveyData, values: np.ndarray | None = None) -> np.ndarray:
    """The sums of a value of each survey row; without one, the counts of rows."""
    shape = (len(stock.years), len(survey.category_label))
    cell = np.ravel_multi_index((survey.tow_year[survey.tow], survey.category), shape)
    return np.bincount(cell, values, minlength=shape[0] * shape[1]).reshape(shape)


def swept_area_totals(stock: Stock, survey: SurveyData) -> dict[str, np.ndarray]:
    """By (year, category): the mean density over the tows times the area, and what it rests on."""
    km2, density = stock.mesh.area.sum(), survey.number / survey.tow_swept[survey.tow]
    tows = by_year_and_category(stock, survey)
    alone = np.eye(len(survey.category_label), dtype=bool)
    return {
        "tows": tows,
        "empty_tows": by_year_and_category(stock, survey, survey.number == 0).astype(int),
        "observed": km2 * by_year_and_category(stock, survey, density) / tows,
        "observed_se": np.column_stack([swept_area_se(stock, survey, members) for members in alone]),
    }


def swept_area_se(stock: Stock, survey: SurveyData, members: np.ndarray) -> np.ndarray:
    """By year, the standard error of the total over some categories, which are correlated in a tow."""
    rows = members[survey.category]
    tow, density = survey.tow[rows], survey.number[rows] / survey.tow_swept[survey.tow[rows]]
    cell = survey.tow_year[tow] * len(members) + survey.category[rows]
    count = np.bincount(cell)[cell]
    influence = np.bincount(tow, (density - np.bincount(cell, density)[cell] / count) / count)
    sampled = np.unique(tow)
    tows, squares = (
        np.bincount(survey.tow_year[sampled], each, len(stock.years))
        for each in (None, influence[sampled] ** 2)
    )
    return stock.mesh.area.sum() * np.sqrt(np.where(tows > 1, squares * tows / (tows - 1).clip(1), np.nan))


def by_size(stock: Stock, survey: SurveyData) -> np.ndarray:
    """(year, category, size) weights that add categories up to classes; NaN for a class never surveyed.

    Categories may overlap, as when maturity was told in some years only. Those of the latest survey up to
    each year come first, and no animal is counted twice.
    """
    tows = by_year_and_category(stock, survey)
    latest = np.maximum.accumulate((tows > 0) * (1 + np.arange(len(tows)))[:, None], axis=0)
    weights = np.zeros((*tows.shape, len(stock.life.midpoints)))
    for year, by_category in enumerate(weights):
        counted = np.zeros(len(stock.life.size), bool)
        for category in np.lexsort([-tows[year], -latest[year]]):
            if not (counted & survey.category_states[category]).any():
                counted |= survey.category_states[category]
                by_category[category, survey.category_size[category]] = 1
    return np.where(weights.any(axis=1, keepdims=True), weights, np.nan)


def survey_totals(stock: Stock, population: Population, states: Group) -> Group:
    """What a survey of the whole domain would find, beside what the tows did, survey after survey."""
    labels = [
        f"{survey.name}: " * (survey is not stock.survey) + label
        for survey in stock.surveys
        for label in survey.category_label
    ]
    fitted = (
        _with_own_errors(stock, population) if population.surveys else [_as_seen(stock, population, states)]
    )
    parts = [
        each | swept_area_totals(stock, survey) for each, survey in zip(fitted, stock.surveys, strict=True)
    ]
    arrays = {name: (("year", "category"), np.hstack([part[name] for part in parts])) for name in parts[0]}
    axes = {"year": (("year",), stock.years), "category": (("category",), labels)}
    return Group(axes | arrays, {"units": "number"})


def _as_seen(stock: Stock, population: Population, states: Group) -> dict[str, np.ndarray]:
    survey, density = stock.survey, population.density.value
    categories = Selection(survey.category_states * 1.0, {"category": np.array(survey.category_label)}, "")
    totals = sum_states(states, categories, surveyed=True)
    in_path = tow_matrix(survey, density.shape) @ density.ravel() / survey.tow_swept[survey.tow]
    predicted = in_path * population.catchability.value[survey.category_size[survey.category]]
    at_tows = by_year_and_category(stock, survey, predicted) / by_year_and_category(stock, survey)
    columns = {name: totals[name] for name in ("estimate", "se", "corrected")}
    return columns | {"predicted_at_tows": stock.mesh.area.sum() * at_tows}


def _with_own_errors(stock: Stock, population: Population) -> list[dict[str, np.ndarray]]:
    return [
        {
            "estimate": fitted.totals.value,
            "se": population.posterior.standardised({"totals": fitted.totals})["totals"].se,
            "corrected": fitted.totals.value * fitted.correction,
            "predicted_at_tows": stock.mesh.area.sum() * fitted.at_tows,
            "without_error": fitted.steady,
        }
        for fitted in population.surveys
    ]


def only_fleet(stock: Stock, population: Population, log_sd: float) -> FittedFleet:
    """For a model that fits each reported catch by itself. A catch of 0 has no residual."""
    catch, life = stock.catches[0], stock.life
    weight = np.zeros(len(life.size)) if life.weight is None else life.weight
    measures = np.vstack([size_weights(life), weight])  # a size of -1 picks the weight
    km2 = catch.region_vertices * site_areas(stock, population)
    predicted = np.zeros(len(catch.amount))
    for amount, rows in ((population.landed, ~catch.discarded), (population.discarded, catch.discarded)):
        if amount is not None and rows.any():
            by_region = km2 @ amount.value @ measures.T
            predicted[rows] = by_region[catch.year[rows], catch.region[rows], catch.size[rows]]
    predicted *= catch.reported_per_taken
    residual = np.where(catch.amount > 0, np.log(catch.amount / predicted) / log_sd, np.nan)
    return FittedFleet(predicted, residual, log_sd)


def region_labels(stock: Stock) -> list[str]:
    """Those of all fleets in turn."""
    several = len(stock.catches) > 1
    return [f"{catch.name}: " * several + label for catch in stock.catches for label in catch.region_label]


def row_fleets(stock: Stock) -> np.ndarray:
    """The index of the fleet of each row of `catch_fit`."""
    return np.repeat(np.arange(len(stock.catches)), [len(catch.year) for catch in stock.catches])


def catch_fit(stock: Stock, fleets: Sequence[FittedFleet]) -> Group:
    """Each reported catch and its prediction, fleet after fleet."""
    parts, regions = [], 0
    for catch, fitted in zip(stock.catches, fleets, strict=True):
        labels = {
            "year": stock.years[catch.year],
            "region_index": regions + catch.region,
            "size": np.append(stock.life.midpoints, np.nan)[catch.size],
            "discarded": catch.discarded,
        }
        if len(fleets) > 1:
            labels["fleet"] = np.full(len(catch.year), catch.name)
        parts.append(
            labels | {"observed": catch.amount, "predicted": fitted.predicted, "residual": fitted.residual}
        )
        regions += len(catch.region_label)
    arrays = {name: (("row",), np.concatenate([part[name] for part in parts])) for name in parts[0]}
    return Group(arrays, {"log_sd": fleets[0].log_sd}, tuple(labels))

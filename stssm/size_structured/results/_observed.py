"""The fit beside the data: predictions and residuals for the survey and the catch."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse, special

from stssm._base.linearised import Linearised
from stssm.densities import FAMILIES
from stssm.io.store import Group
from stssm.size_structured.population import Population
from stssm.size_structured.results._density import position_arrays
from stssm.size_structured.results._selection import Selection, size_weights
from stssm.size_structured.results._totals import site_areas, sum_states

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock, SurveyData

_SMALLEST_CHANCE = 1e-12  # keeps residuals within about 7


def tow_matrix(survey: SurveyData, shape: tuple[int, ...]) -> sparse.csr_array:
    """Maps a flattened (year, site, state) density to the number in the path of each row's tow."""
    row, state = np.nonzero(survey.category_states[survey.category])
    tow = survey.tow[row]
    sites = survey.tow_vertices[tow] if shape[1] > 1 else np.zeros_like(survey.tow_vertices[tow])
    columns = np.ravel_multi_index((survey.tow_year[tow, None], sites, state[:, None]), shape)
    weights = survey.tow_swept[tow, None] * survey.tow_weights[tow]
    rows = np.broadcast_to(row[:, None], columns.shape)
    return sparse.csr_array(
        (weights.ravel(), (rows.ravel(), columns.ravel())), (len(survey.tow), np.prod(shape))
    )


def expected_catch(survey: SurveyData, population: Population) -> Linearised:
    in_path = population.density.mapped(tow_matrix(survey, population.density.value.shape), survey.tow.shape)
    return in_path * population.catchability[survey.category_size[survey.category]]


def family_parameters(survey: SurveyData, population: Population) -> tuple[np.ndarray, np.ndarray]:
    """The log dispersion and log shape of each row."""
    dispersion, shape = (
        np.broadcast_to(0.0 if values is None else values, len(survey.category_label))[survey.category]
        for values in (population.log_dispersion, population.log_shape)
    )
    return dispersion, shape


def row_arrays(stock: Stock) -> dict:
    survey = stock.survey
    columns = {
        "year": stock.years[survey.tow_year[survey.tow]],
        "tow": survey.tow,
        "size": stock.life.midpoints[survey.category_size[survey.category]],
        "category_index": survey.category,
    }
    return {name: (("row",), values) for name, values in columns.items()}


def survey_residuals(stock: Stock, population: Population, seed: int) -> Group:
    """Randomised quantile residuals, given one draw of the random effects.

    Residuals from the fitted densities are too small, because those densities follow the data. With a
    draw from their distribution given the data, they are standard normal if the model is right.
    """
    survey, density, rng = stock.survey, population.density, np.random.default_rng(seed)
    family, parameters = FAMILIES[survey.family], family_parameters(survey, population)
    matrix, catchability = tow_matrix(survey, density.value.shape), population.catchability
    change, size = population.posterior.draw(rng), survey.category_size[survey.category]
    drawn_density, drawn_catchability = (
        each.value.ravel() * np.exp(each.jacobian @ change / np.maximum(each.value.ravel(), 1e-300))
        for each in (density, catchability)
    )
    log_drawn = np.log(matrix @ drawn_density * drawn_catchability[size])
    below, at_most = family.cdf(survey.number, log_drawn, *parameters)
    quantile = np.clip(
        below + rng.random(len(below)) * (at_most - below), _SMALLEST_CHANCE, 1 - _SMALLEST_CHANCE
    )
    columns = {
        "observed": survey.number,
        "predicted": matrix @ density.value.ravel() * catchability.value[size],
        "chance_of_zero": family.cdf(0.0, log_drawn, *parameters)[1],
        "residual": special.ndtri(quantile),
    }
    labels = row_arrays(stock) | position_arrays(stock.mesh, "row", survey.tow_position[survey.tow])
    arrays = {name: (("row",), values) for name, values in columns.items()}
    return Group(labels | arrays, {"seed": seed}, tuple(labels))


def by_year_and_category(stock: Stock, values: np.ndarray | None = None) -> np.ndarray:
    """The sums of a value of each survey row; without one, the counts of rows."""
    survey = stock.survey
    shape = (len(stock.years), len(survey.category_label))
    cell = np.ravel_multi_index((survey.tow_year[survey.tow], survey.category), shape)
    return np.bincount(cell, values, minlength=shape[0] * shape[1]).reshape(shape)


def survey_totals(stock: Stock, population: Population, states: Group) -> Group:
    """What a survey of the whole domain would find, and the mean density over the tows times the area."""
    survey, km2 = stock.survey, stock.mesh.area.sum()
    categories = Selection(
        survey.category_states * 1.0, {"category": np.array(survey.category_label)}, "number"
    )
    totals = sum_states(states, categories, surveyed=True)
    swept, tows = survey.tow_swept[survey.tow], by_year_and_category(stock)
    in_path = tow_matrix(survey, population.density.value.shape) @ population.density.value.ravel()
    predicted = in_path * population.catchability.value[survey.category_size[survey.category]]
    mean = by_year_and_category(stock, survey.number / swept) / tows
    squares = (survey.number / swept - mean[survey.tow_year[survey.tow], survey.category]) ** 2
    columns = {
        "tows": tows,
        "empty_tows": by_year_and_category(stock, survey.number == 0).astype(int),
        "observed": km2 * mean,
        "observed_se": km2 * np.sqrt(by_year_and_category(stock, squares) / (tows * (tows - 1))),
        "predicted_at_tows": km2 * by_year_and_category(stock, predicted / swept) / tows,
    }
    arrays = {name: (("year", "category"), values) for name, values in columns.items()}
    return Group({**totals.arrays, **arrays}, totals.attrs)


def catch_fit(stock: Stock, population: Population, log_sd: float) -> Group:
    """Each reported catch and its prediction. A catch of 0 has no residual."""
    catch, life = stock.catch, stock.life
    assert catch is not None
    weight = np.zeros(len(life.size)) if life.weight is None else life.weight
    measures = np.vstack([size_weights(life), weight])  # a size of -1 picks the weight
    km2 = catch.region_vertices * site_areas(stock, population)
    predicted = np.zeros(len(catch.amount))
    for amount, rows in ((population.landed, ~catch.discarded), (population.discarded, catch.discarded)):
        if amount is not None and rows.any():
            by_region = km2 @ amount.value @ measures.T
            predicted[rows] = by_region[catch.year[rows], catch.region[rows], catch.size[rows]]
    labels = {
        "year": stock.years[catch.year],
        "region_index": catch.region,
        "size": np.append(life.midpoints, np.nan)[catch.size],
        "discarded": catch.discarded,
    }
    residual = np.where(catch.amount > 0, np.log(catch.amount / predicted) / log_sd, np.nan)
    columns = labels | {"observed": catch.amount, "predicted": predicted, "residual": residual}
    arrays = {name: (("row",), values) for name, values in columns.items()}
    return Group(arrays, {"log_sd": log_sd}, tuple(labels))

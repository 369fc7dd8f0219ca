"""Predictions and residuals for single tows."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse, special

from stssm._base.linearised import Linearised
from stssm.densities import FAMILIES
from stssm.io.store import Group
from stssm.size_structured.population import Population
from stssm.size_structured.results._density import position_arrays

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
    """For the rows that the first survey's family describes: in the two-scale model, totals by band."""
    if population.surveys:
        fitted, rows = population.surveys[0], np.arange(len(survey.tow))
        adding = sparse.csr_array((np.ones(len(rows)), (fitted.banded(survey)[1], rows)))
        return fitted.expected(survey).mapped(adding, adding.shape[:1])
    in_path = population.density.mapped(tow_matrix(survey, population.density.value.shape), survey.tow.shape)
    return in_path * population.catchability[survey.category_size[survey.category]]


def family_parameters(survey: SurveyData, population: Population) -> tuple[np.ndarray, np.ndarray]:
    """The log dispersion and log shape of each row."""
    owner = population.surveys[0] if population.surveys else population
    dispersion, shape = (
        np.broadcast_to(0.0 if values is None else values, len(survey.category_label))[survey.category]
        for values in (owner.log_dispersion, owner.log_shape)
    )
    return dispersion, shape


def row_arrays(stock: Stock, survey: SurveyData) -> dict:
    """What each row is of. Bands have labels that the stock does not know."""
    columns = {
        "year": stock.years[survey.tow_year[survey.tow]],
        "tow": survey.tow,
        "size": stock.life.midpoints[survey.category_size[survey.category]],
        "category_index": survey.category,
    }
    arrays: dict = {name: (("row",), values) for name, values in columns.items()}
    if survey.category_label != stock.survey.category_label:
        arrays["band"] = (("band",), survey.category_label)
    return arrays


def survey_of(stock: Stock, rows: Group) -> SurveyData:
    """The first survey's tows with the rows and labels of a group that `row_arrays` began."""
    if "band" not in rows:
        return stock.survey
    numbers: dict = {"tow": rows["tow"], "category": rows["category_index"], "number": rows["observed"]}
    return replace(stock.survey, **numbers, category_label=tuple(rows["band"].tolist()))


def _drawn(quantity: Linearised, change: np.ndarray) -> np.ndarray:
    value = quantity.value.ravel()
    return value * np.exp(quantity.jacobian @ change / np.maximum(value, 1e-300))


def _predicted(survey: SurveyData, population: Population, change: np.ndarray) -> list[np.ndarray]:
    """The rows' expected catches at the estimate, and after a `change` to it."""
    if population.surveys:
        expected = expected_catch(survey, population)
        return [expected.value, _drawn(expected, change)]
    matrix, size = tow_matrix(survey, population.density.value.shape), survey.category_size[survey.category]
    return [
        matrix @ _drawn(population.density, step) * _drawn(population.catchability, step)[size]
        for step in (0 * change, change)
    ]


def survey_residuals(stock: Stock, population: Population, seed: int) -> Group:
    """Randomised quantile residuals, given one draw of the random effects.

    Residuals from the fitted densities are too small, because those densities follow the data. With a
    draw from their distribution given the data, they are standard normal if the model is right.
    """
    survey, rng = stock.survey, np.random.default_rng(seed)
    predicted, drawn = _predicted(survey, population, population.posterior.draw(rng))
    survey = population.surveys[0].banded(survey)[0] if population.surveys else survey
    family, parameters, log_drawn = (
        FAMILIES[survey.family],
        family_parameters(survey, population),
        np.log(drawn),
    )
    below, at_most = family.cdf(survey.number, log_drawn, *parameters)
    quantile = np.clip(
        below + rng.random(len(below)) * (at_most - below), _SMALLEST_CHANCE, 1 - _SMALLEST_CHANCE
    )
    columns = {
        "observed": survey.number,
        "predicted": predicted,
        "chance_of_zero": family.cdf(0.0, log_drawn, *parameters)[1],
        "residual": special.ndtri(quantile),
    }
    labels = row_arrays(stock, survey) | position_arrays(stock.mesh, "row", survey.tow_position[survey.tow])
    arrays = {name: (("row",), values) for name, values in columns.items()}
    return Group(labels | arrays, {"seed": seed}, tuple(labels))

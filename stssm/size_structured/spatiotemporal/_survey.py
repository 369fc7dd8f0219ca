"""The survey's likelihood: one row for each category in each tow."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.assessment import Blueprint, Prior
from stssm.densities import FAMILIES, Family
from stssm.laplace import Local, Take
from stssm.size_structured.inputs import TOTAL_WEIGHT, Stock, SurveyData
from stssm.size_structured.shared import Table, add_family, padded_members, row_cost

_SMOOTHING_LOG_SD = 0.02


def log_mean(values: Table, data: Table) -> Any:
    """A row's log expected catch. Densities are interpolated, not their logs, as totals integrate them."""
    log_n = values["log_n"]
    log_density = log_n[0] if len(log_n) == 1 else jnp.log(jnp.sum(data["weight"] * jnp.exp(log_n)))
    return log_density + data["log_effort"] + values.get("log_catchability", 0.0)


def mean_inputs(survey: SurveyData, model: Blueprint) -> tuple[Table, Table]:
    """Inputs and data of `log_mean`."""
    states = padded_members(survey.category_states)[survey.category][:, None, :]
    weight = survey.tow_weights[survey.tow][:, :, None] * (states >= 0)
    year, vertices = survey.tow_year[survey.tow], survey.tow_vertices[survey.tow]
    index = np.where(weight > 0, model.index("log_n")[year[:, None, None], vertices[:, :, None], states], -1)
    size = survey.category_size[survey.category]
    inputs: Table = {"log_n": Take("log_n", index.reshape(len(size), -1))}
    if "log_catchability" in model.start:
        inputs["log_catchability"] = Take("log_catchability", size)
    log_effort = np.log(survey.tow_swept[survey.tow] * survey.catchability[size])
    return inputs, {"weight": weight.reshape(len(size), -1), "log_effort": log_effort}


@dataclass(frozen=True)
class _NegativeLogDensity:
    family: Family

    def __call__(self, values: Table, data: Table) -> Any:
        return row_cost(self.family, log_mean(values, data), values, data)


def _catchability_log_sd(stock: Stock) -> np.ndarray | None:
    """The user's, or else enough to allow for a surface that a catch at size by position has made too smooth.

    Such a catch makes each knot's density the mean of its ground. A blend of those means is above what most
    tows find, by a few percent in patchy classes, and taken at its word would pull the whole stock down.
    """
    catch, given = stock.catch, stock.survey.catchability_log_sd
    if given is not None or not stock.penalties:
        return given
    if catch is None or catch.ground is None or catch.log_sd is not None:  # a given sd says how far it binds
        return None
    sized_knots = np.isfinite(catch.ground[np.unique(catch.region[catch.size != TOTAL_WEIGHT])]).sum()
    is_smoothed = stock.mesh.interpolation == "linear" and sized_knots > 2
    return np.full(len(stock.life.midpoints), _SMOOTHING_LOG_SD) if is_smoothed else None


def add_survey(stock: Stock, model: Blueprint) -> None:
    survey, log_sd = stock.survey, _catchability_log_sd(stock)
    if log_sd is not None:
        known = log_sd == 0
        prior = Prior(sd=np.where(known, 1.0, log_sd))
        model.add_fixed("log_catchability", np.zeros(len(known)), prior, unit=0.5, held=known, own=True)
    inputs, data = mean_inputs(survey, model)
    family_inputs, family_data, scales = add_family(survey, model)
    cost = _NegativeLogDensity(FAMILIES[survey.family])
    model.terms.append(Local(cost, inputs | family_inputs, data | family_data, scales=scales, name="survey"))

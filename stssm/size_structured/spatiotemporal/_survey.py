"""The survey's likelihood: one row for each category in each tow."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.assessment import Blueprint, Prior
from stssm.densities import FAMILIES, Family
from stssm.laplace import Local, Take
from stssm.size_structured.inputs._stock import SurveyData
from stssm.size_structured.spatiotemporal._rates import Table


def padded_members(membership: np.ndarray) -> np.ndarray:
    """The true columns of each row, padded with -1."""
    order = np.argsort(~membership, axis=1, kind="stable")[:, : max(membership.sum(axis=1).max(), 1)]
    return np.where(np.take_along_axis(membership, order, axis=1), order, -1)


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
        dispersion = values.get("dispersion", 0.0)
        shape = values["shape"] if "shape" in values else data["shape"]
        centre = log_mean(values, data) + values.get("effect", 0.0)
        total = -self.family.log_density(data["number"], centre, dispersion, shape)
        if self.family.row_effect:
            sd = jnp.exp(dispersion)
            total += (values["effect"] / sd + sd / 2) ** 2 / 2 + dispersion + math.log(2 * math.pi) / 2
        return total


def _start_group_size(survey: SurveyData) -> np.ndarray:
    """Each category's starting log group size: its smaller catches, since sparse tows hold one group."""
    sizes = []
    for category in range(len(survey.category_size)):
        caught = survey.number[(survey.category == category) & (survey.number > 0)]
        sizes.append(np.quantile(caught, 0.15) if len(caught) else 1.0)
    return np.log(sizes)


def add_survey(survey: SurveyData, model: Blueprint) -> None:
    family, n_categories = FAMILIES[survey.family], len(survey.category_size)
    if survey.catchability_log_sd is not None:
        known = survey.catchability_log_sd == 0
        prior = Prior(sd=np.where(known, 1.0, survey.catchability_log_sd))
        model.add_fixed("log_catchability", np.zeros(len(known)), prior, unit=0.5, held=known, own=True)
    inputs, data = mean_inputs(survey, model)
    data |= {"number": survey.number, "shape": np.zeros(len(survey.number))}
    dispersion, shape = family.parameter_names
    unseen = np.bincount(survey.category, minlength=n_categories) == 0
    if family.dispersion:
        start = np.full(n_categories, family.start_dispersion)
        model.add_fixed(dispersion, start, Prior(start, 2.0), unit=0.7, held=unseen)
        inputs["dispersion"] = Take(dispersion, survey.category)
    if family.shape == "power":
        inputs["shape"] = model.add_fixed(shape, family.start_shape, Prior(sd=1.5), unit=0.7)
    elif family.shape and survey.group_size is not None:
        data["shape"] = np.log(survey.group_size)[survey.category]
    elif family.shape:
        start = _start_group_size(survey)
        model.add_fixed(shape, start, Prior(start, 2.0), held=unseen)
        inputs["shape"] = Take(shape, survey.category)
    if family.row_effect:
        model.add_random("survey_effect", np.zeros(len(survey.number)))
        inputs["effect"] = Take("survey_effect", model.index("survey_effect"))
    scales = [dispersion] if family.dispersion else []
    model.terms.append(Local(_NegativeLogDensity(family), inputs, data, scales=scales, name="survey"))

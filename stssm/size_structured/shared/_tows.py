"""The distribution of a tow's catch around its expected value."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.assessment import Blueprint, Prior
from stssm.densities import FAMILIES, Family
from stssm.laplace import Take
from stssm.size_structured.inputs import SurveyData

Table = dict[str, Any]


def padded_members(membership: np.ndarray) -> np.ndarray:
    """The true columns of each row, padded with -1."""
    order = np.argsort(~membership, axis=1, kind="stable")[:, : max(membership.sum(axis=1).max(), 1)]
    return np.where(np.take_along_axis(membership, order, axis=1), order, -1)


def row_cost(family: Family, log_mean: Any, values: Table, data: Table) -> Any:
    """The negative log density of one row, from what `add_family` gathered."""
    dispersion = values.get("dispersion", 0.0)
    shape = values["shape"] if "shape" in values else data["shape"]
    total = -family.log_density(data["number"], log_mean + values.get("effect", 0.0), dispersion, shape)
    if family.row_effect:
        sd = jnp.exp(dispersion)
        total += (values["effect"] / sd + sd / 2) ** 2 / 2 + dispersion + math.log(2 * math.pi) / 2
    return total


def _start_group_size(survey: SurveyData) -> np.ndarray:
    """Sparse tows hold one group, so the smaller non-zero catches show its size."""
    sizes = []
    for category in range(len(survey.category_size)):
        caught = survey.number[(survey.category == category) & (survey.number > 0)]
        sizes.append(np.quantile(caught, 0.15) if len(caught) else 1.0)
    return np.log(sizes)


def add_family(survey: SurveyData, model: Blueprint, suffix: str = "") -> tuple[Table, Table, list[str]]:
    """Add the family's parameters. Returns the inputs and data of `row_cost`, and the scales among them."""
    family, n_categories = FAMILIES[survey.family], len(survey.category_size)
    inputs: Table = {}
    data: Table = {"number": survey.number, "shape": np.zeros(len(survey.number))}
    dispersion, shape = (name + suffix for name in family.parameter_names)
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
        effect = model.add_random("survey_effect" + suffix, np.zeros(len(survey.number)))
        inputs["effect"] = Take(effect, model.index(effect))
    return inputs, data, [dispersion] if family.dispersion else []

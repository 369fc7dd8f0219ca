"""The tows' likelihood. A category's log density is a free level for that year, plus the log map."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.assessment import Blueprint, Prior
from stssm.densities import FAMILIES, Family
from stssm.laplace import Gaussian, Local, Take
from stssm.size_structured.inputs import Stock, SurveyData
from stssm.size_structured.shared import Table, add_family, padded_members, row_cost
from stssm.size_structured.two_scale._bands import Bands
from stssm.size_structured.two_scale._layers import Layers, known
from stssm.size_structured.two_scale._surface import knot_index

_LEVEL_SD = 5.0  # keeps it finite for a class that a year's tows never caught


def log_densities(values: Table, data: Table) -> Any:
    """(member,) what a row's tow can expect to catch per km2, in logs."""
    field = values["field"] + values.get("gear", 0.0)
    return values["level"] + sum(field[at] * hat for at, hat in enumerate(data["basis"].T))


@dataclass(frozen=True)
class _TotalAndComposition:
    family: Family

    def __call__(self, values: Table, data: Table) -> Any:
        by_member = log_densities(values, data)
        log_total = jnp.log(jnp.sum(data["observed"] * jnp.exp(by_member)))
        composition = jnp.sum(data["counts"] * (log_total - by_member))
        return row_cost(self.family, log_total + data["log_swept"], values, data) + composition


def density_inputs(
    stock: Stock, bands: Bands, layers: Layers, model: Blueprint, suffix: str
) -> tuple[Table, Table]:
    """Inputs and data of `log_densities`, for the rows of `bands.totals`."""
    survey, is_member = bands.totals, bands.members >= 0
    by_member = layers.basis[bands.layer[bands.members]] * is_member[..., None]
    hats = padded_members(by_member.any(axis=1))
    basis = np.take_along_axis(by_member, hats[:, None, :], axis=2) * (hats >= 0)[:, None, :]
    tow, band = survey.tow, survey.category
    year, knots, hat = survey.tow_year[tow], knot_index(stock.mesh, survey.tow_vertices[tow]), hats[band]
    level = model.index("tow_level" + suffix)[year[:, None], bands.members[band]]
    field = model.index("map")[year[:, None, None], knots[:, None, :], hat[:, :, None]]
    inputs: Table = {
        "level": Take("tow_level" + suffix, np.where(bands.observed, level, -1)),
        "field": Take("map", np.where(hat[..., None] < 0, -1, field), survey.tow_weights[tow, None, :]),
    }
    if survey.tow_gear is not None:
        inputs["gear"] = Take("gear" + suffix, model.index("gear" + suffix)[survey.tow_gear[tow, None], hat])
    data = {
        "basis": basis[band],
        "observed": 1.0 * bands.observed,
        "log_swept": np.log(survey.tow_swept[tow]),
    }
    return inputs, data


def _add_gear(survey: SurveyData, layers: Layers, model: Blueprint, suffix: str) -> None:
    """Each vessel or period differs, smoothly in size, from the last, which is the one now in use."""
    others = np.arange(len(survey.gear_label)) < len(survey.gear_label) - 1
    name = model.add_random("gear" + suffix, np.zeros((len(others), layers.hats)), held=~others[:, None])
    if others.any():
        prior = known(survey.gear_log_sd**2 * np.exp(-layers.hat_distance))
        model.terms.append(Gaussian(Take(name, model.index(name)[others]), components=prior, name="gear"))


def add_tows(
    stock: Stock, bands: Bands, layers: Layers, model: Blueprint, level: np.ndarray, suffix: str
) -> None:
    """`level` (year, category) is the log mean density, from which the tows' own starts."""
    survey = bands.totals
    model.add_random("tow_level" + suffix, level, prior=Prior(level, _LEVEL_SD))
    if survey.tow_gear is not None:
        _add_gear(survey, layers, model, suffix)
    inputs, data = density_inputs(stock, bands, layers, model, suffix)
    more_inputs, more_data, scales = add_family(survey, model, suffix)
    data |= more_data | {"counts": bands.effective_counts()}
    cost = _TotalAndComposition(FAMILIES[survey.family])
    model.terms.append(Local(cost, inputs | more_inputs, data, scales=scales, name=survey.name))

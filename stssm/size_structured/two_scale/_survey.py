"""What ties a survey to the stock: its total in a year is catchability x numbers, with stock-wide errors.

Each year has its own error, alike in neighbouring sizes, which does not change the stock. An error with a
memory, or one that lasts, would become a hidden catchability and leave the stock's size undetermined.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm._base.arrays import namespace
from stssm.assessment import Blueprint, Prior
from stssm.biology import logistic
from stssm.laplace import Gaussian, Precision, Take
from stssm.size_structured.inputs import LifeHistory, Stock, SurveyData
from stssm.size_structured.shared import Table
from stssm.size_structured.two_scale._bands import Bands
from stssm.size_structured.two_scale._layers import (
    Layers,
    known,
    size_covariance,
    trend,
)
from stssm.size_structured.two_scale._means import find_means, means_term
from stssm.size_structured.two_scale._rates import mortality_inputs, natural_mortality, suffix_of
from stssm.size_structured.two_scale._start import Start, observed_cells

_LEVEL_LOG_SD = 2.0  # of a later survey's catchability, relative to the first's
_ERROR_SD = Prior(np.log(0.15), 1.0)
_OWN_SD = np.array(0.02)


def catchability(values: Table, data: Table) -> Any:
    """(..., size), for parameters that broadcast with it."""
    xp = namespace(*values.values())
    curve = data["catchability"] * xp.exp(
        values.get("log_catchability", 0.0) + values.get("level_change", 0.0)
    )
    if "l50" not in values:
        return curve
    l50, slope = values["l50"], xp.exp(values["log_slope"])
    return curve * logistic(data["midpoint"], l50, slope) / logistic(data["midpoint"][-1], l50, slope)


def log_seen(values: Table, data: Table) -> Any:
    """(category,) the log of a survey's total in one year, before that year's error."""
    log_n = values["log_n"]
    if "survivors" in values:
        natural = natural_mortality(values, data)
        log_n += data["fished"] * (jnp.log(values["survivors"]) - log_n + natural) - data["time"] * natural
    expected = (data["counted"] @ jnp.exp(log_n)) * catchability(values, data)[data["size"]]
    return jnp.log(expected)


def _yearly_covariance(values: Table, constants: Table) -> Any:
    common = values["log_sd_common"]
    return size_covariance(values, constants) + namespace(common).exp(2 * common)


def error_over_categories(layers: Layers, bands: Bands, suffix: str) -> Precision:
    """Of a year's error, which has a part that is common to all categories."""
    names = {
        "log_sd": "log_sd_survey_error",
        "log_reach": "log_reach_survey",
        "log_sd_common": "log_sd_survey_common",
    }
    inputs = {role: name + suffix for role, name in names.items()}
    design = {"distance": bands.distance, "design": trend(layers.position[bands.layer]), "own_sd": _OWN_SD}
    return Precision(_yearly_covariance, inputs, len(bands.layer), constants=design, is_covariance=True)


def exposure(survey: SurveyData, life: LifeHistory) -> float:
    """The share of a year's fishing mortality that comes before the survey."""
    return survey.time if life.pulse is None else float(survey.time > life.pulse)


def yearly_error(values: Table, data: Table) -> Any:
    """The map raises `level`, the log mean at the tows, to the domain. Without tows, it is this error."""
    km2 = values["integral"] / (values["at_tows"] + 1 - data["observed"])
    return values["level"] + data["observed"] * (jnp.log(km2) - log_seen(values, data))


def _add_catchability(stock: Stock, index: int, model: Blueprint, start: Start) -> None:
    survey, suffix, edges = stock.surveys[index], suffix_of(index), stock.life.size_edges
    span, midpoints = float(np.ptp(edges)), stock.life.midpoints
    if not survey.catchability_given and len(midpoints) > 1:
        l50, slope = start.catchability[index]
        model.add_fixed("survey_l50" + suffix, l50, Prior(edges[0], span / 2), unit=span / 8)
        model.add_fixed("survey_log_slope" + suffix, np.log(slope), Prior(np.log(10 / span), 1.0), unit=0.5)
    if not survey.catchability_given and index:
        model.add_fixed(
            "survey_log_level" + suffix, start.survey_level[index], Prior(sd=_LEVEL_LOG_SD), own=True
        )
    if survey.catchability_log_sd is not None:
        sd, distance = survey.catchability_log_sd, np.abs(midpoints[:, None] - midpoints) / span
        name, free = model.add_random("log_catchability" + suffix, 0 * sd, held=sd == 0), np.flatnonzero(sd)
        prior = known((np.outer(sd, sd) * np.exp(-distance))[np.ix_(free, free)])
        model.terms.append(Gaussian(Take(name, free[None]), components=prior, name="catchability"))


def catchability_inputs(stock: Stock, index: int, model: Blueprint) -> tuple[Table, Table]:
    """Inputs and constants of `catchability`."""
    names = {
        "l50": "survey_l50",
        "log_slope": "survey_log_slope",
        "level_change": "survey_log_level",
        "log_catchability": "log_catchability",
    }
    inputs = {role: name + suffix_of(index) for role, name in names.items()}
    constants = {"catchability": stock.surveys[index].catchability, "midpoint": stock.life.midpoints}
    return {role: name for role, name in inputs.items() if name in model.start}, constants


def category_layers(survey: SurveyData, layers: Layers) -> np.ndarray:
    return layers.of_state[survey.category_states.argmax(axis=1)]


def total_inputs(stock: Stock, index: int, layers: Layers, model: Blueprint) -> tuple[Table, Table, Table]:
    """Inputs, data and constants of `yearly_error`, with a row for each year."""
    survey, suffix, life = stock.surveys[index], suffix_of(index), stock.life
    year, layer, places = (
        np.arange(len(stock.years)),
        category_layers(survey, layers),
        model.index("log_numbers"),
    )
    inputs, constants = catchability_inputs(stock, index, model)
    inputs |= {
        "log_n": Take("log_numbers", places),
        "integral": Take("integrals", year[:, None] * len(layers.basis) + layer),
        "at_tows": Take("at_tows" + suffix, year[:, None] * len(layers.basis) + layer),
        "level": Take("level" + suffix, model.index("level" + suffix)),
    }
    data: Table = {"observed": 1.0 * observed_cells(stock, survey)}
    constants |= {
        "counted": 1.0 * survey.category_states,
        "size": survey.category_size,
    }
    if survey.time:
        mortality, rates = mortality_inputs(stock, layers, model, year[:, None], np.arange(len(life.size)))
        inputs, data = inputs | mortality | {"survivors": Take("fishery", places)}, data | rates
        constants |= {"time": np.array(survey.time), "fished": np.array(exposure(survey, life))}
    return inputs, data, constants


def add_survey(
    stock: Stock, index: int, layers: Layers, bands: Bands, model: Blueprint, start: Start
) -> Gaussian:
    """Add all but the term on the totals, which reads sums and has a row for each year."""
    survey, suffix = stock.surveys[index], suffix_of(index)
    _add_catchability(stock, index, model, start)
    model.terms.append(
        means_term(find_means(stock, survey), model.add_random("level" + suffix, start.levels[index]))
    )

    model.add_fixed("log_sd_survey_error" + suffix, np.log([0.35, 0.1]), _ERROR_SD, unit=0.7)
    model.add_fixed("log_reach_survey" + suffix, np.log(0.3), Prior(np.log(0.3), 1.0), unit=0.7)
    model.add_fixed("log_sd_survey_common" + suffix, np.log(0.1), _ERROR_SD, unit=0.7)
    yearly = error_over_categories(layers, bands, suffix)
    inputs, data, constants = total_inputs(stock, index, layers, model)
    name = f"{survey.name} totals"
    return Gaussian(None, yearly_error, inputs, data, components=yearly, constants=constants, name=name)

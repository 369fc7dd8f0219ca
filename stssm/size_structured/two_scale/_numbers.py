"""The whole stock's numbers by state: the first year, recruitment, and the yearly step."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.assessment import OFF_ZERO, Blueprint, Prior
from stssm.laplace import Gaussian, Precision, Take, ar1
from stssm.laplace.extend import given_mean
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import Table
from stssm.size_structured.two_scale._lasting import renewed
from stssm.size_structured.two_scale._layers import Layers, known, over_size, trend
from stssm.size_structured.two_scale._start import Start

_PROCESS_SD = (0.3, 0.1)  # prior medians for the smallest, whose fate is least known, and the largest
# As a share of the range of sizes. If estimated, it makes wiggles between classes an error in their total.
_PROCESS_REACH = 0.3
_OWN_PROCESS_SD = 0.03  # of each state, beside the error that is smooth in size


def process_error(layers: Layers) -> Precision:
    """Both maturities of a class share it: with one each, either could explain a large survey."""
    distance = layers.distance[np.ix_(layers.of_state, layers.of_state)] / _PROCESS_REACH
    design = trend(layers.position[layers.of_state])
    return over_size(distance, design, _OWN_PROCESS_SD, log_sd="log_sd_process")


def _log_expected(values: Table, data: Table) -> Any:
    return jnp.log(renewed(values["survivors"], jnp.exp(values["log_recruitment"]), values, data))


def _log_equilibrium(values: Table, data: Table) -> Any:
    return values["mean"] + data["log_per_recruit"]


def _add_first_year(layers: Layers, model: Blueprint, start: Start) -> None:
    """A wide prior around the unfished equilibrium, from which the largest may be far."""
    position = layers.position[layers.of_state]
    distance = layers.distance[np.ix_(layers.of_state, layers.of_state)]
    covariance = (
        1 + np.exp(-4 * distance) + 4 * np.outer(position, position) ** 2 + 0.1 * np.eye(len(position))
    )
    first = Take("log_numbers", model.index("log_numbers")[:1])
    constants = {"log_per_recruit": np.log(start.per_recruit)}
    inputs = {"mean": "mean_log_recruitment"}
    model.terms.append(
        Gaussian(
            first,
            _log_equilibrium,
            inputs,
            components=known(covariance),
            constants=constants,
            name="first year",
        )
    )


def _add_recruitment(model: Blueprint, start: Start) -> None:
    """Log recruits, of the second year on, are an AR(1) series."""
    log_recruits = start.log_recruits[1:]
    model.add_random("log_recruitment", log_recruits)
    mean = model.add_fixed("mean_log_recruitment", log_recruits.mean(), Prior(log_recruits.mean(), 5.0))
    log_sd = model.add_fixed("log_sd_recruitment", np.log(0.8), OFF_ZERO, unit=0.7)
    memory = model.add_fixed("recruitment_correlation", 0.4, Prior(0.4, 0.5), unit=0.5)
    years = ar1(len(log_recruits), atanh_rho=memory, log_sd=log_sd)
    rows = Take("log_recruitment", np.arange(len(log_recruits)))
    model.terms.append(Gaussian(rows, given_mean, {"mean": mean}, sites=years, name="recruitment"))


def add_numbers(
    stock: Stock, layers: Layers, model: Blueprint, start: Start, renewal: tuple[Table, Table]
) -> Gaussian:
    """Add all but the yearly step, which reads the survivors and has a row for each year but the last."""
    _add_recruitment(model, start)
    _add_first_year(layers, model, start)
    model.add_fixed("log_sd_process", np.log(_PROCESS_SD), Prior(np.log(_PROCESS_SD), 0.7), unit=0.7)
    places, year = model.index("log_numbers"), np.arange(len(stock.years) - 1)
    inputs = {"survivors": Take("fishery", places[:-1]), "log_recruitment": Take("log_recruitment", year)}
    return Gaussian(
        Take("log_numbers", places[1:]),
        _log_expected,
        inputs | renewal[0],
        components=process_error(layers),
        constants=renewal[1],
        name="dynamics",
    )

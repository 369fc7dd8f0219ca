"""The years to come: the stock's numbers under a plan of fishing, and what a survey would find."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stssm.laplace.extend import Estimate
from stssm.management.projection import Policy, at_fishing, seasons
from stssm.size_structured.dynamics import SizeDynamics, with_pattern
from stssm.size_structured.inputs import Stock
from stssm.size_structured.two_scale._bands import find_bands
from stssm.size_structured.two_scale._dynamics import dynamics
from stssm.size_structured.two_scale._layers import covariance_root, find_layers
from stssm.size_structured.two_scale._means import find_means, sampled
from stssm.size_structured.two_scale._model import build
from stssm.size_structured.two_scale._survey import (
    catchability,
    catchability_inputs,
    error_over_categories,
    exposure,
)
from stssm.size_structured.two_scale._values import drawn


@dataclass(frozen=True, eq=False)
class Future:
    """Arrays are by (draw, year, ...). The fishery is that of the year before."""

    numbers: np.ndarray  # (..., state) at the start of the year
    survey: np.ndarray  # (..., category) the first survey's totals over the whole domain
    fishing: np.ndarray
    landings: np.ndarray  # in kg, or in numbers if the stock has no weights
    short: np.ndarray  # where the stock could not give the catch asked for


def future(
    stock: Stock, estimate: Estimate, years: int, plan: Sequence[Policy] | None, draws: int, seed: int
) -> Future:
    """`plan` begins with the last fitted year, and its last policy goes on. None: fishing as of late."""
    for_fit, for_recruits, for_survey = np.random.default_rng([seed, 1]).spawn(3)
    points = estimate.posterior.draws(for_fit, draws)
    parameters = {name: points[:, at] for name, at in estimate.point.layout.index.items()}
    ahead = with_pattern(dynamics(stock, parameters)).pooled()
    ahead = replace(
        ahead, future_recruits=ahead.past.recruits[:, -1:] * _recruitment(parameters, years, for_recruits)
    )
    plan = plan or [at_fishing(_last_fishing(stock, ahead)), at_fishing()]
    ahead_by_year: Any = seasons(ahead, [*plan, *[plan[-1]] * years][: years + 1], seed)
    rows = [
        (each.numbers.sum(axis=1), each.survivors.sum(axis=1), fishing, each.landings, short)
        for (fishing, short), each in ahead_by_year
    ]
    numbers, survivors, *fishery = (np.stack(each, axis=1) for each in zip(*rows, strict=True))
    fished, natural = exposure(stock.survey, stock.life), ahead.natural_mortality[:, None]
    at_survey = numbers ** (1 - fished) * survivors**fished * np.exp((fished - stock.survey.time) * natural)
    surveys = _surveys(stock, parameters, at_survey[:, 1:], for_survey)
    return Future(numbers[:, 1:], surveys, *(each[:, :-1] for each in fishery))


def _last_fishing(stock: Stock, ahead: SizeDynamics) -> np.ndarray:
    """(draw,) the last fitted year's F: as fitted for a fleet that reported or was closed, or else recent."""
    last, total = len(stock.years) - 1, np.zeros(ahead.draws)
    for at in np.flatnonzero(ahead.directed):
        catch = stock.catches[at]
        is_known = (catch.year == last).any() or not catch.is_open[last].any()
        total += ahead.fleets[at].past_fishing[:, -1] if is_known else ahead.recent_by_fleet[:, at]
    return total


def _recruitment(parameters: Mapping[str, np.ndarray], years: int, rng: np.random.Generator) -> np.ndarray:
    """(draw, year, 1) relative to the last fitted year's: the fitted AR(1) series goes on."""
    mean, memory = parameters["mean_log_recruitment"], np.tanh(parameters["recruitment_correlation"])
    step_sd = np.exp(parameters["log_sd_recruitment"]) * np.sqrt(1 - memory**2)
    series = [parameters["log_recruitment"][:, -1]]
    for normal in rng.standard_normal((years, len(mean))):
        series.append(mean + memory * (series[-1] - mean) + step_sd * normal)
    return np.exp(series[1:] - series[0]).T[..., None]


def _surveys(
    stock: Stock, parameters: Mapping[str, np.ndarray], numbers: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(draw, year, category) the first survey's totals, from (draw, year, state) `numbers` at its time."""
    survey, layers = stock.survey, find_layers(stock)
    inputs, constants = catchability_inputs(stock, 0, build(stock).blueprint)
    caught = catchability(drawn(inputs, parameters, 1), constants)[..., survey.category_size]
    root = covariance_root(error_over_categories(layers, find_bands(stock, survey, layers), ""), parameters)
    errors = rng.standard_normal((*numbers.shape[:2], root.shape[2])) @ root.swapaxes(1, 2)
    km2 = stock.mesh.area.sum()
    totals = numbers @ survey.category_states.T * np.atleast_2d(caught)[:, None] * np.exp(errors)
    return km2 * sampled(find_means(stock, survey), totals / km2, rng)

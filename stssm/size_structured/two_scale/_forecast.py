"""What only the two-scale model knows of the years to come: its recruits, and what a survey would find."""

from collections.abc import Mapping

import numpy as np

from stssm.size_structured.inputs import Stock
from stssm.size_structured.two_scale._bands import find_bands
from stssm.size_structured.two_scale._layers import covariance_root, find_layers
from stssm.size_structured.two_scale._means import find_means, sampled
from stssm.size_structured.two_scale._model import build
from stssm.size_structured.two_scale._survey import catchability, catchability_inputs, error_over_categories
from stssm.size_structured.two_scale._values import drawn


def future_recruits(
    stock: Stock, parameters: Mapping[str, np.ndarray], years: int, rng: np.random.Generator
) -> np.ndarray:
    """(draw, year, state): the fitted AR(1) series goes on."""
    mean, memory = parameters["mean_log_recruitment"], np.tanh(parameters["recruitment_correlation"])
    step_sd = np.exp(parameters["log_sd_recruitment"]) * np.sqrt(1 - memory**2)
    series = [parameters["log_recruitment"][:, -1]]
    for normal in rng.standard_normal((years, len(mean))):
        series.append(mean + memory * (series[-1] - mean) + step_sd * normal)
    return np.exp(series[1:]).T[..., None] * stock.life.recruit_share


def future_surveys(
    stock: Stock, parameters: Mapping[str, np.ndarray], numbers: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(draw, year, category) the first survey's totals, from (draw, year, state) `numbers` at its time."""
    survey, layers = stock.survey, find_layers(stock)
    inputs, constants = catchability_inputs(stock, 0, build(stock).blueprint)
    caught = catchability(drawn(inputs, parameters, 1), constants)[..., survey.category_size]
    root = covariance_root(error_over_categories(layers, find_bands(stock, survey, layers), ""), parameters)
    errors = rng.standard_normal((*numbers.shape[:2], root.shape[2])) @ root.swapaxes(1, 2)
    lasting, km2 = caught * np.exp(parameters["survey_misfit"]), stock.mesh.area.sum()
    totals = numbers @ survey.category_states.T * lasting[:, None] * np.exp(errors)
    return km2 * sampled(find_means(stock, survey), totals / km2, rng)

"""The joint negative log likelihood of both comparators. Amounts are per km2 of the whole domain.

The published form projects its numbers from the first year. The flexible form has them as random effects,
with selectivity that varies by year and size; which of the two applies shows in the parameters' names.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy
from jax.scipy.stats import norm

from stssm.biology import advance, logistic, share_caught, survival
from stssm.biology._arrays import Array
from stssm.densities._special import lognormal
from stssm.size_structured.implicit._pooled import Series

Parameters = Mapping[str, Array]


class Fishery(NamedTuple):
    is_open: Array  # (year,) 1 or 0
    vulnerable: Array  # (state,) 1 or 0
    handling_mortality: Array
    series: dict[str, Series]


class Data(NamedTuple):
    midpoints: Array  # (size,)
    in_class: Array  # (state, size) 1 or 0
    transition: Array
    custom: Any  # the user's own dynamics, or None
    recruit_share: Array
    natural_mortality: Array  # (year, state)
    pulse: Array | None
    weight: Array  # (state,)
    catchability: Array  # (size,)
    category_states: Array  # (category, state) 1 or 0
    survey: Series
    fishery: Fishery | None
    priors: dict[str, tuple[Array, Array]]  # name -> mean and precision, each of the parameter's shape


def population(parameters: Parameters, data: Data) -> dict[str, Array]:
    """Everything that follows from the parameters; each is (year, state) but recruits and catchability."""
    natural = data.natural_mortality
    if "log_mortality_multiplier" in parameters:
        by_size = jnp.broadcast_to(
            parameters["log_mortality_multiplier"], (len(natural), len(data.midpoints))
        )
        natural = natural * jnp.exp(by_size @ data.in_class.T)
    killing, landed_share, discarded_share = _fishing_rates(parameters, data)
    survivorship = survival(killing, natural)
    recruits = jnp.exp(parameters["log_recruits"])

    if "log_density" in parameters:
        density = jnp.exp(parameters["log_density"])
    else:

        def one_year(density: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            following = _next_year(density * step[0], step[1], data)
            return following, following

        first = jnp.exp(parameters["log_first_density"])
        density = jnp.vstack([first, jax.lax.scan(one_year, first, (survivorship[:-1], recruits))[1]])

    killed = density * share_caught(killing, natural, data.pulse)
    entry = jnp.argmax(data.recruit_share)
    return {
        "density": density,
        "survivors": density * survivorship,
        "recruits": jnp.append(density[0, entry] / data.recruit_share[entry], recruits),
        "mortality": natural,
        "catchability": data.catchability * jnp.exp(parameters.get("log_catchability_multiplier", 0.0)),
        "landed": killed * landed_share,
        "discarded": killed * discarded_share,
    }


def negative_log_likelihood(parameters: Parameters, data: Data) -> Array:
    stock = population(parameters, data)
    seen = stock["density"] * (data.in_class @ stock["catchability"])[None, :]
    log_density = _fit_to(data.survey, seen @ data.category_states.T)
    for name, series in data.fishery.series.items() if data.fishery else ():
        fate, measure = name.split()
        log_density += _fit_to(
            series, stock[fate] @ (data.weight[:, None] if measure == "weight" else data.in_class)
        )
    if "log_density" in parameters:
        log_density += _random_effects(parameters, stock, data)
    for name, (mean, precision) in data.priors.items():
        log_density -= jnp.sum(precision * (parameters[name] - mean) ** 2) / 2
    return -log_density


def _next_year(survivors: Array, recruits: Array, data: Data) -> Array:
    if data.custom is not None:
        return data.custom(survivors, recruits)
    return advance(survivors, data.transition, recruits * data.recruit_share)


def _fishing_rates(parameters: Parameters, data: Data) -> tuple[Array, Array, Array]:
    """The (year, state) mortality that fishing causes, and the landings and discards for each death."""
    if data.fishery is None:
        return jnp.zeros_like(data.natural_mortality), 1.0, 0.0
    selectivity = logistic(data.midpoints, parameters["l50"], jnp.exp(parameters["log_slope"]))[None, :]
    log_fishing = parameters["log_fishing"][:, None] + parameters.get("selectivity_deviation", 0.0)
    at_size = data.fishery.is_open[:, None] * jnp.exp(log_fishing) * selectivity
    caught = (at_size @ data.in_class.T) * data.fishery.vulnerable[None, :]
    if "retention_l50" not in parameters:
        return caught, 1.0, 0.0
    size, slope = (data.in_class @ data.midpoints)[None, :], jnp.exp(parameters["retention_log_slope"])
    kept, returned = (logistic(size, parameters["retention_l50"], sign * slope) for sign in (1, -1))
    dying = kept + data.fishery.handling_mortality * returned
    return caught * dying, kept / dying, returned / dying


def _fit_to(series: Series, predicted: Array) -> Array:
    """The log density of a series, leaving out the multinomial's constant."""
    listed = series.listed > 0
    observed = listed.any(axis=1)
    predicted = jnp.where(listed, predicted, 1.0)
    total = jnp.where(observed, jnp.sum(predicted * series.listed, axis=1), 1.0)
    seen = jnp.where(observed, series.amount.sum(axis=1), 1.0)
    share = series.amount / seen[:, None]
    composition = jnp.sum(share * jnp.log(predicted / total[:, None]) - xlogy(share, share), axis=1)
    by_year = lognormal(seen, jnp.log(total), jnp.log(series.log_sd)) + series.sample_size * composition
    return jnp.sum(jnp.where(observed, by_year, 0.0))


def _random_effects(parameters: Parameters, stock: Mapping[str, Array], data: Data) -> Array:
    """Process error in log numbers, recruitment about its mean, and a random walk in log F."""

    def normal(values: Array, log_sd: str) -> Array:
        return norm.logpdf(values, 0.0, jnp.exp(parameters[log_sd])).sum()

    expected = jax.vmap(_next_year, (0, 0, None))(stock["survivors"][:-1], stock["recruits"][1:], data)
    log_density = normal(parameters["log_density"][1:] - jnp.log(expected), "log_process_sd")
    log_density += normal(parameters["log_recruits"] - parameters["mean_log_recruits"], "log_recruitment_sd")
    if data.fishery is not None:
        log_density += normal(jnp.diff(parameters["log_fishing"]), "log_fishing_sd")
        over_years, year_jacobian = _innovations(
            parameters["selectivity_deviation"], parameters["atanh_year_correlation"]
        )
        white, size_jacobian = _innovations(over_years.T, parameters["atanh_size_correlation"])
        log_density += normal(white, "log_selectivity_sd") + year_jacobian + size_jacobian
    return log_density


def _innovations(values: Array, atanh_correlation: Array) -> tuple[Array, Array]:
    """Undo a stationary AR(1) along the first axis; also the log Jacobian of doing so."""
    stretch = jnp.cosh(atanh_correlation)  # 1 / sqrt(1 - correlation^2)
    later = stretch * (values[1:] - jnp.tanh(atanh_correlation) * values[:-1])
    return jnp.concatenate([values[:1], later]), later.size * jnp.log(stretch)

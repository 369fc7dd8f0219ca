"""The joint negative log likelihood of both comparators. Amounts are per km2 of the whole domain.

The published form projects its numbers from the first year. The flexible form has them as random effects,
with selectivity that varies by year and size; which of the two applies shows in the parameters' names.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

from stssm._base.arrays import Array
from stssm.biology import advance, logistic, retention, share_caught, survival
from stssm.densities import lognormal, multinomial
from stssm.size_structured.implicit._pooled import PooledSeries

Parameters = Mapping[str, Array]


class Fishery(NamedTuple):
    is_open: Array  # (year,) 1 or 0
    vulnerable: Array  # (state,) 1 or 0
    handling_mortality: Array
    series: dict[str, PooledSeries]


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
    survey: PooledSeries
    fishery: Fishery | None


def population(parameters: Parameters, data: Data) -> dict[str, Array]:
    """Everything that follows from the parameters; each is (year, state) but recruits and catchability."""
    natural = data.natural_mortality
    if "log_mortality" in parameters:
        by_size = jnp.broadcast_to(parameters["log_mortality"], (len(natural), len(data.midpoints)))
        natural = natural * jnp.exp(by_size @ data.in_class.T)
    killing, landed_share, discarded_share = _fishing_rates(parameters, data)
    survivorship = survival(killing, natural)
    recruits = jnp.exp(parameters["log_recruitment"])

    if "log_n" in parameters:
        density = jnp.exp(parameters["log_n"])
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
        "foreseen": jax.vmap(_next_year, (0, 0, None))((density * survivorship)[:-1], recruits, data),
        "recruits": jnp.append(density[0, entry] / data.recruit_share[entry], recruits),
        "mortality": natural,
        "catchability": data.catchability * jnp.exp(parameters.get("log_catchability", 0.0)),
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
    if "log_n" in parameters:
        log_density += _random_effects(parameters, stock, data)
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
    log_fishing = parameters["log_f"][:, None] + parameters.get("selectivity_deviation", 0.0)
    at_size = data.fishery.is_open[:, None] * jnp.exp(log_fishing) * selectivity
    caught = (at_size @ data.in_class.T) * data.fishery.vulnerable[None, :]
    if "retention_l50" not in parameters:
        return caught, 1.0, 0.0
    curve = parameters["retention_l50"], jnp.exp(parameters["log_retention_slope"])
    size = (data.in_class @ data.midpoints)[None, :]
    dying, landed, discarded = retention(size, *curve, data.fishery.handling_mortality)
    return caught * dying, landed, discarded


def _fit_to(series: PooledSeries, predicted: Array) -> Array:
    """The log density of a series, leaving out the multinomial's constant."""
    listed = series.listed > 0
    observed = listed.any(axis=1)
    predicted = jnp.where(listed, predicted, 1.0)
    total = jnp.where(observed, jnp.sum(predicted * series.listed, axis=1), 1.0)
    seen = jnp.where(observed, series.amount.sum(axis=1), 1.0)
    share = series.amount / seen[:, None]
    composition = -multinomial.divergence(share, predicted / total[:, None]).sum(axis=1)
    by_year = (
        lognormal.logpdf(seen, jnp.log(total), jnp.log(series.log_sd)) + series.sample_size * composition
    )
    return jnp.sum(jnp.where(observed, by_year, 0.0))


def _random_effects(parameters: Parameters, stock: Mapping[str, Array], data: Data) -> Array:
    """Process error in log numbers, recruitment about its mean, and a random walk in log F."""

    def normal(values: Array, log_sd: str) -> Array:
        return norm.logpdf(values, 0.0, jnp.exp(parameters[log_sd])).sum()

    log_density = normal(parameters["log_n"][1:] - jnp.log(stock["foreseen"]), "log_sd_process")
    log_density += normal(
        parameters["log_recruitment"] - parameters["mean_log_recruitment"], "log_sd_recruitment"
    )
    if data.fishery is not None:
        log_density += normal(jnp.diff(parameters["log_f"]), "log_sd_f")
    return log_density

"""The negative log likelihood of catches, indices, ages and tags, without constants.

Beside its loss, each part returns "roots": arrays whose Jacobian J makes J'J the expected information.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stssm.biology import logistic
from stssm.densities import multinomial
from stssm.laplace.extend import Block, Layout
from stssm.multi_area.inputs._problem import Gears, Problem, TagData
from stssm.multi_area.population import _dynamics as dynamics
from stssm.multi_area.population._life import NATAL, Array
from stssm.multi_area.population._tags import recapture_chances
from stssm.multi_area.population.movement import by_origin, from_logits, sum_over

# Added to proportions and to totals, so that a zero prediction leaves the loss finite.
_SMALL_SHARE = 1e-3
_SMALL_TAG_SHARE = 1e-5  # with random effects: real cohorts spread their recaptures over many cells
_SMALL_TOTAL = 1e-4

Inputs = dict[str, Array]
Fitted = tuple[Array, list[Array]]


class Form(NamedTuple):
    """What changes the equations, and so the compiled code."""

    homing: str  # the structure, if it is one of natal homing
    end_of_year: bool
    lag: int
    age_offset: bool = False


def blocks(problem: Problem, layout: Layout) -> list[Block]:
    found = [population_block(problem, layout)]
    return found if problem.tags is None else [*found, tag_block(problem, problem.tags, layout)]


def population_block(problem: Problem, layout: Layout) -> Block:
    names = ["log_mean_recruits", "recruit_deviation", "initial_deviation", "recruit_share_logit"]
    names += ["log_fishing", "fleet_selectivity", "survey_selectivity", "log_catchability"]
    inputs = {name: layout.index[name] for name in names if name in layout.index}
    if "movement_logit" in layout.index:
        inputs["movement_logit"] = _movement_places(problem, layout)
    steepness = problem.recruitment.steepness
    data = {
        "life": problem.life,
        "returning": problem.returning,
        "log_decay": problem.log_decay,
        "steepness": None if steepness is None else np.full(problem.populations, float(steepness)),
        "fleets": _gear_data(problem.fleets),
        "surveys": _gear_data(problem.surveys),
        "timing": problem.surveys.timing,
        "in_numbers": problem.surveys.in_numbers,
    }
    return Block(_population, inputs, data, _form(problem))


def tag_block(problem: Problem, tags: TagData, layout: Layout) -> Block:
    years, reached = tags.liberty_years(len(problem.years))
    aged = tags.released.shape[1] > 1
    ages = slice(None) if aged else slice(-1, None)

    def in_every_row(name: str) -> np.ndarray:
        return np.repeat(layout.index[name][..., None], len(tags.years), axis=-1)

    inputs = {
        "log_fishing": np.moveaxis(layout.index["log_fishing"][years], 1, -1),
        "reporting_logit": in_every_row("reporting_logit"),
    }
    if aged:
        inputs["fleet_selectivity"] = in_every_row("fleet_selectivity")
    if "movement_logit" in layout.index:
        places = _movement_places(problem, layout)[..., ages]
        inputs["movement_logit"] = np.moveaxis(places[years if len(places) > 1 else 0 * years[:1]], 1, -1)
    inputs |= {
        name: layout.index[name] for name in ("unmixed_fishing", "unmixed_residency") if name in layout.index
    }
    shares = tags.recaptured / np.where(tags.released > 0, tags.released, 1.0)[None, :, None]
    data = {
        "fished": np.moveaxis(problem.fleets.totals[years] > 0, 1, -1) * reached[:, None, None, :] * 1.0,
        "known_selectivity": _known(problem.fleets),
        "natural_mortality": problem.natural_mortality[:, ages],
        "returning": problem.returning[ages],
        "survives_tagging": np.float64(1 - tags.tagging_mortality),
        "shedding": np.float64(tags.shedding),
        "returned": shares,
        "never": np.maximum(1 - shares.sum(axis=(0, 2)), 0.0),
        "sample_size": tags.sample_size,
        "small": np.float64(_SMALL_SHARE if problem.penalties else _SMALL_TAG_SHARE),
    }
    return Block(_tags, inputs, data, _form(problem)._replace(age_offset=tags.age_offset), by_row=True)


def predict(inputs: Inputs, data: dict[str, Any], form: Form) -> dict[str, Array]:
    """The population and the expected observations. Compiled code keeps only what its caller uses."""
    life, log_mean = data["life"], inputs["log_mean_recruits"]
    by_area = log_mean
    if "recruit_share_logit" in inputs:
        by_area = log_mean + jax.nn.log_softmax(inputs["recruit_share_logit"])
    initial = jnp.exp(by_area[:, None] + inputs["initial_deviation"] + data["log_decay"])
    later_recruits = jnp.exp(by_area[None, :] + inputs["recruit_deviation"])
    ages = initial.shape[1]
    selectivity = _selectivity(inputs["fleet_selectivity"], data["fleets"]["known"], ages)
    survey_selectivity = _selectivity(inputs["survey_selectivity"], data["surveys"]["known"], ages)
    rates = from_logits(inputs["movement_logit"], to_axis=2) if "movement_logit" in inputs else None
    steepness = data["steepness"]
    fishing = jnp.exp(inputs["log_fishing"]) * (data["fleets"]["precision"] > 0)
    path = dynamics.project(
        life,
        initial=initial[:, 1:],
        recruits=jnp.concatenate([initial[None, :, 0], later_recruits]),
        fishing=fishing,
        selectivity=selectivity,
        movement=None if rates is None else by_origin(rates, form.homing, data["returning"]),
        end_of_year=form.end_of_year,
        stock_recruit=None if steepness is None else dynamics.StockRecruit(steepness, jnp.exp(log_mean)),
        lag=form.lag,
    )
    by_fleet = dynamics.fishing_at_age(fishing, selectivity)
    at_age = sum_over(by_fleet, 2)
    caught, catch = dynamics.taken(life, path.numbers, dynamics.catch_shares(life, by_fleet))
    seen_shares = dynamics.survey_shares(life, at_age, survey_selectivity, data["timing"])
    seen, seen_weight = dynamics.taken(life, path.numbers, seen_shares)
    index = jnp.where(data["in_numbers"][None, None, :], seen.sum(axis=-1), seen_weight)
    return {
        "numbers": sum_over(path.numbers, 1),
        "by_origin": path.numbers,
        "recruits": path.recruits,
        "mean_recruits": jnp.exp(by_area),
        "fishing": fishing,
        "biomass": dynamics.biomass(life, path.numbers),
        "spawning_biomass": dynamics.spawning_biomass(life, path.numbers, at_age),
        "fleet_selectivity": selectivity,
        "survey_selectivity": survey_selectivity,
        "movement": rates,
        "catch": catch,
        "index": index * jnp.exp(inputs["log_catchability"])[None],
        "catch_ages": _proportions(caught),
        "survey_ages": _proportions(seen),
    }


def predict_tags(inputs: Inputs, data: dict[str, Any], form: Form) -> Array:
    """The chance of each return, (k, release area, recapture area, age, release)."""
    by_fleet = (jnp.exp(inputs["log_fishing"]) * data["fished"])[:, :, :, None, :]
    if "fleet_selectivity" in inputs:
        ages = data["natural_mortality"].shape[1]
        by_fleet = by_fleet * _selectivity(inputs["fleet_selectivity"], data["known_selectivity"], ages)[None]
    movement = None
    if "movement_logit" in inputs:
        movement = by_origin(from_logits(inputs["movement_logit"], to_axis=2), form.homing, data["returning"])
    unmixed = {name: jax.nn.sigmoid(value) for name, value in inputs.items() if name.startswith("unmixed")}
    return recapture_chances(
        fishing=sum_over(by_fleet, 2),
        natural_mortality=data["natural_mortality"],
        movement=movement,
        reporting=data["survives_tagging"] * jax.nn.sigmoid(inputs["reporting_logit"]),
        end_of_year=form.end_of_year,
        first_fishing=unmixed.get("unmixed_fishing"),
        first_residency=unmixed.get("unmixed_residency"),
        shedding=data["shedding"],
        age_offset=form.age_offset,
    )


def _population(inputs: Inputs, data: dict[str, Any], form: Form) -> Fitted:
    expected = predict(inputs, data, form)
    parts = []
    for gear, total, ages in (("fleets", "catch", "catch_ages"), ("surveys", "index", "survey_ages")):
        seen = data[gear]
        parts.append(_lognormal(seen["totals"], expected[total], seen["precision"], seen["small"]))
        parts.append(_multinomial(seen["ages"], expected[ages], seen["sample_size"][..., None], _SMALL_SHARE))
    return _together(parts)


def _tags(inputs: Inputs, data: dict[str, Any], form: Form) -> Fitted:
    returned, size = predict_tags(inputs, data, form), data["sample_size"]
    never = 1 - sum_over(sum_over(returned, 2), 0)
    return _together(
        [
            _multinomial(data["returned"], returned, size[None, :, None], data["small"]),
            _multinomial(data["never"], never, size, data["small"]),
        ]
    )


def _lognormal(observed: Array, expected: Array, precision: Array, small: Array) -> tuple[Array, Array]:
    residual = precision * (jnp.log(expected + small) - jnp.log(observed + small))
    return (residual**2).sum() / 2, residual


def _multinomial(observed: Array, expected: Array, size: Array, small: Array) -> tuple[Array, Array]:
    observed, expected = observed + small, expected + small
    return (size * multinomial.divergence(observed, expected)).sum(), 2 * jnp.sqrt(size) * jnp.sqrt(expected)


def _together(parts: list[tuple[Array, Array]]) -> Fitted:
    return sum(loss for loss, _ in parts), [root for _, root in parts]


def _proportions(numbers: Array) -> Array:
    total = numbers.sum(axis=-1, keepdims=True)
    return numbers * (1 / jnp.where(total > 0, total, 1.0))


def _selectivity(logs: Array, known: Array | None, ages: int) -> Array:
    """Curves (area, gear, age, ...) from log slope and midpoint, (area, gear, 2, ...). Ages count from 1."""
    extra = (1,) * (logs.ndim - 3)
    age = np.arange(1.0, ages + 1).reshape(1, 1, ages, *extra)
    curve = logistic(age, jnp.exp(logs[:, :, 1:]), jnp.exp(logs[:, :, :1]))
    if known is None:
        return curve
    known = known.reshape(1, *known.shape, *extra)
    return jnp.where(known >= 0, known, curve)


def _known(gears: Gears) -> np.ndarray | None:
    """Selectivity (gear, age), negative where it is estimated."""
    given = gears.known_selectivity
    return None if np.isnan(given).all() else np.nan_to_num(given, nan=-1.0)


def _gear_data(gears: Gears) -> dict[str, Any]:
    present = gears.totals > 0
    return {
        "totals": gears.totals,
        "precision": present / gears.log_sd,
        # The published constant, unless the unit is so large that it would swamp the data.
        "small": np.float64(min(_SMALL_TOTAL, 1e-3 * gears.totals[present].min(initial=np.inf))),
        "ages": gears.ages,
        "sample_size": gears.sample_size,
        "known": _known(gears),
    }


def _movement_places(problem: Problem, layout: Layout) -> np.ndarray:
    """The movement logits' places in x, (year or 1, from, to, age or 1)."""
    return np.moveaxis(layout.index["movement_logit"][problem.period_of_year][:, problem.group_of_age], 1, -1)


def _form(problem: Problem) -> Form:
    homing = problem.structure if problem.structure in NATAL else ""
    return Form(homing, problem.end_of_year, max(int(problem.ages[0]), 1))

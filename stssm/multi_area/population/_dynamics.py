"""The annual cycle: recruit, move, then spawn and be surveyed within a year of continuous mortality.

Functions of one year's numbers, (natal, area, age), also take them with a leading year axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stssm.biology import beverton_holt, share_caught, survival
from stssm.multi_area.population._life import Array, Life
from stssm.multi_area.population.movement import Crowding, crowded_rates, move, sum_over

MOST_FISHING = 5.0
_HARVEST_STEPS = 15


class StockRecruit(NamedTuple):
    steepness: Array  # (population,)
    unfished_recruits: Array  # (population,)


class Trajectory(NamedTuple):
    numbers: Array  # (year, natal, area, age), after movement
    fishing: Array  # (year, area, fleet), fully selected
    recruits: Array  # (year, area), before movement
    movement: Array  # (year, natal, from, to, age or 1), or None


def project(
    life: Life,
    *,
    initial: Array,
    recruits: Array,
    fishing: Array,
    selectivity: Array,
    movement: Array | None,
    end_of_year: bool = False,
    stock_recruit: StockRecruit | None = None,
    lag: int = 1,
    crowding: Crowding | None = None,
    crowded_by_spawners: bool = False,
    harvest_rates: Array | None = None,
) -> Trajectory:
    """Run the years of `recruits`, (year, area), from the first year's older fish, `initial` (area, age - 1).

    `fishing` is (year, area, fleet), `selectivity` (area, fleet, age), and `movement` (year or 1, natal,
    from, to, age or 1), or with `crowding` the factor on emigration, (year, area). With `stock_recruit`,
    recruits are scaled by Beverton-Holt recruitment relative to the unfished level, `lag` years later.
    With `harvest_rates`, (area,), `fishing` gives only the balance of the fleets.

    Moving at the end of a year is moving at the start of the next, which recruits and the first year miss.
    """
    years, ages = len(recruits), life.exposure.size
    if movement is not None:
        movement = jnp.broadcast_to(movement, (years, *movement.shape[1:]))
    moving = (np.arange(years)[:, None] > 0) & (np.arange(ages)[None, :] > 0)

    def one_year(state: tuple, year: tuple) -> tuple[tuple, Trajectory]:
        older, relative, crowd = state
        born, effort, rates, moves = year
        if stock_recruit is not None:
            born = born * relative[0]
        numbers = with_recruits(life, older, born)
        if crowding is not None:
            rates = crowded_rates(crowding, crowd, rates)[None, :, :, None]
        if rates is not None:
            moved = move(numbers, rates)
            numbers = jnp.where(moves[None, None, :], moved, numbers) if end_of_year else moved
        if harvest_rates is not None:
            effort = _effort_for(life, numbers, effort, selectivity, harvest_rates)
        at_age = sum_over(effort[:, :, None] * selectivity, 1)
        if stock_recruit is not None:
            newest = _relative_recruitment(life, stock_recruit, spawning_biomass(life, numbers, at_age))
            relative = jnp.concatenate([relative[1:], newest[None, :]])
        if crowding is not None:
            crowd = spawning_biomass(life, numbers, at_age) if crowded_by_spawners else biomass(life, numbers)
        return (survive_and_age(life, numbers, at_age), relative, crowd), Trajectory(
            numbers, effort, born, rates
        )

    older = life.home[:, :, None] * initial[None]
    relative = None if stock_recruit is None else jnp.ones((lag, life.unfished_per_recruit.size))
    crowd = None
    if crowding is not None:
        first = jnp.concatenate([recruits[0][None, :, None], older], axis=-1)
        unfished = jnp.zeros_like(life.natural_mortality)
        crowd = spawning_biomass(life, first, unfished) if crowded_by_spawners else biomass(life, first)
    return jax.lax.scan(one_year, (older, relative, crowd), (recruits, fishing, movement, moving))[1]


def fishing_at_age(fishing: Array, selectivity: Array) -> Array:
    """Fishing mortality (..., area, fleet, age) from fully selected rates (..., area, fleet)."""
    return fishing[..., None] * _like(selectivity, fishing.ndim + 1)


def biomass(life: Life, numbers: Array) -> Array:
    """The weight of all ages, (..., area), after movement and before mortality."""
    return sum_over(numbers * _like(life.weight, numbers.ndim), -3).sum(axis=-1)


def spawning_biomass(life: Life, numbers: Array, fishing: Array) -> Array:
    """Mature weight (..., area), given F (..., area, age). Homing fish count towards their natal area."""
    natural = _like(life.natural_mortality, fishing.ndim)
    alive = survival(life.spawning_time * fishing, life.spawning_time * natural)[..., None, :, :]
    present = (numbers * alive * _like(life.spawning_weight, numbers.ndim)).sum(axis=-1)
    if life.home.shape[0] == 1:
        return present[..., 0, :]
    return sum_over(present * _like(life.spawning_share, present.ndim), -1)


def catch_shares(life: Life, by_fleet: Array) -> Array:
    """The share of each age that each fleet takes, from fishing mortality (..., area, fleet, age)."""
    exposure = _like(life.exposure, by_fleet.ndim)
    natural = _like(life.natural_mortality[:, None, :], by_fleet.ndim)
    if by_fleet.shape[-2] > 1:
        natural = natural + (sum_over(by_fleet, -2, keepdims=True) - by_fleet)
    return share_caught(exposure * by_fleet, exposure * natural)


def survey_shares(life: Life, fishing: Array, selectivity: Array, timing: Array) -> Array:
    """The share of each age that is alive and selected at each survey, (year, area, survey, age)."""
    elapsed = timing[None, None, :, None]
    alive = survival(elapsed * fishing[:, :, None, :], elapsed * life.natural_mortality[None, :, None, :])
    return alive * selectivity[None]


def taken(life: Life, numbers: Array, shares: Array) -> tuple[Array, Array]:
    """Numbers (..., area, gear, age) and weight (..., area, gear) when each gear takes `shares`."""
    weights = sum_over(numbers * _like(life.weight, numbers.ndim), -3)
    return sum_over(numbers, -3)[..., None, :] * shares, (weights[..., None, :] * shares).sum(axis=-1)


def with_recruits(life: Life, older: Array, recruits: Array) -> Array:
    return jnp.concatenate([(life.home * recruits[None, :])[:, :, None], older], axis=-1)


def survive_and_age(life: Life, numbers: Array, fishing: Array) -> Array:
    exposure = life.exposure[None, :]
    alive = numbers * survival(exposure * fishing, exposure * life.natural_mortality)[None]
    return jnp.concatenate([alive[..., :-2], alive[..., -2:-1] + alive[..., -1:]], axis=-1)


def _relative_recruitment(life: Life, curve: StockRecruit, spawners: Array) -> Array:
    spawners = spawners.reshape(curve.unfished_recruits.size, -1).sum(axis=1)
    recruits = beverton_holt(spawners, curve.steepness, curve.unfished_recruits, life.unfished_per_recruit)
    return recruits / curve.unfished_recruits


def _effort_for(life: Life, numbers: Array, balance: Array, selectivity: Array, wanted: Array) -> Array:
    """The fishing that takes the share `wanted` of each area's biomass, or `MOST_FISHING` if none can."""
    available = jnp.maximum(biomass(life, numbers), 1e-300)

    def harvest_rate(level: Array) -> Array:
        shares = catch_shares(life, fishing_at_age(level[:, None] * balance, selectivity))
        return taken(life, numbers, shares)[1].sum(axis=1) / available

    def newton(_: int, level: Array) -> Array:
        # The curve is concave, so steps from zero rise to the root and never pass it.
        rate, slope = jax.jvp(harvest_rate, (level,), (jnp.ones_like(level),))
        return jnp.clip(level + (wanted - rate) / jnp.maximum(slope, 1e-300), 0.0, MOST_FISHING)

    return jax.lax.fori_loop(0, _HARVEST_STEPS, newton, jnp.zeros_like(wanted))[:, None] * balance


def _like(array: Array, rank: int) -> Array:
    return array.reshape((1,) * (rank - array.ndim) + array.shape)

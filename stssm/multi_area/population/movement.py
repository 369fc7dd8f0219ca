"""Movement matrices: `T[from, to]` is the share of the fish in one area that goes to another."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import stssm._base.jax  # noqa: F401  (switches JAX to double precision)
from stssm._base.arrays import namespace
from stssm.multi_area.population._life import NATAL, Array


class Crowding(NamedTuple):
    """Density-dependent emigration, `Emax / (1 + K exp(-ln(K) X / Bstar))`; each field is (area,)."""

    most: Array  # Emax
    shape: Array  # K
    midpoint: Array  # Bstar


def from_logits(logits: Array, to_axis: int) -> Array:
    odds = jnp.exp(logits - jax.lax.stop_gradient(logits.max(axis=to_axis, keepdims=True)))
    return odds / sum_over(odds, to_axis, keepdims=True)


def crowded_rates(rule: Crowding, biomass: Array, noise: Array) -> Array:
    """Rates (from, to) given each area's biomass. Emigrants favour the less crowded of the other areas."""
    crowding = biomass / rule.midpoint
    leaving = jnp.clip(noise * rule.most / (1 + rule.shape ** (1 - crowding)), 0.0, 1.0)
    areas = len(crowding)
    elsewhere = 1 - np.eye(areas)
    if areas > 2:
        others = elsewhere * (crowding[None, :] + 1e-300)
        elsewhere = elsewhere * (1 - others / others.sum(axis=1, keepdims=True)) / (areas - 2)
    return jnp.diag(1 - leaving) + leaving[:, None] * elsewhere


def by_origin(rates: Array, structure: str, returning: Array) -> Array:
    """From rates (year, from, to, age, ...) to what each natal group does, (year, natal, from, to, age, ...).

    A homing fish uses the row of its natal area wherever it is. Under natal return only recruits disperse,
    and at each age the share `returning`, (age,), of the fish that are away goes home.
    """
    if structure not in NATAL:
        return rates[:, None]
    areas, extra = rates.shape[1], (1,) * (rates.ndim - 4)
    xp = namespace(rates, returning)
    dispersal = xp.repeat(rates[:, :, None], areas, axis=2)
    if structure == "natal-homing":
        return dispersal
    stay = np.eye(areas).reshape(1, 1, areas, areas, 1, *extra)
    go_home = np.eye(areas).reshape(1, areas, 1, areas, 1, *extra)
    share = returning.reshape(1, 1, 1, 1, -1, *extra)
    recruit = (np.arange(share.size) == 0).reshape(share.shape)
    return xp.where(recruit, dispersal, (1 - share) * stay + share * go_home)


def move(numbers: Array, rates: Array) -> Array:
    """Numbers (group, area, ...) after movement at rates (group or 1, from, to, ...)."""
    return sum(numbers[:, source, None] * rates[:, source] for source in range(numbers.shape[1]))


def sum_over(array: Array, axis: int, keepdims: bool = False) -> Array:
    """A sum along a short axis, spelt out: XLA fuses additions, but runs a reduction as a pass of its own."""
    return sum(jax.lax.index_in_dim(array, at, axis, keepdims) for at in range(array.shape[axis]))

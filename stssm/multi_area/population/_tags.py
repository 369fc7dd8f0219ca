"""The fate of tagged fish (Brownie's model): the chance of each recapture, by year at liberty and area.

Release years lie along the last axis of every array, and `k` counts the years at liberty from 0.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from stssm.biology import share_caught, survival
from stssm.multi_area.population._life import Array
from stssm.multi_area.population.movement import move


def recapture_chances(
    *,
    fishing: Array,
    natural_mortality: Array,
    movement: Array | None,
    reporting: Array,
    end_of_year: bool = False,
    first_fishing: Array | None = None,
    first_residency: Array | None = None,
    shedding: Array = 0.0,
    age_offset: bool = False,
) -> Array:
    """The chance that a tag is returned, (k, release area, recapture area, release age, release year).

    `fishing` is (k, area, age, release), `natural_mortality` (area, age), `reporting` (area, release) and
    `movement` (k or 1, natal or 1, from, to, age or 1, release); a tagged fish is native to its release area.
    An age axis of length 1 stands for tags of unknown age. Tags that have yet to mix meet `first_fishing`
    times the fishing, and stay put with chance `first_residency`, in their first year; both are (release,).
    `age_offset` ages tagged fish a year early, as the programs behind the published studies do.
    """
    liberty, areas, ages, releases = fishing.shape
    at_capture = [k + (age_offset and k > 0) for k in range(liberty)]
    at_survival = [k + age_offset for k in range(liberty)]
    if first_fishing is not None:
        fishing = jnp.concatenate([fishing[:1] * first_fishing[None, None, None, :], fishing[1:]])
    natural = natural_mortality[None, :, :, None] + shedding
    caught = share_caught(_along_cohorts(fishing, at_capture), _along_cohorts(natural, at_capture))
    alive = survival(_along_cohorts(fishing, at_survival), _along_cohorts(natural, at_survival))
    rates = None
    if movement is not None:
        rates = _along_cohorts(movement, at_capture)
        if end_of_year or first_residency is not None:
            first = _unmixed(areas, jnp.ones(releases) if end_of_year else first_residency)
            rates = jnp.concatenate([jnp.broadcast_to(first, rates[:1].shape), rates[1:]])

    def one_year(tags: Array, year: tuple) -> tuple[Array, Array]:
        surviving, moving = year
        present = tags if moving is None else move(tags, moving)
        return present * surviving[None], present

    released = jnp.broadcast_to(np.eye(areas)[:, :, None, None], (areas, areas, ages, releases))
    present = jax.lax.scan(one_year, released, (alive, rates))[1]
    return present * (caught * reporting[None, :, None, :])[:, None]


def _along_cohorts(by_age: Array, older_by: Sequence[int]) -> Array:
    """From (k or 1, ..., age, release) to the values met by each release age, `older_by[k]` years on."""
    ages = by_age.shape[-2]
    if ages == 1:
        return jnp.broadcast_to(by_age, (len(older_by), *by_age.shape[1:]))
    padded = jnp.concatenate([by_age, jnp.repeat(by_age[..., -1:, :], max(older_by), axis=-2)], axis=-2)
    last = len(by_age) - 1
    return jnp.stack([padded[min(k, last), ..., shift : shift + ages, :] for k, shift in enumerate(older_by)])


def _unmixed(areas: int, residency: Array) -> Array:
    """Movement with this residency, and the emigrants shared equally: (1, 1, from, to, 1, release)."""
    stay = np.eye(areas).reshape(1, 1, areas, areas, 1, 1)
    residency = residency.reshape(1, 1, 1, 1, 1, -1)
    return stay * residency + (1 - stay) * (1 - residency) / max(areas - 1, 1)

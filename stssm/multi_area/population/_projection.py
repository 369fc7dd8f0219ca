"""Running a `System` forward in time."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from stssm._base.errors import InputError
from stssm.io.tables import number_array
from stssm.multi_area.population import _dynamics as dynamics
from stssm.multi_area.population._checks import require_shape
from stssm.multi_area.population._life import Array, Life
from stssm.multi_area.population.movement import Crowding


@dataclass(frozen=True, eq=False)
class Projection:
    """A stock through time. Arrays are (year, area) unless noted."""

    numbers: np.ndarray  # (year, natal, area, age), after movement; natal has length 1 without homing
    recruits: np.ndarray  # before movement
    fishing: np.ndarray  # (year, area, fleet), fully selected
    movement: np.ndarray | None  # (year, natal, from, to, age or 1)
    catch_at_age: np.ndarray  # (year, area, fleet, age), in numbers
    catch: np.ndarray  # (year, area, fleet), in weight
    biomass: np.ndarray
    spawning_biomass: np.ndarray


class Arrays(NamedTuple):
    """What compiled code needs of a `System`; systems of one shape share a compilation."""

    life: Life
    recruits: Array  # (area,)
    steepness: Array  # (population,)
    selectivity: Array  # (area, fleet, age)
    fleet_shares: Array  # (area, fleet)
    movement: Array | None  # (year or 1, natal, from, to, age)
    crowding: Crowding | None
    unfished: Array  # (area, age), were there no movement


class Switches(NamedTuple):
    end_of_year: bool
    lag: int
    crowded_by_spawners: bool


def trajectory(
    arrays: Arrays,
    switches: Switches,
    fishing: Array,
    *,
    recruits: Array | None = None,
    initial: Array | None = None,
    harvest_rates: Array | None = None,
) -> dynamics.Trajectory:
    """With `arrays.crowding`, `arrays.movement` is the factor on emigration, if there is one."""
    years, areas = fishing.shape[:2]
    initial = arrays.unfished if initial is None else initial
    curve = None
    if recruits is None:
        recruits = jnp.tile(arrays.recruits[None, :], (years, 1)).at[0].set(initial[:, 0])
        by_population = arrays.recruits.reshape(arrays.steepness.size, -1).sum(axis=1)
        curve = dynamics.StockRecruit(arrays.steepness, by_population)
    steady_crowding = arrays.crowding is not None and arrays.movement is None
    return dynamics.project(
        arrays.life,
        initial=initial[:, 1:],
        recruits=recruits,
        fishing=fishing,
        selectivity=arrays.selectivity,
        movement=jnp.ones((years, areas)) if steady_crowding else arrays.movement,
        stock_recruit=curve,
        crowding=arrays.crowding,
        harvest_rates=harvest_rates,
        **switches._asdict(),
    )


def totals(arrays: Arrays, numbers: Array, fishing: Array) -> dict[str, Array]:
    by_fleet = dynamics.fishing_at_age(fishing, arrays.selectivity)
    at_age, catch = dynamics.taken(arrays.life, numbers, dynamics.catch_shares(arrays.life, by_fleet))
    return {
        "catch_at_age": at_age,
        "catch": catch,
        "biomass": dynamics.biomass(arrays.life, numbers),
        "spawning_biomass": dynamics.spawning_biomass(arrays.life, numbers, by_fleet.sum(axis=-2)),
    }


def run(
    arrays: Arrays,
    switches: Switches,
    fishing: ArrayLike,
    recruits: ArrayLike | None,
    initial: ArrayLike | None,
    emigration_factor: ArrayLike | None,
) -> Projection:
    areas, fleets, ages = arrays.selectivity.shape
    effort = number_array(fishing, "fishing", minimum=0)
    years = max(len(np.atleast_1d(effort)), 1)
    require_shape("fishing", effort, {"(year, area)": (years, areas), "with fleets": (years, areas, fleets)})
    if effort.ndim == 2:
        effort = effort[:, :, None] * arrays.fleet_shares[None]
    if arrays.movement is not None and len(arrays.movement) not in (1, years):
        raise InputError(f"movement has {len(arrays.movement)} years and fishing {years}. Make them agree.")
    if emigration_factor is not None:
        if arrays.crowding is None:
            raise InputError("emigration_factor needs density-dependent movement. Leave it out.")
        factor = _optional("emigration_factor", emigration_factor, {"(year, area)": (years, areas)})
        arrays = arrays._replace(movement=factor)
    born = _optional("recruits", recruits, {"(year, area)": (years, areas)})
    first = _optional("initial", initial, {"(area, age)": (areas, ages)})
    if born is not None and first is not None and not np.allclose(born[0], first[:, 0], rtol=1e-4):
        raise InputError("The first year of recruits differs from the first age of initial. Make them agree.")
    return Projection(**jax.device_get(_run(arrays, switches, effort, born, first)))


@partial(jax.jit, static_argnums=1)
def _run(arrays: Arrays, switches: Switches, fishing: Array, recruits: Array, initial: Array) -> dict:
    path = trajectory(arrays, switches, fishing, recruits=recruits, initial=initial)
    return path._asdict() | totals(arrays, path.numbers, path.fishing)


def _optional(name: str, value: ArrayLike | None, form: dict[str, tuple[int, ...]]) -> np.ndarray | None:
    if value is None:
        return None
    array = number_array(value, name, minimum=0)
    require_shape(name, array, form)
    return array

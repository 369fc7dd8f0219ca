"""A stock in several areas as management's `Dynamics`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stssm.laplace.extend import compiled
from stssm.management.dynamics import Dynamics, History, ratio
from stssm.management.recruits import next_cohort
from stssm.multi_area.population import _dynamics as dynamics
from stssm.multi_area.population._life import Array
from stssm.multi_area.population._projection import Arrays, Switches, totals, trajectory
from stssm.multi_area.population.movement import move

State = tuple[np.ndarray, np.ndarray | None]  # (draw, natal, area, age), and which past year recruited last
_EQUILIBRIUM_YEARS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaDynamics:
    """See `stssm.management.dynamics.Dynamics`. Every array, those of `arrays` too, begins with the draws.

    A fit has the catch of its last year, so the first year to manage is the one after.
    """

    arrays: Arrays  # with one year of movement
    switches: Switches
    pattern: np.ndarray  # (draw, area) relative F
    recruits: np.ndarray  # (draw, year, area), averaged for equilibria and resampled for projections
    counted: np.ndarray  # (age,) share of the mature fish that counts as spawners
    mating: float | None  # share of the year before they are counted; None: the model's
    recent_years: int
    past: Any = None  # a `History`; `after` gives this and the `State`
    state: Any = None

    unit = "units of the catch"
    most_fishing = dynamics.MOST_FISHING

    @property
    def draws(self) -> int:
        return len(self.pattern)

    @property
    def first_year(self) -> int:
        return int(self.history().years[-1]) + 1

    @property
    def recent_fishing(self) -> np.ndarray:
        return self.history().fishing[:, -self.recent_years :].mean(axis=1)

    @property
    def spawns_after_fishery(self) -> bool:
        return self.mating == 1

    @property
    def has_curve(self) -> bool:
        return bool((self.arrays.steepness < 1).any())

    @property
    def mean_recruits(self) -> np.ndarray:
        return self.recruits.mean(axis=1).sum(axis=1)

    def history(self) -> History:
        return self.past

    def start(self) -> State:
        return self.state

    def season(self, state: State, fishing: np.ndarray) -> AreaSeason:
        return AreaSeason(self, state, fishing)

    def sketch(self, state: State) -> None:
        return None

    def equilibrium(self, fishing: np.ndarray, *, per_recruit: bool = True, near: Any = None) -> AreaSeason:
        arrays = self.arrays
        if per_recruit:
            arrays = arrays._replace(
                recruits=self.recruits.mean(axis=1), steepness=np.ones_like(arrays.steepness)
            )
        numbers = _steady(self.switches, _EQUILIBRIUM_YEARS, arrays, self.effort(fishing))
        return AreaSeason(self, (np.asarray(numbers), None), fishing)

    def unfished(self, *, per_recruit: bool = True) -> AreaSeason:
        return self.equilibrium(np.zeros(self.draws), per_recruit=per_recruit)

    def first(self, count: int) -> AreaDynamics:
        def cut(part: Any) -> Any:
            return jax.tree.map(lambda each: each[:count], part)

        parts = {name: cut(getattr(self, name)) for name in ("arrays", "pattern", "recruits", "state")}
        return replace(self, **parts, past=History(self.past.years, *cut(self.past[1:])))

    def pooled(self) -> AreaDynamics:
        return self

    def closing(self, share: np.ndarray, *, effort_kept: bool) -> AreaDynamics:
        """Areas close whole. Effort is taken to be in proportion to F."""
        pattern = self.pattern * (1 - share)
        if effort_kept:
            pattern = pattern * ratio(self.pattern.sum(axis=1), pattern.sum(axis=1))[:, None]
        return replace(self, pattern=pattern)

    def movements(self) -> dict[str, Dynamics]:
        """Full mixing deals each age out every year as it lies in the unfished stock."""
        rates = self.arrays.movement  # (draw, 1, natal, from, to, age)
        if rates is None:
            return {"estimated": self}
        unfished = self.unfished().by_origin[:, None, :, None]
        extremes = {
            "full mixing": ratio(unfished, unfished.sum(axis=4, keepdims=True)),
            "none": np.eye(rates.shape[3])[:, :, None],
        }
        return {"estimated": self} | {
            name: replace(
                self, arrays=self.arrays._replace(movement=np.broadcast_to(each, rates.shape).copy())
            )
            for name, each in extremes.items()
        }

    def effort(self, fishing: np.ndarray) -> np.ndarray:
        """(draw, area, fleet)"""
        return fishing[:, None, None] * self.pattern[:, :, None] * self.arrays.fleet_shares

    def tally(self, numbers: np.ndarray, effort: np.ndarray) -> dict[str, np.ndarray]:
        time = (
            self.arrays.life.spawning_time if self.mating is None else np.full(self.draws, float(self.mating))
        )
        life = self.arrays.life._replace(
            spawning_weight=self.arrays.life.spawning_weight * self.counted, spawning_time=time
        )
        return jax.device_get(_tallies(self.arrays._replace(life=life), numbers, effort))

    def after(
        self, years: np.ndarray, numbers: np.ndarray, fishing: np.ndarray, rng: np.random.Generator | None
    ) -> AreaDynamics:
        """The stock with its past: (draw, year, natal, area, age) and F, (draw, year, area, fleet).

        One F stands for all areas: their mean, weighted by the biomass that their fleets select.
        """
        found, usual = self.tally(numbers, fishing), self.arrays.fleet_shares
        weights = np.einsum(
            "dynag,nag,dafg,daf->dya", numbers, self._weight(), self.arrays.selectivity, usual
        )
        level = ratio((fishing.sum(axis=3) * weights).sum(axis=2), weights.sum(axis=2))
        catch, spawners = found["catch"].sum(axis=(2, 3)), found["spawning_biomass"].sum(axis=2)
        mean = ratio((self.pattern * weights[:, -1]).sum(axis=1), weights[:, -1].sum(axis=1))
        return replace(
            self,
            pattern=ratio(self.pattern, mean[:, None]),
            past=History(years, level, catch, catch, spawners, found["surveyed"]),
            state=self.following((numbers[:, -1], None), fishing[:, -1], rng),
        )

    def following(self, state: State, effort: np.ndarray, rng: np.random.Generator | None) -> State:
        cohort, recruits = None, self.recruits.mean(axis=1)
        if rng is not None:
            cohort = next_cohort(state[1], self.recruits.shape[1], self.draws, rng)
            recruits = self.recruits[np.arange(self.draws), cohort]
        return np.asarray(_following(self.switches, self.arrays, state[0], effort, recruits)), cohort

    def _weight(self) -> np.ndarray:
        """(natal, area, age)"""
        return self.arrays.life.weight[0] * np.ones((1, self.pattern.shape[1], 1))


class AreaSeason:
    """See `stssm.management.dynamics.Season`."""

    def __init__(self, stock: AreaDynamics, state: State, fishing: np.ndarray) -> None:
        self._stock, self._state, self._effort = stock, state, stock.effort(fishing)
        self.by_origin = numbers = state[0]
        found = stock.tally(numbers, self._effort)
        self.numbers, self.fleet_fishing = (
            numbers.sum(axis=1),
            fishing[:, None] * stock.arrays.fleet_shares.mean(axis=1),
        )
        self.landings = self.dead = found["catch"].sum(axis=(1, 2))
        self.landed_numbers, self.discards = found["catch_at_age"].sum(axis=(1, 2, 3)), np.zeros(len(numbers))
        self.area_spawners, self.surveyed, self.residual = (
            found["spawning_biomass"],
            found["surveyed"],
            found["residual"],
        )

    def following(self, rng: np.random.Generator | None) -> State:
        return self._stock.following(self._state, self._effort, rng)


def _tally(arrays: Arrays, numbers: Array, effort: Array) -> dict[str, Array]:
    def spawners(time: float) -> Array:
        life = arrays.life._replace(spawning_time=time)
        return totals(arrays._replace(life=life), numbers, effort)["spawning_biomass"].sum(axis=-1)

    return totals(arrays, numbers, effort) | {"surveyed": spawners(0.0), "residual": spawners(1.0)}


def _each_tally(*parts: Any) -> dict[str, Array]:
    return jax.vmap(_tally)(*parts)


_tallies = compiled(_each_tally, 0)


def _each_steady(switches: Switches, years: int, *parts: Any) -> Array:
    def last(arrays: Arrays, effort: Array) -> Array:
        return trajectory(arrays, switches, jnp.tile(effort[None], (years, 1, 1))).numbers[-1]

    return jax.vmap(last)(*parts)


_steady = compiled(_each_steady, 2)


@compiled
def _following(switches: Switches, *parts: Any) -> Array:
    def step(arrays: Arrays, numbers: Array, effort: Array, recruits: Array) -> Array:
        at_age = dynamics.fishing_at_age(effort, arrays.selectivity).sum(axis=1)
        numbers = dynamics.with_recruits(
            arrays.life, dynamics.survive_and_age(arrays.life, numbers, at_age), recruits
        )
        moved = numbers if arrays.movement is None else move(numbers, arrays.movement[0])
        return moved.at[..., 0].set(numbers[..., 0]) if switches.end_of_year else moved

    return jax.vmap(step)(*parts)

"""Reference points: the last year of a long projection, and searches over F by area along its gradient."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from stssm.management.dynamics import ratio
from stssm.management.reference import fishing_leaving
from stssm.multi_area.population._dynamics import MOST_FISHING
from stssm.multi_area.population._life import Array
from stssm.multi_area.population._projection import Arrays, Switches, totals, trajectory

if TYPE_CHECKING:
    import pandas as pd

_CATCH, _SPAWNERS, _BIOMASS = range(3)
_TOLERANCE = 1e-6
_SETTLED = 1e-4  # the yearly change in spawning biomass, as a share of the unfished level
_EVEN_FISHING = np.geomspace(0.02, MOST_FISHING, 12)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The long-run state of a stock. Arrays are (area,); homing fish spawn under their natal area's name."""

    areas: tuple[str, ...]
    fishing: np.ndarray  # fully selected, summed over fleets
    catch: np.ndarray
    spawning_biomass: np.ndarray
    biomass: np.ndarray
    unfished_spawning_biomass: np.ndarray
    attained: bool
    """False if no F up to 5 meets the target, or if yield was still rising at that limit."""
    settled: bool
    """False if the stock was still changing in the last year; ask for more `years`."""

    @property
    def harvest_rate(self) -> np.ndarray:
        return ratio(self.catch, self.biomass)

    @property
    def system_harvest_rate(self) -> float:
        return float(ratio(self.catch.sum(), self.biomass.sum()))

    @property
    def depletion(self) -> np.ndarray:
        return ratio(self.spawning_biomass, self.unfished_spawning_biomass)

    def table(self) -> "pd.DataFrame":
        """One row an area, then one for the system, whose F is the mean weighted by biomass."""
        import pandas as pd

        return pd.DataFrame(self._columns(), index=pd.Index([*self.areas, "system"], name="area"))

    def _columns(self) -> dict[str, np.ndarray]:
        catch, spawners, biomass, unfished = (
            np.append(by_area, by_area.sum())
            for by_area in (self.catch, self.spawning_biomass, self.biomass, self.unfished_spawning_biomass)
        )
        return {
            "fishing": np.append(self.fishing, ratio(self.fishing @ self.biomass, biomass[-1])),
            "harvest_rate": ratio(catch, biomass),
            "catch": catch,
            "spawning_biomass": spawners,
            "depletion": ratio(spawners, unfished),
        }


class Solver:
    def __init__(self, arrays: Arrays, switches: Switches, areas: tuple[str, ...], years: int) -> None:
        self.switches, self.areas, self.years = switches, areas, years
        self.arrays = arrays if arrays.movement is None else arrays._replace(movement=arrays.movement[-1:])
        self._states: dict[tuple[bytes, bool], tuple[np.ndarray, ...]] = {}  # a search asks for each thrice

    def at(self, fishing: np.ndarray, attained: bool = True) -> Equilibrium:
        state, _, before = self._state(fishing)
        return self._result(fishing, state, before, attained)

    def harvested_at(self, rates: np.ndarray) -> Equilibrium:
        state, before, fishing = jax.device_get(_harvested(self.arrays, self.switches, self.years, rates))
        attained = np.allclose(ratio(state[_CATCH], state[_BIOMASS]), rates, rtol=0, atol=_TOLERANCE)
        return self._result(fishing, state, before, attained)

    def msy(self, floor: np.ndarray, start: np.ndarray | None = None) -> Equilibrium:
        """Sources and sinks can give several peaks, so each area's being fished alone is also a start."""
        count = len(self.areas)
        starts = [start]
        if start is None:
            even = max(_EVEN_FISHING, key=lambda level: self._state(np.full(count, level))[0][_CATCH].sum())
            starts = [np.full(count, even), *(even * np.eye(count) if count > 1 else ())]
        found = [self.at(*self._climb(each, floor)) for each in starts if each is not None]
        allowed = [each for each in found if self._clears(each, floor)] or [self.at(np.zeros(count), False)]
        return max(allowed, key=lambda each: each.catch.sum())

    def target(self, share: float, pattern: np.ndarray, per_recruit: bool) -> Equilibrium:
        pattern = pattern / pattern.max()

        def left(level: np.ndarray) -> np.ndarray:
            return self._state(level * pattern, per_recruit)[0][_SPAWNERS].sum(keepdims=True)

        found = fishing_leaving(share * left(np.zeros(1)), left, MOST_FISHING, start=0.3, tolerance=1e-10)
        return self.at(found.fishing * pattern, attained=found.reached[0])

    def target_by_area(self, share: float, per_recruit: bool) -> Equilibrium:
        count = len(self.areas)
        unfished = self._state(np.zeros(count), per_recruit)[0][_SPAWNERS]
        weight = ratio(np.ones(count), unfished)  # an area that never has spawners has no target
        found = optimize.least_squares(
            lambda fishing: (self._state(fishing, per_recruit)[0][_SPAWNERS] - share * unfished) * weight,
            self.target(share, np.ones(count), per_recruit).fishing,
            lambda fishing: self._state(fishing, per_recruit)[1][_SPAWNERS] * weight[:, None],
            bounds=(0.0, MOST_FISHING),
            gtol=1e-14,
            xtol=1e-12,
        )
        return self.at(found.x, attained=bool(abs(found.fun).max() < _TOLERANCE))

    @cached_property
    def _unfished(self) -> np.ndarray:
        return self._state(np.zeros(len(self.areas)))[0][_SPAWNERS]

    def _climb(self, start: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, bool]:
        scale = 0.1 * self._unfished.sum()
        floored = (floor > 0) & (self._unfished > 0)
        unfished = self._unfished[floored]

        def loss(fishing: np.ndarray) -> tuple[float, np.ndarray]:
            state, slope, _ = self._state(fishing)
            return -state[_CATCH].sum() / scale, -slope[_CATCH].sum(axis=0) / scale

        floors = {
            "type": "ineq",
            "fun": lambda fishing: self._state(fishing)[0][_SPAWNERS][floored] / unfished - floor[floored],
            "jac": lambda fishing: self._state(fishing)[1][_SPAWNERS][floored] / unfished[:, None],
        }
        found = optimize.minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0.0, MOST_FISHING)] * len(start),
            constraints=[floors] if floored.any() else [],
            options={"ftol": 1e-14, "maxiter": 300},
        )
        fishing = np.where(found.x < 1e-10, 0.0, found.x)
        # Status 8 is a line search that can gain nothing more at this tolerance.
        return fishing, found.status in (0, 8) and bool(fishing.max() < MOST_FISHING - _TOLERANCE)

    def _clears(self, state: Equilibrium, floor: np.ndarray) -> bool:
        return bool((state.spawning_biomass >= (floor - _TOLERANCE) * self._unfished).all())

    def _state(self, fishing: np.ndarray, per_recruit: bool = False) -> tuple[np.ndarray, ...]:
        """The totals (quantity, area), their slopes by each area's F, and the totals a year earlier."""
        arrays, key = self.arrays, (fishing.tobytes(), per_recruit)
        if key not in self._states:
            if per_recruit:
                arrays = arrays._replace(steepness=np.ones_like(arrays.steepness))
            self._states[key] = tuple(map(np.asarray, _fished(arrays, self.switches, self.years, fishing)))
        return self._states[key]

    def _result(self, fishing: np.ndarray, state: Array, before: Array, attained: bool) -> Equilibrium:
        change = abs(state[_SPAWNERS] - before[_SPAWNERS]).sum() / self._unfished.sum()
        return Equilibrium(
            areas=self.areas,
            fishing=fishing,
            catch=state[_CATCH],
            spawning_biomass=state[_SPAWNERS],
            biomass=state[_BIOMASS],
            unfished_spawning_biomass=self._unfished,
            attained=bool(attained),
            settled=bool(change < _SETTLED),
        )


def _last_years(arrays: Arrays, switches: Switches, years: int, level: Array, rates: Array = None) -> tuple:
    fishing = jnp.tile((level[:, None] * arrays.fleet_shares)[None], (years, 1, 1))
    path = trajectory(arrays, switches, fishing, harvest_rates=rates)
    ends = totals(arrays, path.numbers[-2:], path.fishing[-2:])
    before, last = jnp.stack([ends["catch"].sum(axis=-1), ends["spawning_biomass"], ends["biomass"]], axis=1)
    return last, before, path.fishing[-1].sum(axis=-1)


@partial(jax.jit, static_argnums=(1, 2))
def _fished(arrays: Arrays, switches: Switches, years: int, fishing: Array) -> tuple:
    def state(level: Array) -> tuple:
        last, before, _ = _last_years(arrays, switches, years, level)
        return last, (last, before)

    slope, (last, before) = jax.jacfwd(state, has_aux=True)(fishing)
    return last, slope, before


@partial(jax.jit, static_argnums=(1, 2))
def _harvested(arrays: Arrays, switches: Switches, years: int, rates: Array) -> tuple:
    return _last_years(arrays, switches, years, jnp.ones_like(rates), rates)

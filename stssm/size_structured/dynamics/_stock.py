"""A size-structured stock on knots, from the start of its last fitted year."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stssm.biology import share_caught
from stssm.management.dynamics import History, ratio
from stssm.size_structured.dynamics._parts import TINY, Fleet, Past, Space


@dataclass(frozen=True, eq=False, kw_only=True)
class SizeArrays:
    """What `SizeDynamics` is made of. Amounts are numbers of animals, not densities.

    `numbers` has every draw. In any other array the axis of draws may have length 1.
    """

    numbers: np.ndarray  # (draw, knot, state) at the start of the last year of `past`
    transition: np.ndarray  # (draw, state to, state from), applied to survivors
    natural_mortality: np.ndarray  # (draw, state), in the years to come
    pulse: float | None  # share of the year before a pulse fishery; None: Baranov
    weight: np.ndarray  # (state,) in `unit`
    fleets: tuple[Fleet, ...]
    past: Past
    space: Space | None = None  # None: one knot
    process_error: np.ndarray | None = None  # (draw, state, factor): log error = this @ standard normals
    future_recruits: np.ndarray | None = None  # (draw, year, state) from next year on; then resampled ones
    unit: str = "kg"
    # The rest are choices of whoever gives advice.
    counted: np.ndarray | float = 1.0  # (state,) share that counts as spawners
    mating: float | None = None  # share of the year before they are counted; None: just after the fishery
    recruitment_years: tuple[int, int] | None = None  # first and last; None: all but the last fitted one
    recent_years: int = 5
    steepness: float | None = None  # of a Beverton-Holt curve through mean spawners and mean recruits
    most_fishing: float = 200.0

    @property
    def draws(self) -> int:
        return len(self.numbers)

    @property
    def first_year(self) -> int:
        return int(self.past.years[-1])

    @property
    def spawns_after_fishery(self) -> bool:
        return self.mating_time >= self._fishery_end

    @property
    def has_curve(self) -> bool:
        return self.steepness is not None

    @property
    def mean_recruits(self) -> np.ndarray:
        return self.recruits.mean(axis=1).sum(axis=1)

    @property
    def recent_fishing(self) -> np.ndarray:
        return self.recent_by_fleet[:, self.directed].sum(axis=1)

    def history(self) -> History:
        past, before = self.past, np.s_[:, :-1]
        numbers, survivors, natural = (
            past.numbers[before],
            past.survivors[before],
            past.natural_mortality[before],
        )
        killing = np.maximum(np.log((numbers + TINY) / (survivors + TINY)) - natural, 0)
        series = (
            sum((fleet.past_fishing[before] for fleet in self.fleets if not fleet.bycatch), np.zeros((1, 1))),
            past.landed[before] @ self.weight,
            (numbers * share_caught(killing, natural, self.pulse)) @ self.weight,
            self.at_mating(numbers, survivors, natural),
            numbers @ self.spawning_weight,
        )
        return History(
            past.years[:-1], *(np.broadcast_to(each, (self.draws, len(past.years) - 1)) for each in series)
        )

    def at_mating(self, numbers: np.ndarray, survivors: np.ndarray, natural: np.ndarray) -> np.ndarray:
        """The spawners among animals (..., state), from their numbers at the year's start and end."""
        time = self.mating_time
        if self.spawns_after_fishery:
            alive = survivors * np.exp((1 - time) * natural)
        elif self.pulse is None:
            alive = numbers ** (1 - time) * survivors**time
        else:
            alive = numbers * np.exp(-time * natural)
        return alive @ self.spawning_weight

    @property
    def mating_time(self) -> float:
        return self._fishery_end if self.mating is None else self.mating

    @cached_property
    def spawning_weight(self) -> np.ndarray:
        return self.weight * self.counted

    @cached_property
    def in_reference(self) -> np.ndarray:
        """(year - 1,) whether the recruits of each of `past.years[1:]` are averaged and resampled."""
        years = self.past.years[1:]
        first, last = self.recruitment_years or (years[0], max(years[-1] - 1, years[0]))
        return (years >= first) & (years <= last)

    @cached_property
    def recruits(self) -> np.ndarray:
        """(draw, reference year, state)"""
        recruits = self.past.recruits[:, self.in_reference]
        return np.broadcast_to(recruits, (self.draws, *recruits.shape[1:]))

    @cached_property
    def directed(self) -> np.ndarray:
        return np.array([not fleet.bycatch for fleet in self.fleets], dtype=bool)

    @cached_property
    def patterns(self) -> np.ndarray:
        """(draw, fleet, knot or 1)"""
        return _by_fleet([np.ones((1, 1)) if each.pattern is None else each.pattern for each in self.fleets])

    @cached_property
    def landing(self) -> np.ndarray:
        return _by_fleet([fleet.landing for fleet in self.fleets])

    @cached_property
    def killing(self) -> np.ndarray:
        return _by_fleet([fleet.killing for fleet in self.fleets])

    @cached_property
    def pull(self) -> np.ndarray:
        """(draw, knot, state) the habitat's part in next year's log shares."""
        assert self.space is not None
        return (1 - self.space.fidelity[:, None, :]) * np.log(self.space.habitat + TINY)

    @property
    def _fishery_end(self) -> float:
        return 1.0 if self.pulse is None else self.pulse

    @cached_property
    def _past_fishing(self) -> np.ndarray:
        """(draw, fleet, year), without the last year, whose fishery is still to come."""
        fishing = _by_fleet([fleet.past_fishing[:, :-1] for fleet in self.fleets])
        return np.broadcast_to(fishing, (self.draws, *fishing.shape[1:]))

    @cached_property
    def recent_by_fleet(self) -> np.ndarray:
        return self._past_fishing[:, :, -self.recent_years :].mean(axis=2)

    @cached_property
    def balance(self) -> np.ndarray:
        """(draw, fleet) shares of the directed F. After a closure, they are those of earlier years."""
        weights = (self.recent_by_fleet + 1e-9 * self._past_fishing.mean(axis=2) + TINY) * self.directed
        return ratio(weights, weights.sum(axis=1, keepdims=True))


def _by_fleet(arrays: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*arrays), axis=1) if arrays else np.zeros((1, 0, 1))

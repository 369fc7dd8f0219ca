"""One year of a size-structured stock. Each result is worked out when first asked for."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stssm.biology import share_caught, survival
from stssm.management.recruits import next_cohort
from stssm.size_structured.dynamics._parts import TINY, State
from stssm.size_structured.dynamics._stock import SizeArrays


class SizeSeason:
    """See `stssm.management.dynamics.Season`."""

    def __init__(self, stock: SizeArrays, state: State, fleet_fishing: np.ndarray) -> None:
        self._stock, self._state = stock, state
        self.numbers, self.fleet_fishing = state.numbers, fleet_fishing
        self._natural = stock.natural_mortality[:, None, :]

    @cached_property
    def _effort(self) -> np.ndarray:
        """(draw, fleet, knot or 1)"""
        return self.fleet_fishing[:, :, None] * self._stock.patterns

    @cached_property
    def _killing(self) -> np.ndarray:
        """(draw, knot or 1, state) the mortality from all fleets."""
        killing = self._effort.transpose(0, 2, 1) @ self._stock.killing
        killing += TINY
        return killing

    @cached_property
    def survival(self) -> np.ndarray:
        return survival(self._killing, self._natural)

    @cached_property
    def survivors(self) -> np.ndarray:
        return self.numbers * self.survival

    @property
    def killed(self) -> np.ndarray:
        """(draw, knot, state) numbers, by all fleets."""
        return self.numbers * share_caught(self._killing, self._natural, self._stock.pulse, may_be_zero=False)

    @cached_property
    def exposed(self) -> np.ndarray:
        """(draw, fleet, state): times a fleet's selectivity, the numbers that it catches."""
        # `share_caught` over the rate of killing, from the survival: a second exponential would cost as much
        # as all the rest. Rounding then errs by 1e-16 of the animals, and not of the catch.
        if (pulse := self._stock.pulse) is None:
            per_rate = (1 - self.survival) / (self._killing + self._natural)
        else:
            per_rate = survival(0.0, self._natural) - self.survival
            per_rate *= np.exp((1 - pulse) * self._natural)
            per_rate /= self._killing
        if per_rate.shape[1] == 1:
            return self._effort * (per_rate * self.numbers.sum(axis=1, keepdims=True))
        per_rate *= self.numbers
        return self._effort @ per_rate

    @cached_property
    def landed(self) -> np.ndarray:
        """(draw, state) numbers."""
        return (self.exposed * self._stock.landing)[:, self._stock.directed].sum(axis=1)

    @property
    def landings(self) -> np.ndarray:
        return self.landed @ self._stock.weight

    @property
    def landed_numbers(self) -> np.ndarray:
        return self.landed.sum(axis=1)

    @property
    def discards(self) -> np.ndarray:
        stock = self._stock
        return (self.exposed * (stock.killing - stock.landing))[:, stock.directed].sum(axis=1) @ stock.weight

    @property
    def dead(self) -> np.ndarray:
        return (self.exposed * self._stock.killing).sum(axis=1) @ self._stock.weight

    @cached_property
    def area_spawners(self) -> np.ndarray:
        return self._stock.at_mating(self.numbers, self.survivors, self._natural)

    @property
    def surveyed(self) -> np.ndarray:
        return (self.numbers @ self._stock.spawning_weight).sum(axis=1)

    @property
    def residual(self) -> np.ndarray:
        return (self.survivors @ self._stock.spawning_weight).sum(axis=1)

    def following(self, rng: np.random.Generator | None) -> State:
        stock, elapsed = self._stock, self._state.elapsed
        given = None
        if stock.future_recruits is not None and elapsed < stock.future_recruits.shape[1]:
            given = stock.future_recruits[:, elapsed]
        if rng is None:
            recruits = stock.recruits.mean(axis=1) if given is None else given
            return State(renewed(stock, self.survivors, recruits), None, elapsed + 1)
        # Separate streams, so that a stock without its map has the same recruits and errors as with it.
        for_recruits, for_stock, for_map = rng.spawn(3)
        cohort = next_cohort(self._state.cohort, stock.recruits.shape[1], stock.draws, for_recruits)
        recruits = np.take_along_axis(stock.recruits, cohort[:, None, None], axis=1)[:, 0]
        recruits = recruits if given is None else given
        growth, shift = 1.0, None
        if stock.process_error is not None:
            normal = for_stock.standard_normal((stock.draws, stock.process_error.shape[2], 1))
            growth = np.exp(stock.process_error @ normal)[:, :, 0]
        if stock.space is not None and stock.space.error is not None:
            knots, states = stock.space.error
            normal = for_map.standard_normal((stock.draws, knots.shape[2], states.shape[2]))
            shift = knots @ normal @ states.transpose(0, 2, 1)
        return State(renewed(stock, self.survivors, recruits, growth, shift), cohort, elapsed + 1)


def renewed(
    stock: SizeArrays,
    survivors: np.ndarray,
    recruits: np.ndarray,
    error: np.ndarray | float = 1.0,
    shift: np.ndarray | None = None,
) -> np.ndarray:
    """(draw, knot, state) after growth, recruitment, movement, a stock-wide `error` and the map's `shift`."""
    stay = survivors @ stock.transition.transpose(0, 2, 1)
    if stock.space is None:
        return ((stay[:, 0] + recruits) * error)[:, None, :]
    entered = np.flatnonzero(recruits.any(axis=0))
    stay[:, :, entered] += stock.space.habitat[:, :, entered] * recruits[:, None, entered]
    total = over_knots(stay)
    stay += TINY
    shares = np.log(stay, out=stay)
    shares *= stock.space.fidelity[:, None, :]
    shares += stock.pull
    if shift is not None:
        shares += shift
    np.exp(shares, out=shares)
    shares *= (total * error / over_knots(shares))[:, None, :]
    return shares


def over_knots(numbers: np.ndarray) -> np.ndarray:
    """The sum over the middle axis, as a product, which is several times quicker than `sum`."""
    return np.ones(numbers.shape[1]) @ numbers

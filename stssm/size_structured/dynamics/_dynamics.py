"""The years, equilibria and variants of a size-structured stock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from stssm._base.errors import InputError
from stssm.management.dynamics import Dynamics, ratio
from stssm.size_structured.dynamics._equilibrium import steady_numbers
from stssm.size_structured.dynamics._parts import State
from stssm.size_structured.dynamics._season import SizeSeason
from stssm.size_structured.dynamics._stock import SizeArrays
from stssm.size_structured.dynamics._variants import closing, first_draws, fished_alike, merged


class SizeDynamics(SizeArrays):
    """See `stssm.management.dynamics.Dynamics`."""

    def start(self) -> State:
        return State(self.numbers)

    def season(self, state: State, fishing: np.ndarray) -> SizeSeason:
        return SizeSeason(
            self, state, np.where(self.directed, fishing[:, None] * self.balance, self.recent_by_fleet)
        )

    def sketch(self, state: State) -> Callable[[np.ndarray], SizeSeason] | None:
        """On a few groups of knots that are fished much alike. A point estimate is cheap, and stays exact."""
        if self.draws == 1 or 3 * (self._alike.max() + 1) > self.numbers.shape[1]:
            return None
        stock = merged(self, self._alike, state.numbers)
        return partial(stock.season, stock.start())

    def equilibrium(
        self, fishing: np.ndarray, *, per_recruit: bool = True, near: SizeSeason | None = None
    ) -> SizeSeason:
        steady = self._steady(self.season(self.start(), fishing), near)
        return steady if per_recruit else self._on_curve(steady)

    def unfished(self, *, per_recruit: bool = True) -> SizeSeason:
        steady = SizeSeason(self, State(self._unfished_numbers), 0 * self.recent_by_fleet)
        return steady if per_recruit else self._on_curve(steady)

    def pooled(self) -> SizeDynamics:
        """The stock on one knot if fishing is even, which leaves every total as it is; or else itself."""
        if np.ptp(self.patterns, axis=2).max(initial=0) > 1e-12:
            return self
        fleets = tuple(replace(each, pattern=self.patterns[:, at, :1]) for at, each in enumerate(self.fleets))
        return replace(self, numbers=self.numbers.sum(axis=1, keepdims=True), fleets=fleets, space=None)

    def first(self, count: int) -> SizeDynamics:
        return first_draws(self, count)

    def closing(self, share: np.ndarray, *, effort_kept: bool) -> SizeDynamics:
        return closing(self, share, effort_kept)

    def movements(self) -> dict[str, Dynamics]:
        assert self.space is not None
        extremes = {"full mixing (fidelity 0)": 0.0, "none (fidelity 1)": 1.0}
        return {"estimated": self} | {
            name: replace(self, space=replace(self.space, fidelity=np.full((1, len(self.weight)), fidelity)))
            for name, fidelity in extremes.items()
        }

    @cached_property
    def _alike(self) -> np.ndarray:
        return fished_alike(self)

    @cached_property
    def _unfished_numbers(self) -> np.ndarray:
        return self._steady(SizeSeason(self, self.start(), 0 * self.recent_by_fleet), None).numbers

    def _steady(self, season: SizeSeason, near: SizeSeason | None) -> SizeSeason:
        numbers = steady_numbers(self, season.survival, None if near is None else near.numbers)
        return SizeSeason(self, State(numbers), season.fleet_fishing)

    def _on_curve(self, steady: SizeSeason) -> SizeSeason:
        if self.steepness is None:
            return steady
        # On R = B / (intercept + slope B), where R is in units of mean recruitment and B = R x `spawners`.
        spawners = steady.area_spawners.sum(axis=1)
        intercept, slope = self._curve
        level = np.maximum(ratio(spawners - intercept, slope * spawners), 0)
        return SizeSeason(self, State(steady.numbers * level[:, None, None]), steady.fleet_fishing)

    @cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.steepness is not None
        mean = self.history().spawners[:, self.in_reference].mean(axis=1)
        intercept = self.unfished().area_spawners.sum(axis=1) * (1 - self.steepness) / (4 * self.steepness)
        if np.median(intercept / mean) >= 1:
            raise InputError(
                f"At a steepness of {self.steepness:g}, the fitted spawners could not have produced the "
                "fitted recruits. Give a higher steepness."
            )
        return intercept, 1 - intercept / mean

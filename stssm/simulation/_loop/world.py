"""An operating model whose later years are fished one at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.biology import advance, logistic, survival
from stssm.management.settings import Settings
from stssm.simulation._movement import move
from stssm.simulation._operating import OperatingModel
from stssm.simulation._truth import Truth
from stssm.size_structured.dynamics import Fleet, Past, SizeDynamics, SizeSeason, State
from stssm.size_structured.inputs import logistic_curve
from stssm.size_structured.results import chosen_spawners
from stssm.space import Mesh

_MOST_YEARS = 5000


@dataclass(frozen=True, eq=False, kw_only=True)
class CellDynamics(SizeDynamics):
    """One draw on the cells of a grid, where animals diffuse and drift. `CellWorld` makes its next year."""

    mean_cell_recruits: np.ndarray  # (cell,)
    renew: Callable[[np.ndarray, np.ndarray], np.ndarray]  # survivors (cell, state), recruits (cell,)

    def pooled(self) -> CellDynamics:
        return self

    def equilibrium(
        self, fishing: np.ndarray, *, per_recruit: bool = True, near: SizeSeason | None = None
    ) -> SizeSeason:
        numbers, surviving = (near or self).numbers[0], self.season(self.start(), fishing).survival[0]
        for _ in range(_MOST_YEARS):
            before, numbers = numbers, self.renew(numbers * surviving, self.mean_cell_recruits)
            if abs(numbers - before).sum() < 1e-10 * numbers.sum():
                return self.season(State(numbers[None]), fishing)
        raise InputError("The operating model has no equilibrium. Check that natural mortality is above 0.")

    def unfished(self, *, per_recruit: bool = True) -> SizeSeason:
        return self.equilibrium(np.zeros(1))


class CellWorld:
    """See `stssm.management.loop.World`. The first `history` years are fished as the model says."""

    def __init__(
        self, operating: OperatingModel, history: int, settings: Settings, mesh: Mesh, seed: int
    ) -> None:
        self._truth, self.year = operating.simulate(seed), history
        self.grid, self.life, self.years = self._truth.grid, self._truth.life, self._truth.years
        if history >= len(self.years):
            raise InputError(
                f"history is {history} years, and the operating model has {len(self.years)}. Give it "
                "recruits and fishing for the managed years too; their fishing is ignored."
            )
        if self.life.weight is None:
            raise InputError("A closed loop sets quotas by weight. Add biology.weight.")

        def maps(name: str, yearly: Any) -> np.ndarray:
            return np.array(list(operating._maps(name, yearly, operating.burn_in, seed))[operating.burn_in :])

        self._recruits = maps("recruitment", np.asarray(operating.recruits, float)) * self.grid.area
        self.patterns = maps("fishing", np.ones(len(self.years)))  # (year, cell)
        self._rates = None if operating.movement is None else operating.movement.rates(self.grid)
        fished, curve = (
            self.life.sex == self.life.sex[0],
            logistic_curve(operating.selectivity, "selectivity"),
        )
        self._selectivity = logistic(self.life.midpoints[self.life.size], *curve) * fished
        self._counted, self._settings = chosen_spawners(self.life, fished, settings.spawners)[0], settings
        knot = np.unique(mesh.nearest_knot(self._truth.positions_on(mesh)), return_inverse=True)[1]
        self.regions = np.eye(knot.max() + 1)[knot]
        self.usual = self.at_usual_rates(slice(None))

    @property
    def now(self) -> CellDynamics:
        return self._stock(self.year, slice(None))

    def at_usual_rates(self, recruit_years: slice) -> CellDynamics:
        """With the median natural mortality, the mean pattern of fishing, and those years' mean recruits."""
        return self._stock(slice(None), recruit_years)

    def record(self, year: int) -> Truth:
        """One year, by its index."""
        truth, one = self._truth, slice(year, year + 1)
        parts = {name: getattr(truth, name)[one] for name in ("years", "density", "caught", "fishing")}
        return replace(truth, **parts)

    def advance(self, season: Any) -> None:
        truth, year, area = self._truth, self.year, self.grid.area[:, None]
        truth.fishing[year] = season.fleet_fishing[0, 0] * self.patterns[year]
        truth.caught[year] = season.killed[0] / area
        self.year += 1
        if self.year < len(self.years):
            truth.density[year + 1] = self._renew(season.survivors[0], self._recruits[year + 1]) / area

    def _renew(self, survivors: np.ndarray, recruits: np.ndarray) -> np.ndarray:
        numbers = advance(survivors, self.life.transition, np.outer(recruits, self.life.recruit_share))
        return numbers if self._rates is None else move(self._rates, numbers)

    def _stock(self, rates_of: int | slice, recruit_years: slice) -> CellDynamics:
        truth, life, area, known = self._truth, self.life, self.grid.area, slice(self.year + 1)
        assert life.weight is not None
        surviving = survival(
            truth.fishing[known, :, None] * self._selectivity, life.natural_mortality[known, None]
        )
        past = Past(
            years=self.years[known],
            numbers=(area @ truth.density[known])[None],
            survivors=(area @ (truth.density[known] * surviving))[None],
            landed=(area @ truth.caught[known])[None],
            natural_mortality=life.natural_mortality[None, known],
            recruits=np.outer(self._recruits[known][1:].sum(axis=1), life.recruit_share)[None],
        )
        fleet = Fleet(
            selectivity=self._selectivity[None],
            past_fishing=(truth.fishing[known] @ area / (self.patterns[known] @ area))[None],
            pattern=np.atleast_2d(self.patterns[rates_of]).mean(axis=0)[None],
        )
        return CellDynamics(
            numbers=(truth.density[self.year] * area[:, None])[None],
            transition=life.transition[None],
            natural_mortality=np.median(np.atleast_2d(life.natural_mortality[rates_of]), axis=0)[None],
            pulse=life.pulse,
            weight=life.weight,
            fleets=(fleet,),
            past=past,
            counted=self._counted,
            mating=self._settings.spawners.get("time"),
            mean_cell_recruits=self._recruits[recruit_years].mean(axis=0),
            renew=self._renew,
        )

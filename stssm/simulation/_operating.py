"""An operating model: the true population, cell by cell."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stssm._base.errors import InputError
from stssm.biology import advance, logistic, share_caught, survival
from stssm.io.tables import number_array, whole_number
from stssm.replicates import named_rng
from stssm.simulation._field import Field
from stssm.simulation._grid import Grid
from stssm.simulation._movement import Movement, move
from stssm.simulation._truth import Truth
from stssm.size_structured.inputs import Biology, LifeHistory, life_history, logistic_curve


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatingModel:
    """A true stock, whose recruitment and f in a cell are the year's value x its pattern x exp(field).

    `recruits` (per km2) and `fishing` (fully selected) have one value a year. The `burn_in` years before
    the first run at their means, with the fields on. With two sexes only males are fished.
    """

    grid: Grid
    biology: Biology
    recruits: ArrayLike
    fishing: ArrayLike
    selectivity: Mapping[str, float]
    recruitment_field: Field | None = None
    fishing_field: Field | None = None
    recruitment_pattern: ArrayLike = 1.0
    fishing_pattern: ArrayLike = 1.0
    movement: Movement | None = None
    burn_in: int = 50
    first_year: int = 1

    def simulate(self, seed: int = 1) -> Truth:
        """The population. Under one seed, models that differ only in movement have the same fields."""
        recruits = number_array(self.recruits, "recruits", minimum=0)
        if recruits.ndim != 1 or len(recruits) < 2:
            raise InputError("recruits must be a list with one value a year, for two years or more.")
        fishing = number_array(self.fishing, "fishing", length=len(recruits), minimum=0)
        years = self.first_year + np.arange(len(recruits))
        life = life_history(self.biology, years, [])
        if life.custom is not None:
            raise InputError(
                'An operating model needs dynamics = "continuous-growth" or "terminal-molt". To simulate '
                "from dynamics of your own, fit them and use stssm.simulation.resample."
            )
        burn_in = whole_number(self.burn_in, "burn_in", minimum=0)
        recruit_maps = self._maps("recruitment", recruits, burn_in, seed)
        fishing_maps = self._maps("fishing", fishing, burn_in, seed)
        history = itertools.islice(self._run(life, recruit_maps, fishing_maps, burn_in), burn_in, None)
        density, caught, local_fishing = map(np.array, zip(*history, strict=True))
        return Truth(self.grid, years, life, density, caught, local_fishing)

    def _maps(self, name: str, yearly: np.ndarray, burn_in: int, seed: int) -> Iterator[np.ndarray]:
        cells = len(self.grid.area)
        pattern = number_array(getattr(self, f"{name}_pattern"), f"{name}_pattern", length=cells, minimum=0)
        field = getattr(self, f"{name}_field")
        fields: Any = itertools.repeat(0.0)
        if field is not None:
            fields = field.years(self.grid, named_rng(seed, "field", name))
        for level in np.r_[np.full(burn_in, yearly.mean()), yearly]:
            yield level * pattern * np.exp(next(fields))

    def _run(
        self, life: LifeHistory, recruits: Iterator[np.ndarray], fishing: Iterator[np.ndarray], burn_in: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each year's density and catch per area, (cell, state), and fully selected f, (cell,)."""
        selectivity = logistic(life.midpoints[life.size], *logistic_curve(self.selectivity, "selectivity"))
        selectivity = selectivity * (life.sex == life.sex[0])
        rates = None if self.movement is None else self.movement.rates(self.grid)
        area = self.grid.area[:, None]
        survivors = np.zeros((len(area), len(life.size)))
        for year, (recruit_map, fishing_map) in enumerate(zip(recruits, fishing, strict=True), -burn_in):
            density = advance(survivors, life.transition, np.outer(recruit_map, life.recruit_share))
            if rates is not None:
                density = move(rates, density * area) / area
            at_size, natural = np.outer(fishing_map, selectivity), life.natural_mortality[None, max(year, 0)]
            yield density, density * share_caught(at_size, natural, life.pulse), fishing_map
            survivors = density * survival(at_size, natural)

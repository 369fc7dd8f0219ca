"""A simulated population, its true totals, and the data that can be drawn from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse, special

from stssm._base.errors import InputError
from stssm.biology import fishing_mortality
from stssm.densities import FAMILIES
from stssm.io.tables import choice, number, number_array, whole_number
from stssm.simulation._grid import Grid, coordinates
from stssm.size_structured.inputs import LifeHistory
from stssm.space import Mesh


@dataclass(frozen=True, eq=False, repr=False)
class Truth:
    grid: Grid
    years: np.ndarray
    life: LifeHistory
    density: np.ndarray  # (year, cell, state) per km2, at the start of the year
    caught: np.ndarray  # (year, cell, state) per km2
    fishing: np.ndarray  # (year, cell) fully selected

    @cached_property
    def numbers(self) -> np.ndarray:
        """Numbers over the whole grid, (year, state)."""
        return self.grid.area @ self.density

    @property
    def abundance(self) -> np.ndarray:
        """Numbers over the whole grid, (year, size)."""
        return self.by_size(self.numbers)

    @property
    def spawning_biomass(self) -> np.ndarray:
        """Mature weight in kg, (year,)."""
        life = self.life
        if life.weight is None or life.spawning_share is None:
            raise InputError("Spawning biomass needs biology.weight and biology.maturity. Add them.")
        return self.numbers @ (life.weight * life.spawning_share)

    @cached_property
    def fishing_at_size(self) -> np.ndarray:
        """(year, size): the F that takes the total catch from the total abundance of the fished sex."""
        fished = self.numbers * (self.life.sex == self.life.sex[0])
        exposed = np.maximum(self.by_size(fished), np.finfo(float).tiny)
        natural = self.by_size(fished * self.life.natural_mortality) / exposed
        return fishing_mortality(
            self.by_size(self.grid.area @ self.caught) / exposed, natural, self.life.pulse
        )

    def by_size(self, by_state: np.ndarray) -> np.ndarray:
        return by_state @ np.eye(len(self.life.midpoints))[self.life.size]

    def survey(
        self,
        rng: np.random.Generator,
        *,
        tows: int,
        family: str = "lognormal",
        dispersion: ArrayLike = 0.3,
        group_size: ArrayLike = 1.0,
        power: float = 1.5,
        area_swept: float = 0.05,
        catchability: ArrayLike = 1.0,
        by_maturity: bool = False,
    ) -> pd.DataFrame:
        """A table for `stssm.Survey`, from `tows` cells drawn at random each year.

        `dispersion` is the family's own: the log sd, the CV of the gamma, or the variance factor of the
        negative binomial and the Tweedie. A lognormal survey with a dispersion of 0 has no error.
        `group_size` belongs to the Poisson-link families and `power` to the Tweedie.
        """
        life, area, classes = self.life, self.grid.area, len(self.life.midpoints)
        count = whole_number(tows, "tows", minimum=1, maximum=len(area))
        distribution = FAMILIES[choice(family, "family", list(FAMILIES))]
        labels, counted = self._categories(by_maturity)
        size = labels["size"].to_numpy()
        spread = number_array(dispersion, "dispersion", length=classes, minimum=0)[size]
        if not spread.all() and distribution.dispersion and family != "lognormal":
            raise InputError(f"The family {family!r} has no form without error. Give a positive dispersion.")
        shape = np.log(number_array(group_size, "group_size", length=classes, positive=True))[size]
        if distribution.shape == "power":
            shape = special.logit(number(power, "power", minimum=1.001, maximum=1.999) - 1)
        seen = number_array(catchability, "catchability", length=classes, minimum=0)[size]

        year = np.repeat(np.arange(len(self.years)), count)
        cell = np.concatenate([rng.choice(len(area), count, False, area / area.sum()) for _ in self.years])
        mean = number(area_swept, "area_swept", positive=True) * seen * (self.density[year, cell] @ counted.T)
        with np.errstate(divide="ignore"):
            numbers = distribution.sample(rng, np.log(mean), np.log(spread), shape)
        place = coordinates(self.grid.position[cell], self.grid.projection)
        table = pd.DataFrame({"year": self.years[year], **place, "area_swept": area_swept})
        return table.merge(labels.assign(size=life.midpoints[size]), how="cross").assign(
            number=numbers.ravel()
        )

    def catch(
        self, rng: np.random.Generator, *, mesh: Mesh | None = None, log_sd: float = 0.3
    ) -> pd.DataFrame:
        """A table for `stssm.Catch`, with mean-unbiased lognormal error.

        With a mesh, each cell's catch gets the error and is then added to its nearest knot. Without one, the
        error is on the catch of the whole stock.
        """
        sd = number(log_sd, "log_sd", minimum=0)
        amounts = self.by_size(self.caught) * self.grid.area[None, :, None]
        if mesh is None:
            amounts = amounts.sum(axis=1, keepdims=True)
        amounts = amounts * rng.lognormal(-(sd**2) / 2, sd, amounts.shape)
        table = pd.DataFrame({"year": self.years})
        if mesh is not None:
            knots, knot = np.unique(mesh.nearest_knot(self.positions_on(mesh)), return_inverse=True)
            members = sparse.csr_array((np.ones(len(knot)), (knot, np.arange(len(knot)))))
            amounts = np.array([members @ by_cell for by_cell in amounts])
            table = table.merge(pd.DataFrame(coordinates(mesh.vertices[knots], mesh.projection)), how="cross")
        table = table.merge(pd.DataFrame({"size": self.life.midpoints}), how="cross")
        return table.assign(number=amounts.ravel())

    def positions_on(self, mesh: Mesh) -> np.ndarray:
        """The cells in the km of a mesh, whose projection may have another centre."""
        if (mesh.projection is None) != (self.grid.projection is None):
            raise InputError(
                "One of the grid and the mesh is in degrees and the other in km. Use one for both."
            )
        if mesh.projection is None or mesh.projection == self.grid.projection:
            return self.grid.position
        return mesh.projection.to_km(self.grid.degrees)

    def _categories(self, by_maturity: bool) -> tuple[pd.DataFrame, np.ndarray]:
        """What a survey tells apart, and which states each of those categories counts."""
        life = self.life
        states = pd.DataFrame({"sex": life.sex, "maturity": life.maturity, "size": life.size})
        wanted = {"sex": "all" not in life.sex, "maturity": by_maturity and "all" not in life.maturity}
        columns = [name for name in wanted if wanted[name]] + ["size"]
        category = states.groupby(columns, sort=False).ngroup().to_numpy()
        return states[columns].drop_duplicates(), np.eye(category.max() + 1)[category].T

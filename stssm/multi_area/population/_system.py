"""A stock whose biology is given, not estimated: the source of projections and reference points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from stssm._base.errors import InputError
from stssm.biology import survivorship
from stssm.io.tables import choice, number, number_array, whole_number
from stssm.multi_area.population._checks import as_shares, require_shape
from stssm.multi_area.population._life import (
    STRUCTURES,
    TIMINGS,
    WITHOUT_MOVEMENT,
    make_life,
    population_count,
    returning_by_age,
)

if TYPE_CHECKING:
    from stssm.multi_area.population._projection import Arrays, Projection, Switches
    from stssm.multi_area.population._reference import Equilibrium


@dataclass(frozen=True, kw_only=True, eq=False)
class DensityDependent:
    """Emigration that rises with an area's biomass last year, `X`: most / (1 + shape^(1 - X / midpoint)).

    Each of the three is one number or one an area. `measure` is "biomass" or "spawning-biomass".
    """

    most: ArrayLike
    shape: ArrayLike
    midpoint: ArrayLike
    measure: str = "biomass"


class System:
    """A stock in several areas, with known life history, selectivity and movement.

    `areas` is a count or a list of names. `weight`, `maturity`, `natural_mortality` and `selectivity` are
    (age,) or (area, age); mortality may also be one number or (area, 1), and selectivity (area, fleet, age),
    with `fleet_shares` splitting each area's F. `recruits` is unfished recruitment: one number, split by
    `recruit_shares`, or one an area. `movement` is (from, to), (age, from, to), (year, age, from, to) or
    `DensityDependent`; `larval_movement`, (from, to), replaces it for the first age.
    """

    def __init__(
        self,
        *,
        structure: str,
        areas: int | Sequence[str],
        weight: ArrayLike,
        maturity: ArrayLike,
        natural_mortality: ArrayLike,
        selectivity: ArrayLike,
        recruits: ArrayLike,
        recruit_shares: ArrayLike | None = None,
        steepness: ArrayLike = 1.0,
        fleet_shares: ArrayLike | None = None,
        movement: ArrayLike | DensityDependent | None = None,
        larval_movement: ArrayLike | None = None,
        movement_timing: str = "start",
        spawning_migration: float = 0.0,
        return_age: int | None = None,
        return_share: float | None = None,
        spawning_time: float = 0.0,
        female_share: float = 0.5,
        first_age: int = 1,
    ) -> None:
        structure = choice(structure, "structure", STRUCTURES)
        movement_timing = choice(movement_timing, "movement_timing", TIMINGS)
        number(spawning_time, "spawning_time", minimum=0, maximum=0.99)
        number(female_share, "female_share", positive=True, maximum=1)
        first_age = whole_number(first_age, "first_age", minimum=0)
        self.structure, self.areas = structure, _names(areas, structure)
        weights = number_array(weight, "weight", minimum=0)
        if weights.ndim == 0 or weights.shape[-1] < 2:
            raise InputError("weight has fewer than two ages. Give one value an age, ending in a plus group.")
        self.ages = np.arange(weights.shape[-1]) + first_age
        self._returning = returning_by_age(structure, self.ages, spawning_migration, return_age, return_share)
        self._end_of_year = movement_timing == "end"
        self._life = make_life(
            structure,
            weight=self._by_area_and_age("weight", weights),
            maturity=self._by_area_and_age(
                "maturity", number_array(maturity, "maturity", minimum=0, maximum=1)
            ),
            natural_mortality=self._mortality(natural_mortality),
            female_share=female_share,
            spawning_time=spawning_time,
            spawning_migration=spawning_migration,
            movement_timing=movement_timing,
        )
        if (self._life.unfished_per_recruit <= 0).any():
            raise InputError("A population has no age with both weight and maturity. Give it spawners.")
        self._selectivity, self._fleet_shares = self._fleets(selectivity, fleet_shares)
        self._recruits, self._steepness = self._recruitment(recruits, recruit_shares, steepness)
        if structure in WITHOUT_MOVEMENT and not (movement is None and larval_movement is None):
            raise InputError(
                f"A {structure} stock has no movement. Leave it out, or choose another structure."
            )
        self._crowding = None
        self._rates = None
        if isinstance(movement, DensityDependent):
            self._crowding = self._density_rule(movement, larval_movement)
        elif movement is not None or larval_movement is not None:
            self._rates = self._movement(movement, larval_movement)

    def project(
        self,
        fishing: ArrayLike,
        *,
        recruits: ArrayLike | None = None,
        initial: ArrayLike | None = None,
        emigration_factor: ArrayLike | None = None,
    ) -> "Projection":
        """Run the stock under fully selected F, (year, area) or (year, area, fleet).

        `recruits`, (year, area), replaces the stock-recruit curve. `initial`, (area, age), is the first year
        before movement; by default each area is unfished. `emigration_factor`, (year, area), multiplies
        density-dependent emigration.
        """
        from stssm.multi_area.population._projection import run

        return run(*self._arrays(), fishing, recruits, initial, emigration_factor)

    def equilibrium(self, fishing: ArrayLike, *, years: int = 200) -> "Equilibrium":
        """The state after `years` of this fully selected F: one number, or one an area."""
        return self._solver(years).at(self._by_area("fishing", number_array(fishing, "fishing", minimum=0)))

    def msy(self, *, floor: ArrayLike = 0.0, years: int = 200) -> "Equilibrium":
        """The F by area that gives the largest lasting yield from the whole system.

        `floor` keeps each area's spawning biomass at or above that share of its unfished level.
        """
        return self._solver(years).msy(
            self._by_area("floor", number_array(floor, "floor", minimum=0, maximum=1))
        )

    def target(
        self,
        *,
        spr: float | None = None,
        depletion: float | None = None,
        by_area: bool = False,
        pattern: ArrayLike = 1.0,
        years: int = 200,
    ) -> "Equilibrium":
        """The F that leaves this share of unfished spawning biomass per recruit, or of spawning biomass.

        The target is for the system, with F in proportion to `pattern`; or `by_area`, for every area at once.
        """
        if (spr is None) == (depletion is None):
            raise InputError("A target needs exactly one of spr and depletion. Give one, such as spr=0.4.")
        name, share = ("spr", spr) if spr is not None else ("depletion", depletion)
        share = number(share, name, positive=True, maximum=1)
        if by_area:
            return self._solver(years).target_by_area(share, per_recruit=spr is not None)
        relative = self._by_area("pattern", number_array(pattern, "pattern", minimum=0))
        if not relative.any():
            raise InputError("pattern is 0 in every area. Give the relative F of the areas.")
        return self._solver(years).target(share, relative, per_recruit=spr is not None)

    def harvested_at(self, harvest_rate: ArrayLike, *, years: int = 200) -> "Equilibrium":
        """The state after `years` of taking this share of each area's biomass: one number, or one an area."""
        rates = self._by_area(
            "harvest_rate", number_array(harvest_rate, "harvest_rate", minimum=0, maximum=1)
        )
        return self._solver(years).harvested_at(rates)

    def managed_by(self, advice: "Equilibrium", *, years: int = 200) -> "Equilibrium":
        """What becomes of this stock under the harvest rates of another's reference point, such as its MSY.

        Areas are matched in order. If either stock is panmictic, the system's rate is used everywhere.
        """
        if len(self.areas) == 1 or len(advice.areas) == 1:
            return self.harvested_at(advice.system_harvest_rate, years=years)
        if len(self.areas) != len(advice.areas):
            raise InputError(
                f"The stock has {len(self.areas)} areas and the advice {len(advice.areas)}. Give both the "
                "same areas, or make one panmictic."
            )
        return self.harvested_at(advice.harvest_rate, years=years)

    def _arrays(self) -> tuple["Arrays", "Switches"]:
        from stssm.multi_area.population._projection import Arrays, Switches
        from stssm.multi_area.population.movement import Crowding, by_origin

        rates, rule = self._rates, self._crowding
        arrays = Arrays(
            life=self._life,
            recruits=self._recruits,
            steepness=self._steepness,
            selectivity=self._selectivity,
            fleet_shares=self._fleet_shares,
            movement=None if rates is None else by_origin(rates, self.structure, self._returning),
            crowding=None if rule is None else Crowding(rule.most, rule.shape, rule.midpoint),
            unfished=self._recruits[:, None] * survivorship(self._life.natural_mortality),
        )
        by_spawners = rule is not None and rule.measure == "spawning-biomass"
        return arrays, Switches(self._end_of_year, max(int(self.ages[0]), 1), by_spawners)

    def _solver(self, years: int) -> Any:
        from stssm.multi_area.population._reference import Solver

        return Solver(*self._arrays(), self.areas, whole_number(years, "years", minimum=2))

    def _by_area(self, name: str, array: np.ndarray) -> np.ndarray:
        require_shape(name, array, {"one number": (), "one an area": (len(self.areas),)})
        return np.broadcast_to(array, len(self.areas)).copy()

    def _by_area_and_age(self, name: str, array: np.ndarray) -> np.ndarray:
        shape = (len(self.areas), len(self.ages))
        require_shape(name, array, {"(age,)": shape[1:], "(area, age)": shape})
        return np.broadcast_to(array, shape).copy()

    def _mortality(self, value: ArrayLike) -> np.ndarray:
        array = number_array(value, "natural_mortality", positive=True)
        shape = (len(self.areas), len(self.ages))
        forms = {"one number": (), "(age,)": shape[1:], "(area, 1)": (shape[0], 1), "(area, age)": shape}
        require_shape("natural_mortality", array, forms)
        return np.broadcast_to(array, shape).copy()

    def _fleets(self, selectivity: ArrayLike, shares: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        selected = number_array(selectivity, "selectivity", minimum=0, maximum=1)
        if selected.ndim < 3:
            selected = self._by_area_and_age("selectivity", selected)[:, None, :]
        areas, fleets = len(self.areas), selected.shape[1]
        require_shape("selectivity", selected, {"(area, fleet, age)": (areas, fleets, len(self.ages))})
        split = number_array(
            np.full(fleets, 1 / fleets) if shares is None else shares, "fleet_shares", minimum=0, maximum=1
        )
        require_shape("fleet_shares", split, {"(fleet,)": (fleets,), "(area, fleet)": (areas, fleets)})
        return selected, np.broadcast_to(as_shares("fleet_shares", split), (areas, fleets)).copy()

    def _recruitment(
        self, recruits: ArrayLike, shares: ArrayLike | None, steepness: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        areas = len(self.areas)
        unfished = number_array(recruits, "recruits", minimum=0)
        if unfished.ndim == 0:
            split = number_array(
                np.full(areas, 1 / areas) if shares is None else shares, "recruit_shares", minimum=0
            )
            require_shape("recruit_shares", split, {"one an area": (areas,)})
            unfished = unfished * as_shares("recruit_shares", split)
        elif shares is not None:
            raise InputError(
                "recruits is given by area, so recruit_shares has no use. Leave one of them out."
            )
        unfished = self._by_area("recruits", unfished)
        populations = population_count(self.structure, areas)
        if not unfished.reshape(populations, -1).sum(axis=1).all():
            raise InputError("A population has no recruits. Give each a positive number.")
        slope = number_array(steepness, "steepness", minimum=0.201, maximum=1)
        require_shape("steepness", slope, {"one number": (), "one a population": (populations,)})
        return unfished, np.broadcast_to(slope, populations).copy()

    def _movement(self, movement: ArrayLike | None, larval: ArrayLike | None) -> np.ndarray:
        """(year or 1, from, to, age)"""
        square, ages = (len(self.areas),) * 2, len(self.ages)
        rates = number_array(
            np.eye(square[0]) if movement is None else movement, "movement", minimum=0, maximum=1
        )
        years = len(rates) if rates.ndim == 4 else 1
        forms = {
            "(from, to)": square,
            "(age, from, to)": (ages, *square),
            "(year, age, from, to)": (years, ages, *square),
            "(year, 1, from, to)": (years, 1, *square),
        }
        require_shape("movement", rates, forms)
        rates = np.broadcast_to(as_shares("movement", rates), (years, ages, *square)).copy()
        if self._end_of_year and (larval is not None or self.structure == "natal-return"):
            raise InputError(
                'Recruits do not move when movement_timing is "end", so larvae cannot disperse. Use "start".'
            )
        if larval is not None:
            drift = number_array(larval, "larval_movement", minimum=0, maximum=1)
            require_shape("larval_movement", drift, {"(from, to)": square})
            rates[:, 0] = as_shares("larval_movement", drift)
        return np.moveaxis(rates, 1, -1)

    def _density_rule(self, rule: DensityDependent, larval: ArrayLike | None) -> DensityDependent:
        if self.structure not in ("spatial-heterogeneity", "metapopulation") or larval is not None:
            raise InputError(
                "Density-dependent movement is the same for every fish in an area. Use it with the structure "
                "spatial-heterogeneity or metapopulation, and without larval_movement."
            )
        return DensityDependent(
            most=self._by_area("most", number_array(rule.most, "most", minimum=0, maximum=1)),
            shape=self._by_area("shape", number_array(rule.shape, "shape", minimum=1)),
            midpoint=self._by_area("midpoint", number_array(rule.midpoint, "midpoint", positive=True)),
            measure=choice(rule.measure, "measure", ("biomass", "spawning-biomass")),
        )


def _names(areas: int | Sequence[str], structure: str) -> tuple[str, ...]:
    listed: Any = areas if np.ndim(areas) else range(1, whole_number(areas, "areas", minimum=1) + 1)
    names = tuple(map(str, listed))
    if len(set(names)) < len(names):
        raise InputError(f"areas repeats a name: {', '.join(names)}. Name each area once.")
    if (len(names) == 1) != (structure == "panmictic") or not names:
        raise InputError(
            f"A {structure} stock cannot have {len(names)} area(s). A panmictic stock has one, and the other "
            "structures two or more."
        )
    return names

"""A model's checked data and assumptions as arrays: all that estimation needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stssm.biology import survivorship
from stssm.multi_area.inputs._options import TIME_VARYING, Movement, Penalties, Recruitment
from stssm.multi_area.population._life import Life, make_life, population_count, returning_by_age


@dataclass(frozen=True, kw_only=True, eq=False)
class Gears:
    """The fleets, or the surveys."""

    names: tuple[str, ...]
    totals: np.ndarray  # (year, area, gear): catch or index; 0 where there is none
    log_sd: np.ndarray  # (year, area, gear), positive everywhere
    ages: np.ndarray  # (year, area, gear, age), proportions
    sample_size: np.ndarray  # (year, area, gear); 0 where there are no ages
    known_selectivity: np.ndarray  # (gear, age); NaN where it is estimated
    selectivity_by_area: bool

    def describe(self) -> str:
        selectivity = "by area" if self.selectivity_by_area else "shared by the areas"
        samples = np.count_nonzero(self.sample_size)
        return f"{', '.join(self.names)}; {samples} age samples; selectivity {selectivity}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Surveys(Gears):
    timing: np.ndarray  # (gear,), share of the year
    in_numbers: np.ndarray  # (gear,), or else in weight
    catchability_by_area: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class TagData:
    """Tags released and recaptured. An age axis of length 1 stands for tags of unknown age."""

    years: np.ndarray  # (release,), counted from the model's first year
    released: np.ndarray  # (area, age, release)
    recaptured: np.ndarray  # (k, release area, recapture area, age, release)
    sample_size: np.ndarray  # (area, age, release); 0 where none were released
    reporting: np.ndarray  # (area,); NaN where it is estimated
    mixing: str = "complete"
    tagging_mortality: float = 0.0
    shedding: float = 0.0
    age_offset: bool = False

    def liberty_years(self, model_years: int) -> tuple[np.ndarray, np.ndarray]:
        """The model year of each (k, release), and whether the model reaches it."""
        years = self.years[None, :] + np.arange(len(self.recaptured))[:, None]
        return np.minimum(years, model_years - 1), years < model_years

    def of_unknown_age(self) -> "TagData":
        return replace(
            self,
            released=self.released.sum(axis=1, keepdims=True),
            recaptured=self.recaptured.sum(axis=3, keepdims=True),
            sample_size=self.sample_size.max(axis=1, keepdims=True),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    structure: str
    years: np.ndarray
    ages: np.ndarray
    areas: tuple[str, ...]
    weight: np.ndarray  # (area, age)
    maturity: np.ndarray
    natural_mortality: np.ndarray
    female_share: float
    spawning_time: float
    fleets: Gears
    surveys: Surveys
    tags: TagData | None
    movement: Movement
    recruitment: Recruitment
    penalties: Penalties | None  # None: random effects
    first_plus_group: bool = True  # false: the first year's last age is expected to be a single cohort

    @property
    def populations(self) -> int:
        return population_count(self.structure, len(self.areas))

    @property
    def end_of_year(self) -> bool:
        return self.movement.timing == "end"

    @cached_property
    def life(self) -> Life:
        return make_life(
            self.structure,
            weight=self.weight,
            maturity=self.maturity,
            natural_mortality=self.natural_mortality,
            female_share=self.female_share,
            spawning_time=self.spawning_time,
            spawning_migration=self.movement.spawning_migration,
            movement_timing=self.movement.timing,
        )

    @property
    def log_decay(self) -> np.ndarray:
        """Unfished log numbers per recruit, (area, age), about which the first year varies."""
        mortality = self.natural_mortality
        return np.log(survivorship(mortality)) if self.first_plus_group else mortality - mortality.cumsum(1)

    @property
    def returning(self) -> np.ndarray:
        rule = self.movement
        return returning_by_age(
            self.structure, self.ages, rule.spawning_migration, rule.return_age, rule.return_share
        )

    @property
    def period_of_year(self) -> np.ndarray:
        """Which set of movement rates each year uses; of length 1 if they all use the same."""
        if self.movement.form not in TIME_VARYING:
            return np.zeros(1, dtype=int)
        moving_years = np.maximum(np.arange(len(self.years)) - self.end_of_year, 0)
        return moving_years // (self.movement.block_years or 1)

    @property
    def group_starts(self) -> np.ndarray:
        """The first age of each group with movement rates of its own."""
        groups = self.movement.age_groups
        if isinstance(groups, str):
            # Recruits that never move have no rates to estimate.
            return np.delete(self.ages, 1) if self.end_of_year else self.ages
        return self.ages[:1] if groups is None else np.asarray(groups)

    @property
    def group_of_age(self) -> np.ndarray:
        """The movement group of each age; of length 1 if all ages move alike."""
        if len(self.group_starts) == 1:
            return np.zeros(1, dtype=int)
        return np.searchsorted(self.group_starts, self.ages, side="right") - 1

    @property
    def open_routes(self) -> np.ndarray:
        """(from, to): where a fish can go other than by staying."""
        routes = ~np.eye(len(self.areas), dtype=bool)
        for source, destination in self.movement.closed_routes:
            routes[self.areas.index(str(source)), self.areas.index(str(destination))] = False
        return routes

    def facts(self) -> dict[str, str]:
        """The model in a few labelled lines."""
        rule, curve, tags = self.movement, self.recruitment.steepness, self.tags
        groups = len(self.group_starts)
        facts = {
            "Structure": self.structure,
            "Estimation": "penalised" if self.penalties else "random effects",
            "Areas": ", ".join(self.areas),
            "Years": f"{self.years[0]} to {self.years[-1]}",
            "Ages": f"{self.ages[0]} to {self.ages[-1]}+",
            "Fleets": self.fleets.describe(),
            "Surveys": self.surveys.describe(),
            "Recruitment": "about a mean" if curve is None else f"Beverton-Holt with steepness {curve:g}",
            "Movement": rule.form + f", in {groups} age groups" * (groups > 1),
            "Tags": "none",
        }
        if tags is not None:
            facts["Tags"] = (
                f"{tags.released.sum():,.0f} of {'known' if tags.released.shape[1] > 1 else 'unknown'} age "
                f"released in {len(tags.years)} years, {tags.recaptured.sum():,.0f} recaptured"
            )
        return facts

"""Simulated observations of a `System`: catches, indices, ages and tags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from stssm._base.errors import InputError
from stssm.io.tables import number, number_array, whole_number
from stssm.multi_area.inputs._problem import Gears, Surveys, TagData
from stssm.multi_area.population import _dynamics as dynamics
from stssm.multi_area.population._projection import Projection
from stssm.multi_area.population._system import System
from stssm.multi_area.population._tags import recapture_chances

_TAGS_PER_COST = 5000.0
_chances = jax.jit(recapture_chances, static_argnames=("end_of_year", "age_offset"))


@dataclass(frozen=True, kw_only=True, eq=False)
class TagDesign:
    """A plan to release `tags` fish in each of `years` (the first is 1), in step with the last survey.

    `areas` (the first is 1) limits where. `tags` may instead be (release year, area). Recaptures are
    followed for `life` years. `discount` is the share of the cost saved, as by tagging on other cruises.
    """

    years: Sequence[int]
    tags: ArrayLike = 5000.0
    areas: Sequence[int] | None = None
    life: int = 5
    discount: float = 0.0

    def __post_init__(self) -> None:
        years = [whole_number(year, "years", minimum=1) for year in self.years]
        if not years or len(set(years)) < len(years):
            raise InputError(f"The release years are {years}. Give at least one, and each once.")
        whole_number(self.life, "life", minimum=1)
        number(self.discount, "discount", minimum=0, maximum=1)

    def cost(self, areas: int) -> float:
        """Areas visited times thousands of tags over five, summed over years: 1 for 5000 tags in one area."""
        numbers = self.releases(np.ones((len(self.years), areas, 1))).sum(axis=1)
        return float((numbers > 0).sum(axis=0) @ numbers.sum(axis=0) / _TAGS_PER_COST * (1 - self.discount))

    def releases(self, found: np.ndarray) -> np.ndarray:
        """Numbers (area, age, release) in proportion to `found`, (release, area, age)."""
        tags, count = number_array(self.tags, "tags", minimum=0), found.shape[1]
        if self.areas is not None:
            chosen = [whole_number(area, "areas", minimum=1, maximum=count) for area in self.areas]
            found = found * np.isin(np.arange(1, count + 1), chosen)[None, :, None]
        if tags.shape not in ((), found.shape[:2]):
            raise InputError(f"tags has shape {tags.shape}. Give one number, or (release year, area).")
        totals = found.sum(axis=2 if tags.ndim else (1, 2), keepdims=True)
        return (tags[..., None] * found / np.where(totals > 0, totals, 1.0)).transpose(1, 2, 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sampling:
    """The surveys, and the precision of each kind of data."""

    survey_selectivity: np.ndarray  # (area, survey, age)
    catchability: np.ndarray  # (area, survey)
    survey_timing: np.ndarray  # (survey,)
    reporting: np.ndarray  # (area,)
    catch_sd: float = 0.05
    index_sd: float = 0.2
    catch_sample: int = 150
    survey_sample: int = 150
    tag_sample: int = 200


@dataclass(frozen=True, eq=False)
class ObservedStock:
    """A projected system and the way that it is observed."""

    system: System
    path: Projection
    sampling: Sampling

    @cached_property
    def fishing_at_age(self) -> np.ndarray:
        """Fishing mortality, (year, area, age)."""
        return dynamics.fishing_at_age(self.path.fishing, self.system._selectivity).sum(axis=2)

    @cached_property
    def surveyed(self) -> tuple[np.ndarray, np.ndarray]:
        """Numbers (year, area, survey, age) and the index in weight, (year, area, survey)."""
        life, plan = self.system._life, self.sampling
        shares = dynamics.survey_shares(
            life, self.fishing_at_age, plan.survey_selectivity, plan.survey_timing
        )
        numbers, index = dynamics.taken(life, self.path.numbers, shares * plan.catchability[None, ..., None])
        return np.asarray(numbers), np.asarray(index)

    def observe(self, rng: np.random.Generator) -> tuple[Gears, Surveys]:
        plan, (numbers, index) = self.sampling, self.surveyed
        draw = partial(_gear, rng)
        fleets = draw(self.path.catch, plan.catch_sd, self.path.catch_at_age, plan.catch_sample)
        surveys = draw(index, plan.index_sd, numbers, plan.survey_sample)
        in_numbers = np.zeros(index.shape[2], dtype=bool)
        return Gears(**fleets), Surveys(
            **surveys, timing=plan.survey_timing, in_numbers=in_numbers, catchability_by_area=True
        )

    def expected_tags(
        self,
        design: TagDesign,
        *,
        aged: bool = True,
        age_offset: bool = False,
        unmixed_fishing: np.ndarray | None = None,
        unmixed_residency: np.ndarray | None = None,
    ) -> TagData:
        """Releases and their expected recaptures. Tags without age are fully selected and follow biomass."""
        path, years = self.path, np.sort(design.years) - 1
        if years.max() >= len(path.fishing):
            raise InputError(
                f"Tags are released in year {years.max() + 1} of {len(path.fishing)}. Go earlier."
            )
        numbers, index = self.surveyed
        released = design.releases(numbers[years, :, -1] if aged else index[years, :, -1:])
        liberty = years[None, :] + np.arange(design.life)[:, None]
        window, ages = np.minimum(liberty, len(path.fishing) - 1), slice(None) if aged else slice(-1, None)
        fishing = self.fishing_at_age if aged else path.fishing.sum(axis=2, keepdims=True)
        chances = _chances(
            fishing=np.moveaxis(fishing[window] * (liberty == window)[..., None, None], 1, -1),
            natural_mortality=self.system._life.natural_mortality[:, ages],
            movement=None if path.movement is None else np.moveaxis(path.movement[window][..., ages], 1, -1),
            reporting=np.repeat(self.sampling.reporting[:, None], len(years), axis=1),
            end_of_year=self.system._end_of_year,
            first_fishing=unmixed_fishing,
            first_residency=unmixed_residency,
            age_offset=age_offset,
        )
        return TagData(
            years=years,
            released=released,
            recaptured=np.asarray(chances) * released[None, :, None],
            sample_size=(released > 0) * float(self.sampling.tag_sample),
            reporting=self.sampling.reporting,
            age_offset=age_offset,
        )


def observe_tags(expected: TagData, rng: np.random.Generator) -> TagData:
    """A draw of recaptures. Each cohort's fates are multinomial at its sample size."""
    released = expected.released[None, :, None]
    chances = (expected.recaptured / np.where(released > 0, released, 1.0)).transpose(1, 3, 4, 0, 2)
    cells = chances.reshape(*chances.shape[:3], -1)
    fates = np.concatenate([cells, 1 - cells.sum(axis=-1, keepdims=True)], axis=-1)
    sizes = np.maximum(np.round(expected.sample_size), 1).astype(int)
    seen = (rng.multinomial(sizes, fates) / sizes[..., None])[..., :-1].reshape(chances.shape)
    return replace(expected, recaptured=seen.transpose(3, 0, 4, 1, 2) * released)


def _gear(
    rng: np.random.Generator, totals: np.ndarray, sd: float, numbers: np.ndarray, sample: int
) -> dict[str, Any]:
    gears, ages = numbers.shape[2:]
    present = numbers.sum(axis=-1, keepdims=True)
    noise = np.exp(sd * rng.standard_normal(totals.shape) - sd**2 / 2)
    sizes = sample * (present[..., 0] > 0)
    return {
        "names": tuple(str(gear + 1) for gear in range(gears)),
        "totals": totals * noise,
        "log_sd": np.full(totals.shape, sd),
        "ages": rng.multinomial(sizes, numbers / np.where(present > 0, present, 1.0)) / sample,
        "sample_size": sizes.astype(float),
        "known_selectivity": np.full((gears, ages), np.nan),
        "selectivity_by_area": True,
    }

"""A size-structured stock after every check, as plain arrays: what the likelihoods are built from.

Axes: `year` runs over every year from first to last, surveyed or not. A `state` is a reachable
combination of sex, maturity and size class. Positions are in km, densities in numbers per km2.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm.io.tables import group_rows

if TYPE_CHECKING:
    from stssm.space import Mesh


def _in_order(same: np.ndarray) -> np.ndarray:
    """Number the groups of an equivalence, (state, state), by their first members."""
    return np.unique(same.argmax(axis=1), return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class LifeHistory:
    size_edges: np.ndarray  # (size + 1,)
    size: np.ndarray  # (state,) index of the class
    sex: np.ndarray  # (state,) "male", "female" or "all"
    maturity: np.ndarray  # (state,) "immature", "mature" or "all"
    transition: np.ndarray  # (state to, state from), applied to survivors
    recruit_share: np.ndarray  # (state,), sums to 1
    custom: Callable[[Any, Any], Any] | None  # (survivors by state, recruits) -> next year's states
    natural_mortality: np.ndarray  # (year, state)
    mortality_log_sd: float | None  # prior sd of a log multiplier; None: mortality is known
    mortality_by: tuple[str, ...]  # the multiplier varies by any of "size", "year" and "maturity"
    pulse: float | None  # share of the year before a pulse fishery; None: Baranov
    weight: np.ndarray | None  # (state,) kg
    spawning_share: np.ndarray | None  # (state,) share that is mature
    mortality_years: tuple[int, ...] = ()  # calendar years whose mortality has multipliers of its own
    growth_log_sd: float | None = None  # prior sd of a change in the mean increment; None: growth is known
    maturity_logit_sd: float | None = None  # the same for the log odds of a terminal molt
    molts: np.ndarray | None = None  # (size to, state from) counts of measured increments

    @property
    def midpoints(self) -> np.ndarray:
        return (self.size_edges[1:] + self.size_edges[:-1]) / 2

    @property
    def pairs(self) -> np.ndarray:
        """For each state, an index that it shares with the other maturity of its sex and class."""
        return _in_order((self.sex[:, None] == self.sex) & (self.size[:, None] == self.size))


@dataclass(frozen=True, eq=False)
class SurveyData:
    """Rows are sorted by tow and category, and tows by year and position."""

    family: str
    group_size: np.ndarray | None  # (category,); None: estimated
    catchability: np.ndarray  # (size,)
    catchability_log_sd: np.ndarray | None  # (size,) prior sd, 0 where known; None: all known
    category_states: np.ndarray  # (category, state) true where the category counts the state
    category_size: np.ndarray  # (category,) index of the class
    category_label: tuple[str, ...]
    tow_year: np.ndarray  # (tow,) index of the year
    tow_position: np.ndarray  # (tow, 2)
    tow_swept: np.ndarray  # (tow,) km2
    tow_vertices: np.ndarray  # (tow, 1 or 3)
    tow_weights: np.ndarray  # (tow, 1 or 3), rows sum to 1
    tow: np.ndarray  # (row,)
    category: np.ndarray  # (row,)
    number: np.ndarray  # (row,)
    name: str = "survey"
    time: float = 0.0  # share of the year before the survey
    catchability_given: bool = True
    tow_gear: np.ndarray | None = None  # (tow,) index of its vessel or period; None: all tows are alike
    gear_label: tuple[str, ...] = ()
    gear_log_sd: float = 0.5  # prior sd of a gear's log catchability, relative to the latest gear's


@dataclass(frozen=True, eq=False)
class CatchData:
    """A `region` is a set of knots that some catch row covers.

    A fishing `unit` is a set of knots that no region splits: it has one log f a year.
    Catch by position makes each knot a region and a unit.
    """

    region_vertices: np.ndarray  # (region, vertex) boolean
    region_label: tuple[str, ...]
    unit: np.ndarray  # (vertex,) index of the unit, -1 where never fished
    is_open: np.ndarray  # (year, unit) false where f is exactly 0: closed, or all catch reported as 0
    effort: np.ndarray  # (year, vertex) relative f, with an area-weighted mean of 1 in each unit
    field: bool  # estimate a persistent smooth field in log f as well
    vulnerable: np.ndarray  # (state,) false for females, and for classes whose catch is always 0
    log_sd: float | None  # None: estimated
    selectivity: tuple[float, float] | None  # (l50, slope); None: estimated
    discarding: bool  # whether part of the catch is thrown back
    retention: tuple[float, float] | None  # (l50, slope); None: estimated if discarding
    handling_mortality: float
    # Rows, only for open years, and for vulnerable classes. A missing catch has no row.
    year: np.ndarray  # (row,) index of the year
    region: np.ndarray  # (row,)
    size: np.ndarray  # (row,) index of the class, or -1 for a total weight over classes
    discarded: np.ndarray  # (row,) true for discards, false for landings
    amount: np.ndarray  # (row,) numbers or kg; 0 in an open year means "below what gets reported"
    name: str = "fishery"
    bycatch: bool = False  # advice holds such a fleet at its recent fishing
    total_log_sd: float | None = None  # holds each year's landings where `log_sd` is estimated
    local_selectivity: bool | None = False  # units depart from the curve; None: where the data allow
    # (region,) km2 of the ground nearest to a knot, over the knot's own; NaN for a catch without a position
    ground: np.ndarray | None = None

    @property
    def reported_per_taken(self) -> np.ndarray:
        """(row,) the catch that was reported around a knot, for each one that is taken from its area.

        The two have the same catch per km2, but for a factor that keeps each year's total of a class.
        """
        factor = np.ones(len(self.amount))
        if self.ground is not None and (placed := np.isfinite(self.ground[self.region])).any():
            ground, amount = self.ground[self.region[placed]], self.amount[placed]
            total, _ = group_rows(self.year[placed], self.size[placed], self.discarded[placed])
            taken, reported = np.bincount(total, amount / ground), np.bincount(total, amount)
            keeping = np.divide(taken, reported, out=np.ones(len(taken)), where=reported > 0)
            factor[placed] = ground * keeping[total]
        return factor


@dataclass(frozen=True, eq=False)
class ProcessSettings:
    covariance: str  # "full", "factor", "ar1" or "diagonal"
    factors: int | None
    recruitment: str  # "field" or "published"
    anisotropy: bool
    movement: bool
    movement_rate: float | None  # diffusion coefficient, km2 a year; None: estimated if `movement`
    recruitment_covariates: dict[str, np.ndarray]  # name -> (year, vertex), standardised
    density_covariates: dict[str, np.ndarray]
    boundary: str = "ring"  # or "reflecting"
    maturity: str = "estimated"  # or "tracked"
    fidelity: float | None = None  # of the two-scale model's map; None: estimated
    lasting_error: bool = True  # of the two-scale model
    mature_contrast: bool = False  # is estimated for the first year; false only in a fit saved without it


@dataclass(frozen=True, eq=False)
class Stock:
    years: np.ndarray
    mesh: Mesh
    life: LifeHistory
    survey: SurveyData
    catch: CatchData | None
    process: ProcessSettings
    penalties: bool
    notes: tuple[str, ...]  # what was merged, filled in or assumed on reading; shown in the report
    reml: bool = False
    shared: dict[str, np.ndarray] = field(default_factory=dict)  # parameter -> a label for each element
    other_surveys: tuple[SurveyData, ...] = ()
    other_catches: tuple[CatchData, ...] = ()

    @property
    def surveys(self) -> tuple[SurveyData, ...]:
        return (self.survey, *self.other_surveys)

    @property
    def catches(self) -> tuple[CatchData, ...]:
        """One for each fleet."""
        return () if self.catch is None else (self.catch, *self.other_catches)

    def observed_by(self, surveys: Sequence[SurveyData], catches: Sequence[CatchData]) -> Stock:
        return replace(
            self,
            survey=surveys[0],
            other_surveys=tuple(surveys[1:]),
            catch=catches[0] if catches else None,
            other_catches=tuple(catches[1:]),
        )

    @property
    def is_site(self) -> np.ndarray:
        """(vertex,) whether its densities are modelled."""
        return (self.mesh.area > 0) | (self.process.boundary == "ring")

    @property
    def sites(self) -> np.ndarray:
        return np.flatnonzero(self.is_site)

    @property
    def error_groups(self) -> np.ndarray:
        """For each state, its group: states that the survey only ever sees summed share their errors.

        With errors of their own, either could explain a large catch. The inner problem then has several
        modes, and the Laplace approximation breaks down between them.
        """
        counted = self.survey.category_states
        same = (counted[:, :, None] == counted[:, None, :]).all(axis=0) & counted.any(axis=0)
        return _in_order(same | np.eye(len(same), dtype=bool))

"""What a fitted model of a size-structured stock hands over, and every output is derived from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from stssm._base.linearised import Linearised

if TYPE_CHECKING:
    from stssm.laplace.extend import Estimate, Posterior
    from stssm.size_structured.inputs import SurveyData

_Found = TypeVar("_Found", bound="Estimate")


class FittedSurvey(NamedTuple):
    """A survey whose totals have errors of their own, and whose tows are fitted by band of sizes."""

    totals: Linearised  # (year, category) over the whole domain, with those errors
    correction: np.ndarray  # (year, category) the factor that corrects their bias
    steady: np.ndarray  # (year, category) the totals without that year's error
    at_tows: np.ndarray  # (year, category) the mean density at that year's tows
    expected: Callable[[SurveyData], Linearised]  # (row,) the catch of any tows of this survey
    banded: Callable[[SurveyData], tuple[SurveyData, np.ndarray]]  # by band, and where each row went
    log_dispersion: np.ndarray  # (band,)
    log_shape: np.ndarray  # (band,)


class FittedFleet(NamedTuple):
    """The (row,) prediction of each reported catch, and the residual of the total that it is part of."""

    predicted: np.ndarray
    residual: np.ndarray
    log_sd: float


@dataclass(frozen=True, eq=False)
class Population(Generic[_Found]):
    """A fitted stock in numbers per km2, with Jacobians by the engine's whole vector x.

    A `site` is a vertex of the mesh or, in a spatially-implicit model, the whole domain.
    """

    optimum: _Found  # an Optimum, with its verdict, unless the fit was restored from a file
    density: Linearised  # (year, site, state), at the start of the year
    corrected: np.ndarray  # (year, site, state), the density with the epsilon bias correction
    recruits: Linearised  # (year, site)
    mortality: Linearised  # (year, state)
    catchability: Linearised  # (size,)
    foreseen: np.ndarray  # (year - 1, state) numbers that the dynamics alone make of the year before
    landed: Linearised | None = None  # (year, site, state)
    discarded: Linearised | None = None  # (year, site, state), alive or dead
    # Only a spatial model has these.
    fishing: np.ndarray | None = None  # (year, site), fully selected
    log_dispersion: np.ndarray | None = None  # (category,), as the survey's family takes it
    log_shape: np.ndarray | None = None  # (category,)
    # Only the two-scale model has these.
    extended: Any = None  # takes the posterior's place, since the Jacobians are by more than x
    killed: Linearised | None = None  # (year, site, state), by all fleets
    visibility: Linearised | None = None  # (year, state) the first survey's total over the stock's
    visibility_corrected: np.ndarray | None = None  # (year, state) the same for the corrected totals
    lasting: tuple[float, float] | None = None  # mortality and growth with that error, over the given
    surveys: tuple[FittedSurvey, ...] = ()
    fleets: tuple[FittedFleet, ...] = ()

    @property
    def posterior(self) -> Posterior:
        return self.extended or self.optimum.posterior

    @property
    def is_spatial(self) -> bool:
        return self.density.value.shape[1] > 1

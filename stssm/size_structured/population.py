"""What a fitted model of a size-structured stock hands over, and every output is derived from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from stssm._base.linearised import Linearised

if TYPE_CHECKING:
    from stssm.laplace.extend import Estimate, Posterior

_Found = TypeVar("_Found", bound="Estimate")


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
    landed: Linearised | None = None  # (year, site, state)
    discarded: Linearised | None = None  # (year, site, state), alive or dead
    # Only a spatial model has these.
    fishing: np.ndarray | None = None  # (year, site), fully selected
    log_dispersion: np.ndarray | None = None  # (category,), as the survey's family takes it
    log_shape: np.ndarray | None = None  # (category,)

    @property
    def posterior(self) -> Posterior:
        return self.optimum.posterior

    @property
    def is_spatial(self) -> bool:
        return self.density.value.shape[1] > 1

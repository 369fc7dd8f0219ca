"""What a fitted model of a size-structured stock hands over, and every output is derived from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stssm.laplace._inference.linear import Linearised

if TYPE_CHECKING:
    from stssm.laplace._search.optimise import Optimum


@dataclass(frozen=True, eq=False)
class Population:
    """Amounts are numbers per km2, and Jacobians are by the engine's whole vector x.

    A `site` is a vertex of the mesh or, in a spatially-implicit model, the whole domain.
    """

    optimum: Optimum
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
    def is_spatial(self) -> bool:
        return self.density.value.shape[1] > 1

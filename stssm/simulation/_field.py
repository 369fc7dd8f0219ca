"""Gaussian random fields on a grid of any size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stssm._base.errors import InputError
from stssm.simulation._grid import Grid

_NODES_PER_SCALE = 2.5
_MARGIN = 2.2  # scales
_MOST_NODES = 2_000


@dataclass(frozen=True, kw_only=True)
class Field:
    """A Gaussian field with covariance sd^2 exp(-(distance / scale)^2), distance in "km" or "degrees".

    `persistence` is the correlation between one year's field and the next.
    """

    sd: float
    scale: float
    unit: str = "km"
    persistence: float = 0.0

    def __post_init__(self) -> None:
        if not (self.sd >= 0 and self.scale > 0 and 0 <= self.persistence <= 1):
            raise InputError(f"{self} needs an sd from 0 up, a positive scale and a persistence from 0 to 1.")
        if self.unit not in ("km", "degrees"):
            raise InputError(f'The unit of a field is {self.unit!r}. Use "km" or "degrees".')

    def years(self, grid: Grid, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """An endless series of (cell,) fields.

        White noise on a lattice, smoothed with exp(-2 (distance / scale)^2), has the covariance wanted to
        six digits. That kernel is a product over the two axes, so no (cell, cell) matrix is needed.
        """
        across, along = map(self._kernel, (grid.position if self.unit == "km" else grid.degrees).T)
        noise = rng.normal(size=(across.shape[1], along.shape[1]))
        while True:
            yield self.sd * np.einsum("cj,cj->c", across @ noise, along)
            fresh = rng.normal(size=noise.shape)
            noise = self.persistence * noise + np.sqrt(1 - self.persistence**2) * fresh

    def _kernel(self, coordinate: np.ndarray) -> np.ndarray:
        """(cell, node) weights whose squares sum to 1."""
        scaled = (coordinate - coordinate.min()) / self.scale
        if scaled.max() * _NODES_PER_SCALE > _MOST_NODES:
            raise InputError(
                f"A field's scale of {self.scale:g} {self.unit} is tiny for a grid {np.ptp(coordinate):g} "
                f"{self.unit} across. Check its unit, or raise it."
            )
        nodes = np.arange(-_MARGIN, scaled.max() + _MARGIN, 1 / _NODES_PER_SCALE)
        exponent = 2 * (scaled[:, None] - nodes[None, :]) ** 2
        weights = np.where(exponent < 40, np.exp(-np.minimum(exponent, 40)), 0.0)
        return weights / np.linalg.norm(weights, axis=1, keepdims=True)

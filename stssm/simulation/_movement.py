"""Diffusion and drift between the cells of a grid."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass

import numpy as np
from scipy import sparse

from stssm._base.errors import InputError
from stssm.simulation._grid import Grid

_LEFT_OUT = 1e-14
_MOST_JUMPS = 200.0  # expected in one stage, so that exp(-jumps) does not underflow


@dataclass(frozen=True, kw_only=True)
class Movement:
    """Yearly rates across each edge of a cell. Equal rates give diffusion, and unequal ones drift.

    On squares of area a, a rate of D / a in every direction is diffusion with coefficient D.
    """

    east: float = 0.0
    north: float = 0.0
    west: float = 0.0
    south: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= rate < math.inf for rate in asdict(self).values()):
            raise InputError(f"{self} has a rate that is negative or not finite. Give rates from 0 up.")

    @classmethod
    def diffusion(cls, outflow: float) -> Movement:
        """The same rate in every direction, `outflow` in all."""
        return cls(east=outflow / 4, north=outflow / 4, west=outflow / 4, south=outflow / 4)

    def rates(self, grid: Grid) -> sparse.csr_array:
        """The (cell to, cell from) rates for numbers. Columns sum to 0: nothing leaves the grid."""
        count = len(grid.area)
        flow = sparse.csr_array((count, count))
        for direction, (origin, target) in grid.neighbours().items():
            # Fewer enter a part of a cell, so that diffusion leaves an even density even.
            room = np.minimum(grid.area[target] / grid.area[origin], 1.0)
            flow += sparse.csr_array((getattr(self, direction) * room, (target, origin)), shape=flow.shape)
        return (flow - sparse.diags_array(flow.sum(axis=0))).tocsr()


def move(rates: sparse.csr_array, numbers: np.ndarray) -> np.ndarray:
    """exp(rates) @ numbers, as a Poisson mixture of jumps: sparse, exact and never negative."""
    fastest = float(-rates.diagonal().min())
    if fastest <= 0:
        return numbers
    jump = sparse.eye_array(rates.shape[0], format="csr") + rates / fastest
    stages = math.ceil(fastest / _MOST_JUMPS)
    expected = fastest / stages
    for _ in range(stages):
        jumps, chance, after_jumps = 0, math.exp(-expected), numbers
        numbers = chance * after_jumps
        while jumps < expected or chance > _LEFT_OUT:
            jumps += 1
            chance, after_jumps = chance * expected / jumps, jump @ after_jumps
            numbers += chance * after_jumps
    return numbers

"""Linear finite elements on a triangulation: the matrices of the SPDE approximation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_RANGE_ON_LAND = 0.1  # as a share of that in the water


@dataclass(frozen=True, eq=False)
class FiniteElements:
    """The matrices of a triangulation, which `laplace.spde` takes whole.

    All four share one pattern, with zeros stored, so their `.data` arrays line up.
    Under a diffusion tensor H, the stiffness is H[0, 0] xx + H[0, 1] xy + H[1, 1] yy.
    """

    mass: np.ndarray  # (vertex,) lumped: a third of the area of the triangles that meet there
    stiffness: csr_array  # xx + yy
    xx: csr_array  # integrals of d/dx of one basis function times d/dx of another
    xy: csr_array  # both mixed terms, summed
    yy: csr_array
    noise: np.ndarray  # (vertex,) the variance of the SPDE's noise: `mass`, but nearly none comes from land


def opposite_sides(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The side that faces each corner, as a vector: (triangle, corner, 2)."""
    corners = vertices[triangles]
    return np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)


def triangle_areas(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    sides = opposite_sides(vertices, triangles)
    return np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2


def smallest_angles(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Each triangle's sharpest corner, in degrees; it lies between the two longest sides."""
    lengths = np.sort(np.linalg.norm(opposite_sides(vertices, triangles), axis=2), axis=1)
    product = np.maximum(lengths[:, 1] * lengths[:, 2], np.finfo(float).tiny)
    return np.degrees(np.arcsin(np.minimum(2 * triangle_areas(vertices, triangles) / product, 1)))


def lumped_mass(vertices: np.ndarray, triangles: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    thirds = np.repeat(weights * triangle_areas(vertices, triangles) / 3, 3)
    return np.bincount(triangles.ravel(), thirds, minlength=len(vertices))


def finite_elements(vertices: ArrayLike, triangles: ArrayLike) -> FiniteElements:
    """Mass and stiffness for (vertex, 2) positions and (triangle, 3) indices from 0, in any orientation."""
    return barrier_elements(
        np.asarray(vertices, dtype=float), np.asarray(triangles, dtype=np.int64), 0, False
    )


def barrier_elements(
    points: np.ndarray, corners: np.ndarray, land: np.ndarray | float, blocked: np.ndarray | bool
) -> FiniteElements:
    """The elements of a field whose range is far shorter on land.

    `land` is each triangle's share of land. One that is `blocked` passes on as little as if all were land.
    """
    from scipy.sparse import csr_array

    count, weight = len(points), 1 - land * (1 - _RANGE_ON_LAND**2)
    conductance = np.where(blocked, _RANGE_ON_LAND**2, weight)
    # A basis function's gradient is the facing side turned a quarter, over twice the area.
    scale = np.sqrt(4 * triangle_areas(points, corners) / conductance)
    sides = opposite_sides(points, corners) / scale[:, None, None]
    along_x, along_y = -sides[:, :, 1], sides[:, :, 0]
    pairs, slot = np.unique((corners[:, :, None] * count + corners[:, None, :]).ravel(), return_inverse=True)
    row_starts = np.searchsorted(pairs, np.arange(count + 1) * count)

    def assemble(*products: tuple[np.ndarray, np.ndarray]) -> csr_array:
        local = sum(left[:, :, None] * right[:, None, :] for left, right in products)
        return csr_array((np.bincount(slot, np.ravel(local)), pairs % count, row_starts), (count, count))

    return FiniteElements(
        mass=lumped_mass(points, corners),
        stiffness=assemble((along_x, along_x), (along_y, along_y)),
        xx=assemble((along_x, along_x)),
        xy=assemble((along_x, along_y), (along_y, along_x)),
        yy=assemble((along_y, along_y)),
        noise=lumped_mass(points, corners, weight),
    )

"""Random movement between knots, by finite volumes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stssm.space._mesh import Mesh

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SAMPLES = 64
_REACH = 0.72  # of a square's side: just past its corner


def diffusion(mesh: Mesh) -> csr_array:
    """The (vertex, vertex) rates R in d density / dt = D R density, for a coefficient D in km2 a year.

    The flow between neighbouring knots is D x border length x difference in density / distance. Numbers
    are conserved (area @ R = 0), an even density stays even (R @ 1 = 0), and nothing crosses land or
    reaches a vertex that is no knot.
    """
    from scipy.sparse import coo_array, diags_array

    pairs, length = _borders(mesh)
    if mesh.land is not None:
        length = length * ~mesh.land.separates(mesh.vertices[pairs[:, 0]], mesh.vertices[pairs[:, 1]])
    one, other = pairs[length > 0].T
    conductance = length[length > 0] / np.linalg.norm(mesh.vertices[one] - mesh.vertices[other], axis=1)
    count = len(mesh.vertices)
    flow = coo_array((np.tile(conductance, 2), (np.r_[one, other], np.r_[other, one])), shape=(count, count))
    per_area = np.divide(1, mesh.area, out=np.zeros(count), where=mesh.area > 0)
    return (diags_array(per_area) @ (flow - diags_array(flow.sum(axis=1)))).tocsr()


def _borders(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The (pair, 2) neighbouring knots, and the length of their Voronoi border inside the domain."""
    from scipy.spatial import KDTree, Voronoi

    knots = mesh.vertices[mesh.knots]
    span = max(np.ptp(knots, axis=0).max(), np.sqrt(mesh.area.sum()))
    # Four distant points close every border between knots.
    frame = knots.mean(axis=0) + 10 * span * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    diagram = Voronoi(np.vstack([knots, frame]))
    between_knots = (diagram.ridge_points < len(knots)).all(axis=1)
    pairs = mesh.knots[diagram.ridge_points[between_knots]]
    ends = diagram.vertices[np.array(diagram.ridge_vertices)[between_knots]]  # (pair, end, 2)

    first, second = mesh.vertices[pairs[:, 0]], mesh.vertices[pairs[:, 1]]
    middle, distance = (first + second) / 2, np.linalg.norm(second - first, axis=1)
    along = (second - first)[:, ::-1] * [1, -1] / distance[:, None]
    width = np.sqrt(mesh.area[pairs].mean(axis=1))
    if mesh.cells is None:  # each knot's domain is taken to be a disc around it
        reach = np.sqrt(np.maximum((_REACH * width) ** 2 - distance**2 / 4, (width / 4) ** 2))
        reach[distance > 2 * width] = 0
    else:
        reach = 2 * width
    offsets = np.einsum("pex,px->pe", ends - middle[:, None], along)
    start, stop = np.sort(np.clip(offsets, -reach[:, None], reach[:, None]), axis=1).T
    if mesh.cells is None:
        return pairs, stop - start
    steps = start[:, None] + (stop - start)[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    gap, cell = KDTree(mesh.cells.position).query(middle[:, None] + steps[:, :, None] * along[:, None])
    side = np.sqrt(np.maximum(mesh.cells.area, np.median(mesh.cells.area)))
    return pairs, (stop - start) * (gap <= _REACH * side[cell]).mean(axis=1)

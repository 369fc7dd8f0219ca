"""Finding points on a mesh."""

import numpy as np

_ON_EDGE = 1e-3  # in shares of a triangle: positions on an edge are often written with few digits
_PAIRS_BY_BRUTE_FORCE = 4_000_000


def nearest_point(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each of the (point, 2) positions, the index of the closest target."""
    if len(points) * len(targets) > _PAIRS_BY_BRUTE_FORCE:
        from scipy.spatial import KDTree

        return KDTree(targets).query(points)[1]
    east, north = (points[:, axis, None] - targets[None, :, axis] for axis in (0, 1))
    return (east * east + north * north).argmin(axis=1)


def barycentric(
    points: np.ndarray, vertices: np.ndarray, triangles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's triangle, -1 outside the mesh, and its (point, 3) weights on that triangle's corners."""
    order = np.argsort(points[:, 0])
    east = points[order, 0]
    found, weights = np.full(len(points), -1), np.zeros((len(points), 3))
    depth = np.full(len(points), -_ON_EDGE)
    corners = vertices[triangles]
    margin = 2 * _ON_EDGE * np.ptp(corners, axis=1)
    low, high = corners.min(axis=1) - margin, corners.max(axis=1) + margin
    starts, stops = np.searchsorted(east, low[:, 0]), np.searchsorted(east, high[:, 0], side="right")
    to_local = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    for triangle in np.flatnonzero(stops > starts):
        near = order[starts[triangle] : stops[triangle]]
        near = near[(points[near, 1] >= low[triangle, 1]) & (points[near, 1] <= high[triangle, 1])]
        # A matrix product would round a point's weights differently with the number of its neighbours.
        local = ((points[near] - corners[triangle, 0])[:, :, None] * to_local[triangle]).sum(axis=1)
        shares = np.column_stack([1 - local.sum(axis=1), local])
        deeper = shares.min(axis=1) > depth[near]
        near, shares = near[deeper], shares[deeper]
        found[near], depth[near] = triangle, shares.min(axis=1)
        weights[near] = np.maximum(shares, 0)
    return found, weights


def is_stray(positions: np.ndarray) -> np.ndarray:
    """The odd position that lies far beyond all others."""
    reach = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    return reach > 6 * np.quantile(reach, 0.95)

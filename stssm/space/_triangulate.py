"""Knots that share a domain evenly, and a triangulation around them with few other vertices."""

import numpy as np

SMALLEST_ANGLE = 18.0
_RING_PER_ROOT_KNOT = 2.5
_RING_OFFSETS = (0.2, 0.18, 0.16, 0.14, 0.12)  # as shares of the domain's diameter
_MERGE_WITHIN = 0.25  # of the usual distance between knots
_MAX_LLOYD_STEPS = 60
_CELLS_PER_KNOT = 60


def place_knots(cells: np.ndarray, area: np.ndarray, count: int) -> np.ndarray:
    """Area-weighted k-means with no randomness. `cells` come sorted, so row order cannot matter.

    Fewer than `count` knots come back if there are not that many distinct places.
    """
    from scipy.spatial import KDTree

    spacing = min(np.sqrt(area.sum()), np.ptp(cells, axis=0).max()) / np.sqrt(count)
    cells, area = _coarsen(cells, area, count, spacing)
    knots = _bisect(cells, area, count)
    owner = None
    for _ in range(_MAX_LLOYD_STEPS):
        previous, owner = owner, KDTree(knots).query(cells)[1]
        if previous is not None and np.array_equal(previous, owner):
            break
        knots, _ = _centres(cells, area, owner)
    crowded = np.zeros(len(knots), bool)
    for first, second in sorted(KDTree(knots).query_pairs(_MERGE_WITHIN * spacing)):
        crowded[second] |= not crowded[first]
    knots = knots[~crowded]
    while len(knots) < count:  # replace those that were merged or lost their cells, where there is room
        gap = KDTree(knots).query(cells)[0]
        if gap.max() <= _MERGE_WITHIN * spacing:
            break
        knots = np.vstack([knots, cells[gap.argmax()]])
    knots = np.round(knots[np.unique(KDTree(knots).query(cells)[1])], 6)  # each must stand for some cell
    return knots[np.lexsort(knots.T[::-1])]


def _centres(cells: np.ndarray, area: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total = np.bincount(group, area)
    sums = np.column_stack([np.bincount(group, area * cells[:, axis]) for axis in (0, 1)])
    return sums[total > 0] / total[total > 0, None], total[total > 0]


def _coarsen(
    cells: np.ndarray, area: np.ndarray, count: int, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pool a fine grid into blocks: knots do not need the detail, and k-means pays for it."""
    if len(cells) <= 2 * _CELLS_PER_KNOT * count:
        return cells, area
    block = np.floor((cells - cells.min(axis=0)) * np.sqrt(_CELLS_PER_KNOT) / spacing).astype(np.int64)
    _, group = np.unique(block[:, 0] * (block[:, 1].max() + 1) + block[:, 1], return_inverse=True)
    return _centres(cells, area, group)


def _bisect(cells: np.ndarray, area: np.ndarray, count: int) -> np.ndarray:
    """The centres of `count` parts of equal area, each cut made across the longer side."""
    if len(cells) <= count:
        return cells
    if count == 1:
        return np.average(cells, axis=0, weights=area)[None, :]
    order = np.argsort(cells[:, np.ptp(cells, axis=0).argmax()], kind="stable")
    cells, area, half = cells[order], area[order], count // 2
    cut = int(np.searchsorted(np.cumsum(area), area.sum() * (half / count + 1e-9)))
    cut = min(max(cut, half), len(cells) - (count - half))
    return np.vstack([_bisect(cells[:cut], area[:cut], half), _bisect(cells[cut:], area[cut:], count - half)])


def triangulate(knots: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Vertices, knots first, and triangles.

    A ring keeps the edge, where the SPDE's variance is inflated, away from the cells. Every vertex costs
    as much to fit as a knot, so the ring is drawn in until it needs hardly any vertices in between.
    """
    import shapely

    hull = shapely.convex_hull(shapely.linestrings(np.vstack([cells, cells[:1]])))
    diameter = 2 * shapely.minimum_bounding_radius(hull)
    count = max(8, round(_RING_PER_ROOT_KNOT * np.sqrt(len(knots))))
    attempts: list[tuple[np.ndarray, np.ndarray]] = []
    for offset in _RING_OFFSETS:
        outline = hull.buffer(offset * diameter).exterior
        ring = shapely.line_interpolate_point(outline, np.arange(count) / count, normalized=True)
        if attempts and not shapely.Polygon(ring).contains(hull):
            break
        attempts.append(_refine(knots, np.round(shapely.get_coordinates(ring), 6)))
    fewest = min(len(vertices) for vertices, _ in attempts)
    return next(mesh for mesh in attempts if len(mesh[0]) <= fewest + 1 + 0.02 * len(knots))


def _refine(knots: np.ndarray, ring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from meshpy import triangle

    outline = len(knots) + np.arange(len(ring))
    plan = triangle.MeshInfo()
    plan.set_points(np.vstack([knots, ring]).tolist())
    plan.set_facets(np.column_stack([outline, np.roll(outline, -1)]).tolist())
    built = triangle.build(plan, min_angle=SMALLEST_ANGLE)
    vertices, triangles = np.array(built.points), np.array(built.elements, dtype=np.int64)
    return vertices, triangles

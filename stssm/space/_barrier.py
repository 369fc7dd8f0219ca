"""Land inside a mesh, which correlation, interpolation and movement go around."""

from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.space._elements import triangle_areas
from stssm.space._locate import nearest_point
from stssm.space._polygons import as_polygon, read_outline
from stssm.space._projection import Projection

_CANDIDATES = 12


class Land:
    """The land inside a coast, which is given as (segment, end, 2) positions in km."""

    def __init__(self, coast: np.ndarray) -> None:
        import shapely

        if coast.ndim != 3 or coast.shape[1:] != (2, 2):
            raise InputError("mesh.coast must hold the two ends of each segment. Give `barrier` instead.")
        self._whole = shapely.build_area(shapely.multilinestrings(coast))
        # Slightly shrunk, so that vertices and edges on the coast count as water.
        self._shape = self._whole.buffer(-1e-7 * np.ptp(coast, axis=(0, 1)).max(), join_style="mitre")
        shapely.prepare(self._shape)

    def contains(self, points: np.ndarray) -> np.ndarray:
        import shapely

        return shapely.contains_xy(self._shape, points[..., 0], points[..., 1])

    def separates(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Whether land lies between each pair of positions in the water, with no short way round.

        A short way strays from the straight line by less than half its length, so that a rock is no barrier.
        """
        import shapely

        pairs = np.stack(np.broadcast_arrays(starts, ends), axis=-2)
        lines, separated = shapely.linestrings(pairs), np.zeros(pairs.shape[:-2], dtype=bool)
        crosses = shapely.intersects(self._shape, lines) & ~self.contains(pairs).any(axis=-1)
        for place in zip(*np.nonzero(crosses), strict=True):
            corridor = lines[place].buffer(lines[place].length / 2, quad_segs=3)
            waters = shapely.get_parts(corridor.difference(self._shape))
            separated[place] = not shapely.covers(waters, shapely.multipoints(pairs[place])).any()
        return separated

    def nearest(self, points: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """For each position the closest target on its side of the land, if one of the closest few is."""
        from scipy.spatial import KDTree

        found = nearest_point(points, targets)
        cut_off = np.flatnonzero(self.separates(points, targets[found]))
        ranks = np.arange(1, min(_CANDIDATES, len(targets)) + 1)
        candidates = KDTree(targets).query(points[cut_off], k=ranks)[1]
        for rank in range(1, len(ranks)):
            reached = ~self.separates(points[cut_off], targets[candidates[:, rank]])
            found[cut_off[reached]] = candidates[reached, rank]
            cut_off, candidates = cut_off[~reached], candidates[~reached]
        return found

    def afloat(self, cells: np.ndarray) -> np.ndarray:
        """Which of a domain's cells lie in the water, as most must."""
        afloat = ~self.contains(cells)
        if afloat.mean() < 0.5:
            raise InputError("Most of the domain lies inside mesh.barrier. Outline the land, not the water.")
        return afloat

    def off_land(self, knots: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The knots, with any on land moved to the nearest cell in the water."""
        afloat = cells[self.afloat(cells)]
        moved = np.where(self.contains(knots)[:, None], afloat[nearest_point(knots, afloat)], knots)
        return np.unique(moved, axis=0)

    def in_triangles(self, vertices: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each triangle's share of land, and whether land cuts it or lies under one of its corners."""
        import shapely

        corners = vertices[triangles]
        shapes, area = shapely.polygons(corners), np.zeros(len(triangles))
        touched = shapely.intersects(self._shape, shapes)
        area[touched] = shapely.area(shapely.intersection(shapes[touched], self._whole))
        blocked = self.contains(corners) | self.separates(corners, np.roll(corners, 1, axis=1))
        return area / triangle_areas(vertices, triangles), blocked.any(axis=1)


def read_coast(barrier: Any, projection: Projection | None, points: np.ndarray) -> np.ndarray | None:
    """The (segment, end, 2) outline in km of as much of the land as can matter to these positions."""
    import shapely

    if barrier is None:
        return None
    if not isinstance(barrier, np.ndarray | list | shapely.Geometry):
        barrier, own = read_outline(barrier)
        if (own is None) != (projection is None):
            wanted = "x and y" if projection is None else "lon and lat"
            raise InputError(f"mesh.barrier is not in the coordinates of the mesh. Give it as {wanted}.")
        barrier = barrier if own is None else shapely.transform(barrier, own.to_degrees)
    land = as_polygon(barrier, projection, "mesh.barrier")
    margin = np.ptp(points, axis=0).max() / 2
    near = land.intersection(shapely.box(*points.min(axis=0) - margin, *points.max(axis=0) + margin))
    if not near.area > 0:
        raise InputError(
            "mesh.barrier lies nowhere near the domain. Give the land in the same coordinates as the mesh."
        )
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(near)), return_index=True)
    return np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]

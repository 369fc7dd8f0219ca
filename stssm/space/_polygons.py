"""Users' outlines as shapely polygons in km."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, TableSource, number_array, read_table
from stssm.space._projection import POSITION_COLUMNS, Projection, read_degrees, read_domain, read_positions

_COLUMNS = (*POSITION_COLUMNS, "name", "part")
_CELLS_PER_KNOT = 100
_MAX_CANDIDATES = 4_000_000


def read_outline(source: TableSource) -> tuple[Any, Projection | None]:
    """The domain inside a table of corners, or inside a shape or an array of corners in km."""
    import shapely

    if isinstance(source, np.ndarray | list | shapely.Geometry):
        return as_polygon(source, None, "The outline"), None
    table = read_table(source, "polygon", expect=_COLUMNS)
    corners, projection = read_domain(table)
    return shapely.union_all(list(_named_polygons(table, corners, projection).values())), projection


def read_areas(source: Any, projection: Projection | None, domain: np.ndarray) -> dict[str, Any]:
    """Named polygons from a table of corners, or from a mapping of names to outlines."""
    if isinstance(source, Mapping) and "file" not in source and not hasattr(source, "data_vars"):
        return {str(name): as_polygon(shape, projection, f"Area {name!r}") for name, shape in source.items()}
    table = read_table(source, "areas", expect=_COLUMNS)
    table.require("name")
    return _named_polygons(table, read_positions(table, projection, domain), projection)


def as_polygon(outline: Any, projection: Projection | None, name: str) -> Any:
    """A shape or (corner, 2) array, in degrees if there is a projection, as a valid polygon in km."""
    import shapely

    if not isinstance(outline, shapely.Geometry):
        corners = number_array(outline, name)
        if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
            raise InputError(f"{name} is not a polygon. Give three or more corners, each a pair of numbers.")
        if projection is not None:
            corners[:, 0] = np.unwrap(corners[:, 0], period=360)
        outline = shapely.Polygon(corners)
    if projection is not None:
        if np.abs(shapely.get_coordinates(outline)[:, 1]).max(initial=0) > 90:
            raise InputError(f"{name} has latitudes beyond 90. Give each corner as longitude, latitude.")
        # A border along a parallel is a curve on the map.
        outline = shapely.transform(shapely.segmentize(outline, 0.25), projection.to_km)
    polygon = shapely.make_valid(outline)
    if not polygon.area > 0:
        raise InputError(f"{name} encloses no area. List its corners in order around the outline.")
    if not outline.is_valid and abs(polygon.area - outline.area) > 0.01 * polygon.area:
        raise InputError(
            f"{name} crosses itself. List its corners in order around the outline, and number separate "
            "pieces in a column 'part'."
        )
    return polygon.buffer(0)


def _named_polygons(table: Table, corners: np.ndarray, projection: Projection | None) -> dict[str, Any]:
    """A part that lies inside another part of the same name is a hole."""
    corners = corners if projection is None else read_degrees(table)
    names, parts = (
        table.labels(column, blanks=column == "part") if table.has(column) else np.full(len(table), "")
        for column in ("name", "part")
    )
    polygons = {}
    for name in dict.fromkeys(names.tolist()):
        title = f"The polygon {name!r} in {table.name}" if name else f"The polygon in {table.name}"
        pieces = [(names == name) & (parts == part) for part in np.unique(parts[names == name])]
        shapes = [as_polygon(corners[piece], projection, title) for piece in pieces]
        polygons[name] = reduce(lambda whole, shape: whole.symmetric_difference(shape), shapes)
    return polygons


def fill_with_cells(polygon: Any, knots: int) -> tuple[np.ndarray, np.ndarray]:
    """The centres of a fine square grid inside the polygon, and areas that add up to the polygon's."""
    import shapely

    left, bottom, right, top = polygon.bounds
    side = np.sqrt(polygon.area / max(_CELLS_PER_KNOT * knots, 10_000))
    side = max(side, np.sqrt((right - left) * (top - bottom) / _MAX_CANDIDATES))
    east, north = np.meshgrid(
        np.arange(left + side / 2, right, side), np.arange(bottom + side / 2, top, side)
    )
    inside = shapely.contains_xy(polygon, east, north)
    if not inside.any():
        raise InputError("The polygon is too thin to fill with cells. Check its corners, or give a grid.")
    centres = np.round(np.column_stack([east[inside], north[inside]]), 6)
    return centres, np.full(len(centres), polygon.area / len(centres))

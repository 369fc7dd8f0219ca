"""Users' outlines as shapely polygons in km."""

from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, TableSource, caution, group_rows, number_array, read_table
from stssm.space._locate import is_stray
from stssm.space._projection import (
    POSITION_COLUMNS,
    Projection,
    describe_map,
    read_degrees,
    read_domain,
    read_positions,
)

_COLUMNS = (*POSITION_COLUMNS, "name", "feature", "part")
_HULL_RATIO = 0.3  # from 0, which hugs the points, to 1, their convex hull
_CELLS_PER_KNOT = 100
_MAX_CANDIDATES = 4_000_000


def read_outline(source: TableSource, notes: list[str] | None = None) -> tuple[Any, Projection | None]:
    """The domain inside a map or a table of corners, or inside a shape or an array of corners in km."""
    import shapely

    if isinstance(source, np.ndarray | list | shapely.Geometry):
        return as_polygon(source, None, "The outline"), None
    table = _read_corners(source, "polygon", notes)
    corners, projection = read_domain(table)
    return shapely.union_all(list(_named_polygons(table, corners, projection).values())), projection


def outline_around(source: TableSource, notes: list[str]) -> tuple[Any, Projection | None]:
    """The area that a table's positions cover: their concave hull, and half their spacing beyond it."""
    import shapely

    table = read_table(source, "tows", expect=POSITION_COLUMNS, notes=notes, usual_name="HH")
    pair = [column for column in POSITION_COLUMNS if table.has(column)]
    is_coded = np.all([table.matches(column, -9) for column in pair], axis=0)  # as DATRAS has no position
    placed = ~np.isnan([table.values(column) for column in pair]).any(axis=0) & ~is_coded
    positions, projection = read_domain(table.take(placed) if pair and placed.any() else table)
    stations = np.unique(np.round(positions, 1), axis=0)
    if (stray := is_stray(stations)).any():
        raise InputError(
            f"{table.name} has positions far from all others: {describe_map(stations[stray], projection)}. "
            "Correct them, or leave them out with the key 'where'."
        )
    hull = shapely.concave_hull(shapely.multipoints(stations), ratio=_HULL_RATIO)
    if not hull.area > 0:
        raise InputError(f"The positions in {table.name} enclose no area. Give mesh.grid or mesh.polygon.")
    return hull.buffer(np.sqrt(hull.area / len(stations)) / 2), projection


def read_shape(source: Any, projection: Projection | None, domain: np.ndarray) -> Any:
    """All polygons of a file as one, or a shape or an array of corners, in the km of a mesh."""
    import shapely

    if not isinstance(source, str | PathLike | Mapping):
        return as_polygon(source, projection, "The outline")
    table = _read_corners(source, "outline", None)
    polygons = _named_polygons(table, read_positions(table, projection, domain), projection)
    return shapely.union_all(list(polygons.values()))


def read_areas(
    source: Any, projection: Projection | None, domain: np.ndarray, notes: list[str]
) -> dict[str, Any]:
    """Named polygons from a map or a table of corners, or from a mapping of names to outlines."""
    if isinstance(source, Mapping) and "file" not in source and not hasattr(source, "data_vars"):
        return {str(name): as_polygon(shape, projection, f"Area {name!r}") for name, shape in source.items()}
    table = _read_corners(source, "areas", notes)
    is_bare = set(table.cells) <= {*_COLUMNS, "run"} or (table.has("feature") and not np.ptp(table.rows))
    if not table.has("name") and table.has("feature") and is_bare:  # a map of one area takes its file's name
        table = table.with_column("name", np.full(len(table), table.name.partition(".")[0], object))
    table.labels("name")
    return _named_polygons(table, read_positions(table, projection, domain), projection)


def _read_corners(source: TableSource, name: str, notes: list[str] | None) -> Table:
    """The table with a column `run`, which changes at each row without a position: R ends a piece so."""
    table = read_table(source, name, expect=_COLUMNS, notes=notes, outlines=True)
    pair = [column for column in POSITION_COLUMNS if table.has(column)]
    is_break = np.isnan([table.values(column) for column in pair]).all(axis=0) & np.full(
        len(table), bool(pair)
    )
    table.refuse(is_break & is_break.all(), None, "no corner has a position", "Fill them in.")
    return table.with_column("run", np.cumsum(is_break)).take(~is_break)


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
    import shapely

    corners = corners if projection is None else read_degrees(table)
    names, features, parts = (
        table.labels(column, blanks=True) if table.has(column) else np.full(len(table), "")
        for column in ("name", "feature", "part")
    )
    piece, _ = group_rows(names, features, parts, table.cells["run"])
    rings: dict[tuple[str, str], list[Any]] = {}
    for rows in sorted(
        np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1]), key=min
    ):
        name, feature = str(names[rows[0]]), str(features[rows[0]])
        title = f"The polygon {name!r} in {table.name}" if name else f"The polygon in {table.name}"
        for ring in _closed_rings(rows, corners):
            _warn_of_unused_pieces(table, ring, title)
            rings.setdefault((name, feature), []).append(as_polygon(corners[ring], projection, title))
    shapes: dict[str, list[Any]] = {}
    for (name, _), pieces in rings.items():
        shapes.setdefault(name, []).append(_with_holes(pieces))
    return {name: shapely.union_all(of_name) for name, of_name in shapes.items()}


def _closed_rings(rows: np.ndarray, corners: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each ring: one ends where it comes back to its first corner, and more corners follow."""
    while len(rows):
        back = np.flatnonzero((corners[rows[3:-3]] == corners[rows[0]]).all(axis=1))
        end = back[0] + 4 if len(back) else len(rows)
        yield rows[:end]
        rows = rows[end:]


def _warn_of_unused_pieces(table: Table, ring: np.ndarray, title: str) -> None:
    """A column that changes only now and then, within one outline, probably numbers separate pieces."""
    for column in set(table.cells) - {*_COLUMNS, "run"} - table.repeated:
        cells = table.cells[column][ring]
        runs = np.diff(np.flatnonzero(np.r_[True, cells[1:] != cells[:-1], True]))
        if len(runs) > 1 and runs.min() >= 3 and not table.unused & {"part"}:
            caution(
                f"{title} was read as one piece, but {table.title(column)!r} changes along it. If that tells "
                f'pieces apart, set columns = {{ part = "{table.title(column)}" }}; if not, part = false.',
                table.notes,
            )


def _with_holes(pieces: list[Any]) -> Any:
    """A piece inside another is a hole, and one inside a hole an island. Pieces that overlap are joined."""
    import shapely

    if len(pieces) == 1:
        return pieces[0]
    shapes, area = np.array(pieces, object), shapely.area(pieces)
    inner, outer = shapely.STRtree(shapes).query(shapely.point_on_surface(shapes), predicate="within")
    smaller = area[inner] < (1 - 1e-9) * area[outer]
    inner, outer = inner[smaller], outer[smaller]
    inside = shapely.area(shapely.intersection(shapes[inner], shapes[outer])) > 0.99 * area[inner]
    depth, whole = np.bincount(inner[inside], minlength=len(shapes)), shapely.Polygon()
    for level in np.unique(depth):
        layer = shapely.union_all(shapes[depth == level])
        whole = whole.difference(layer) if level % 2 else whole.union(layer)
    return whole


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

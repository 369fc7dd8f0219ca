"""Reading and checking the tables that a mesh is made from, or that are placed on one."""

from __future__ import annotations

from pathlib import Path
from typing import Protocol

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, TableSource, group_rows, listing, number_array, read_table
from stssm.space._elements import smallest_angles
from stssm.space._projection import (
    POSITION_COLUMNS,
    Projection,
    describe_extent,
    describe_map,
    read_degrees,
    read_domain,
)

_MAX_VERTICES = 20_000
_FLAT_BELOW_DEGREES = 1e-3
_TABLE_SUFFIXES = {".csv", ".gz", ".tsv", ".txt", ".xlsx", ".xlsm", ".nc"}


def names_column(areas: object) -> bool:
    """Whether a setting is the name of a column, as against a file or a table."""
    return isinstance(areas, str) and Path(areas).suffix.lower() not in _TABLE_SUFFIXES


def read_grid(
    source: TableSource,
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray], Projection | None, tuple[str, ...]]:
    """Cell positions, areas, label columns, projection and notes."""
    table = read_table(source, "grid", expect=(*POSITION_COLUMNS, "area_km2", "area"))
    column = "area" if table.has("area") and not table.has("area_km2") else "area_km2"
    area, notes = table.numbers(column, minimum=0), table.notes
    if not area.any():
        raise InputError(f"Every cell of {table.name} has an area of 0. Give each cell's area in km2.")
    if not area.all():
        notes += (f"{table.locate(area == 0)}: cells with an area of 0 are no part of the domain.",)
        table, area = table.take(area > 0), area[area > 0]
    positions, projection = read_domain(table)
    others = [name for name in table.cells if name not in (*POSITION_COLUMNS, column, *table.repeated)]
    labels = {table.titles[name]: table.labels(name, blanks=True) for name in others}
    table.refuse_repeats(
        [name for name in table.cells if name in (*POSITION_COLUMNS, column, *others)],
        keys=[*positions.T, area, *labels.values()],
        remedy="A cell listed twice counts twice in every total. List each once, not once a year.",
    )
    _require_plausible_area(table, positions, area, projection)
    return positions, area, labels, projection, notes


def _require_plausible_area(
    table: Table, positions: np.ndarray, area: np.ndarray, projection: Projection | None
) -> None:
    square = np.ptp(positions, axis=0).max() ** 2
    if area.sum() < 1e-5 * square:
        raise InputError(
            f"The cells of {table.name} add up to only {area.sum():.4g} km2, but span "
            f'{describe_map(positions, projection)}. If positions are in metres, set units = {{ x = "m" }}.'
        )
    if area.sum() > 20 * square > 0:
        raise InputError(
            f"The cells of {table.name} add up to {area.sum():.4g} km2, far more than fits in "
            f"{describe_map(positions, projection)}. Declare the unit of their areas, as in units = "
            '{ area_km2 = "m2" }; positions in degrees go in columns lon and lat.'
        )


def read_own_mesh(
    vertices: TableSource, triangles: TableSource
) -> tuple[Table, np.ndarray, Projection | None, np.ndarray]:
    """The vertex table, its positions and projection, and the triangles."""
    table = read_table(vertices, "vertices", expect=(*POSITION_COLUMNS, "area", "area_km2"))
    positions, projection = read_domain(table)
    table.refuse_repeats(["lon", "lat"] if projection else ["x", "y"], keys=list(positions.T))
    if isinstance(triangles, np.ndarray | list):
        return (
            table,
            positions,
            projection,
            check_triangulation(positions, number_array(triangles, "mesh.triangles")),
        )
    corners = read_table(triangles, "triangles", expect=("a", "b", "c"))
    columns = sorted(corners.cells) if len(corners.cells) == 3 else ["a", "b", "c"]
    indices = np.column_stack([corners.integers(column, minimum=0) for column in columns])
    from_one = indices.min() == 1 and indices.max() == len(positions)
    corners.refuse(
        indices.max(axis=1) >= len(positions),
        None,
        f"a corner is beyond the {len(positions)} vertices of {table.name}",
        "These indices seem to start at 1: subtract 1 from each." if from_one else "Indices start at 0.",
    )
    return table, positions, projection, check_triangulation(positions, indices)


def check_triangulation(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The triangles as integers, once they are known to give finite elements."""
    if vertices.shape[1:] != (2,) or triangles.shape[1:] != (3,) or not len(triangles):
        raise InputError(
            f"The mesh has vertices of shape {vertices.shape} and triangles of shape {triangles.shape}. Give "
            "a row of x and y for each vertex, and a row of three vertex indices for each triangle."
        )
    if len(vertices) > _MAX_VERTICES:
        raise InputError(f"The mesh has {len(vertices):,} vertices. Use no more than {_MAX_VERTICES:,}.")
    if not np.isin(triangles, np.arange(len(vertices))).all():
        raise InputError(f"A triangle's corner is not a vertex. Use indices from 0 to {len(vertices) - 1}.")
    corners = triangles.astype(np.int64)
    flat = np.flatnonzero(smallest_angles(vertices, corners) < _FLAT_BELOW_DEGREES)
    if len(flat):
        raise InputError(
            f"The mesh has triangles without area, with the corners {listing(corners[flat].tolist())}. "
            "Remove them, and merge vertices that are in the same place."
        )
    unused = np.setdiff1d(np.arange(len(vertices)), corners)
    if len(unused):
        raise InputError(
            f"No triangle uses vertex {listing(unused)} of the mesh, counting from 0. Check that the "
            "vertices and the triangles belong together."
        )
    sides = np.sort(np.stack([corners, np.roll(corners, 1, axis=1)], axis=2), axis=2) @ [len(vertices), 1]
    repeated = len(np.unique(np.sort(corners, axis=1), axis=0)) < len(corners)
    if repeated or np.unique(sides, return_counts=True)[1].max() > 2:
        raise InputError("Triangles of the mesh are repeated or overlap. List each triangle once.")
    return corners


class Extent(Protocol):
    """Where a mesh lies."""

    @property
    def projection(self) -> Projection | None: ...

    @property
    def domain(self) -> np.ndarray: ...

    def contains(self, positions: np.ndarray, /) -> np.ndarray: ...


def require_on_mesh(table: Table, positions: np.ndarray, mesh: Extent) -> None:
    station, first = group_rows(*positions.T)
    outside = ~mesh.contains(positions[first])[station]
    crammed = len(first) >= 10 and np.ptp(positions, axis=0).max() < np.ptp(mesh.domain, axis=0).max() / 200
    if not outside.any() and not crammed:
        return
    in_degrees = mesh.projection is not None
    given = read_degrees(table) if in_degrees else positions
    extents = (
        f"The table covers {describe_extent(given, in_degrees)}, and the mesh covers "
        f"{describe_map(mesh.domain, mesh.projection)}."
    )
    if outside.mean() > 0.2 or crammed:
        place = table.name if crammed or outside.all() else f"{table.locate(outside)}: the position"
        raise InputError(f"{place} does not match the mesh. {extents} {_mismatch_remedy(given, mesh)}")
    remedy = "Correct the position, widen the grid, or leave the row out with the key 'where'."
    if mesh.contains(_to_km(given[outside, ::-1], mesh)).all():
        remedy = f"{'Longitude and latitude' if in_degrees else 'x and y'} may be swapped there. {remedy}"
    table.refuse(outside, None, "the position is outside the mesh", f"{extents} {remedy}")


def _to_km(given: np.ndarray, mesh: Extent) -> np.ndarray:
    return given if mesh.projection is None else mesh.projection.to_km(given)


def _mismatch_remedy(given: np.ndarray, mesh: Extent) -> str:
    def fits(candidate: np.ndarray) -> bool:
        km = _to_km(candidate, mesh)
        return (
            mesh.contains(km).mean() > 0.95
            and np.ptp(km, axis=0).max() > np.ptp(mesh.domain, axis=0).max() / 200
        )

    if fits(given[:, ::-1]):
        pair = "Longitude and latitude" if mesh.projection else "x and y"
        return f"{pair} seem to be swapped in one of them: exchange the two columns' names."
    if mesh.projection is None:
        return 'Check the units of both: for metres set units = { x = "m" }, and degrees go in lon and lat.'
    if fits(given * [-1, 1]):
        return "One of them seems to lack the minus sign of western longitudes."
    return "Check that both are in decimal degrees, and that the grid covers the survey."

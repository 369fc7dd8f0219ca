"""Reading and checking the tables that a mesh is made from, or that are placed on one."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Protocol

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, TableSource, caution, group_rows, listing, number_array, read_table
from stssm.space._elements import smallest_angles
from stssm.space._projection import (
    POSITION_COLUMNS,
    Projection,
    describe_extent,
    describe_map,
    has_position,
    read_degrees,
    read_domain,
)

_MAX_VERTICES = 20_000
_FLAT_BELOW_DEGREES = 1e-3
_TABLE_SUFFIXES = re.compile(
    r"\.([ct]sv|txt|dat|gz|bz2|xz|zip|xls[xm]?|ods|nc4?|parquet|rds|rda(ta)?|shp|dbf|(geo)?json|gpkg|km[lz])"
)


def names_column(areas: object) -> bool:
    """Whether a setting is the name of a column, as against a file or a table."""
    return isinstance(areas, str) and not _TABLE_SUFFIXES.fullmatch(Path(areas).suffix.lower())


def read_own_mesh(
    vertices: TableSource, triangles: TableSource, label: object = None
) -> tuple[Table, np.ndarray, Projection | None, np.ndarray]:
    """The vertex table, its positions and projection, and the triangles. `label` may name a column."""
    expect = (*POSITION_COLUMNS, "area", "area_km2", *[str(label)] * names_column(label))
    table = read_table(vertices, "vertices", expect=expect, usual_name="loc")
    if not has_position(table) and table.has("v1", "v2"):  # as R writes a matrix
        table = table.with_column("x", table.cells["v1"], "V1").with_column("y", table.cells["v2"], "V2")
    positions, projection = read_domain(table)
    table.refuse_repeats(["lon", "lat"] if projection else ["x", "y"], keys=list(positions.T))
    if isinstance(triangles, np.ndarray | list):
        indices = _from_zero(number_array(triangles, "mesh.triangles"), len(positions))
        return table, positions, projection, check_triangulation(positions, indices)
    corners = read_table(triangles, "triangles", expect=("a", "b", "c"), notes=table.notes, usual_name="tv")
    columns = ["v1", "v2", "v3"] if corners.has("v1", "v2", "v3") else ["a", "b", "c"]
    columns = sorted(corners.cells) if len(corners.cells) == 3 else columns
    indices = _from_zero(
        np.column_stack([corners.integers(name, minimum=0) for name in columns]), len(positions)
    )
    corners.refuse(
        indices.max(axis=1) >= len(positions),
        None,
        f"a corner is beyond the {len(positions)} vertices of {table.name}",
        "Check that the vertices and the triangles belong together.",
    )
    return table, positions, projection, check_triangulation(positions, indices)


def check_own_areas(table: Table, area: np.ndarray, triangulated: float) -> None:
    """Knots on the edge stand for some area beyond it, and a ring for none; but not by any factor."""
    declared = {"area", "area_km2"} & set(table.factors)
    if not declared and area.any() and not triangulated / 50 < area.sum() < 20 * triangulated:
        caution(
            f"The areas in {table.name} add up to {area.sum():.4g} km2, but its triangles cover "
            f'{triangulated:.4g}. Declare their unit, as in units = {{ area = "ha" }}; '
            '"km2" says that they are right.',
            table.notes,
        )


def _from_zero(indices: np.ndarray, vertices: int) -> np.ndarray:
    """Every vertex is in some triangle, so indices that run from 1 to their number are R's."""
    return indices - int(indices.size > 0 and indices.min() == 1 and indices.max() == vertices)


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

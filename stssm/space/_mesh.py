"""The mesh: where densities live, what area each stands for, and how other points see them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stssm._base.errors import InputError
from stssm.io.tables import (
    Table,
    TableSource,
    choice,
    listing,
    nearest,
    number_array,
    read_table,
    whole_number,
)
from stssm.space._barrier import Land, read_coast
from stssm.space._elements import FiniteElements, barrier_elements, lumped_mass
from stssm.space._grid import read_grid
from stssm.space._locate import barycentric, nearest_point
from stssm.space._polygons import fill_with_cells, outline_around, read_areas, read_outline, read_shape
from stssm.space._projection import POSITION_COLUMNS, Projection, describe_map, read_positions
from stssm.space._sources import (
    check_own_areas,
    check_triangulation,
    names_column,
    read_own_mesh,
    require_on_mesh,
)
from stssm.space._triangulate import place_knots, triangulate

MAX_KNOTS = 5_000
_MOST_OUTSIDE = 0.1
_INTERPOLATIONS = ("linear", "nearest")


@dataclass(frozen=True, eq=False)
class Cells:
    """The grid that a mesh was built over, sorted by position."""

    position: np.ndarray  # (cell, 2) km
    area: np.ndarray  # (cell,) km2
    knot: np.ndarray  # (cell,) vertex index of the nearest knot
    labels: dict[str, np.ndarray] = field(default_factory=dict)  # the grid's other columns, as text


@dataclass(frozen=True, eq=False)
class Mesh:
    """A triangulation in km. Vertices with area are the knots; the rest only keep the edge away.

    A point sees its nearest knot, or a linear blend of the knots of its triangle. On a mesh built from a
    grid or a polygon, a knot's area is the integral of its weight in that blend. The sum of area x density
    is therefore the integral of the very surface that the tows are fitted to.
    """

    vertices: np.ndarray  # (vertex, 2)
    triangles: np.ndarray  # (triangle, 3)
    area: np.ndarray  # (vertex,) km2
    interpolation: str = "linear"
    projection: Projection | None = None
    cells: Cells | None = None
    areas: dict[str, np.ndarray] = field(default_factory=dict)  # name -> (vertex,) km2 inside that area
    notes: tuple[str, ...] = ()
    coast: np.ndarray | None = None  # (segment, end, 2) km, around the land that is a barrier

    def __post_init__(self) -> None:
        vertices = number_array(self.vertices, "mesh.vertices")
        triangles = check_triangulation(vertices, number_array(self.triangles, "mesh.triangles"))
        area = number_array(self.area, "mesh.area", length=len(vertices), minimum=0)
        if not area.any():
            raise InputError("No vertex of the mesh has an area. Give the km2 that each knot stands for.")
        interpolation = choice(self.interpolation, "mesh.interpolation", _INTERPOLATIONS)
        checked = {"vertices": vertices, "triangles": triangles, "area": area, "interpolation": interpolation}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return (
            f"Mesh({len(self.knots)} knots, {len(self.vertices)} vertices, {self.area.sum():,.0f} km2, "
            f"{self.interpolation} interpolation)"
        )

    @classmethod
    def from_tables(
        cls,
        vertices: TableSource,
        triangles: TableSource,
        *,
        grid: TableSource = None,
        interpolation: str = "linear",
        areas: Any = None,
        barrier: Any = None,
    ) -> Mesh:
        """A ready mesh: vertices with a position, and triangles as three indices from 0 or from 1.

        The area that each vertex stands for comes from the cells of `grid`, or from its column `area`.
        """
        table, positions, projection, corners = read_own_mesh(vertices, triangles, areas)
        column, notes = "area" if table.has("area") else "area_km2", table.notes
        area = lumped_mass(positions, corners)
        if grid is None and table.has(column):
            area = table.numbers(column, minimum=0)
            check_own_areas(table, area, lumped_mass(positions, corners).sum())
        elif grid is None:
            notes.append(
                f"{table.name} has no column 'area', so totals cover the whole triangulation, with any outer "
                "ring. Give mesh.grid to count the stock's domain alone."
            )
        elif table.has(column):
            notes.append(f"The knots' areas come from the grid, and not from {table.name}.")
        coast = read_coast(barrier, projection, positions)
        mesh = cls(positions, corners, area, interpolation, projection, notes=tuple(notes), coast=coast)
        if grid is not None:
            mesh = mesh._over_grid(grid, areas)
        if not names_column(areas):
            return mesh._with_polygons(areas)
        if grid is not None:
            return replace(mesh, areas=mesh.areas_by_label(areas))
        labels = table.labels(areas, blanks=True)
        return replace(mesh, areas={name: area * (labels == name) for name in _distinct(labels)})

    def _over_grid(self, grid: TableSource, areas: Any) -> Mesh:
        positions, area, labels, _, notes = read_grid(grid, areas, (self.projection, self.vertices))
        share = area[~self.contains(positions)].sum() / area.sum()
        outside = f"{100 * share:.2g}% of the grid's area lies outside the triangulation"
        if share > _MOST_OUTSIDE:
            raise InputError(
                f"{outside}: the grid covers {describe_map(positions, self.projection)}, and the mesh "
                f"{describe_map(self.vertices, self.projection)}. Check their units, or widen the mesh."
            )
        notes += (f"{outside}, and counts for the nearest vertices.",) * bool(share)
        return replace(self, notes=self.notes + notes)._with_cells(*_by_position(positions, area, labels))

    @classmethod
    def from_grid(
        cls,
        grid: TableSource,
        *,
        knots: int,
        interpolation: str = "linear",
        areas: Any = None,
        barrier: Any = None,
    ) -> Mesh:
        """Spread `knots` over a table of cells with a position and `area_km2`.

        `areas` names parts of the domain: a column of the grid, a table of polygons (name and position of
        each corner), or a mapping from names to outlines. `barrier` is land that correlation goes around:
        a table of corners, or an array or shapely polygon in the coordinates of the grid.
        """
        positions, area, labels, projection, notes = read_grid(grid, areas)
        mesh = cls._over_cells(positions, area, labels, knots, interpolation, projection, notes, barrier)
        if names_column(areas):
            return replace(mesh, areas=mesh.areas_by_label(areas))
        return mesh._with_polygons(areas)

    @classmethod
    def from_polygon(
        cls,
        polygon: TableSource,
        *,
        knots: int,
        interpolation: str = "linear",
        areas: Any = None,
        barrier: Any = None,
    ) -> Mesh:
        """Spread `knots` over the inside of a table of corners, or of an array or shapely polygon in km."""
        notes: list[str] = []
        outline, projection = read_outline(polygon, notes)
        count = _knot_count(knots)
        positions, area = fill_with_cells(outline, count)
        mesh = cls._over_cells(positions, area, {}, count, interpolation, projection, tuple(notes), barrier)
        return mesh._with_polygons(areas)

    @classmethod
    def from_tows(
        cls,
        tows: TableSource,
        *,
        knots: int,
        interpolation: str = "linear",
        areas: Any = None,
        barrier: Any = None,
    ) -> Mesh:
        """Spread `knots` over the area that a table's positions cover, less the land of any `barrier`."""
        notes: list[str] = []
        outline, projection = outline_around(tows, notes)
        count = _knot_count(knots)
        positions, area = fill_with_cells(outline, count)
        if (coast := read_coast(barrier, projection, positions)) is not None:
            afloat = Land(coast).afloat(positions)
            positions, area = positions[afloat], area[afloat]
        notes.append(
            f"The domain is the {area.sum():,.0f} km2 around the tows, and every total goes with it. Give "
            "mesh.grid or mesh.polygon if the stock's area is known."
        )
        mesh = cls._over_cells(positions, area, {}, count, interpolation, projection, tuple(notes), barrier)
        return mesh._with_polygons(areas)

    @classmethod
    def _over_cells(
        cls,
        positions: np.ndarray,
        area: np.ndarray,
        labels: dict[str, np.ndarray],
        knots: int,
        interpolation: str,
        projection: Projection | None,
        notes: tuple[str, ...],
        barrier: Any,
    ) -> Mesh:
        wanted = _knot_count(knots)
        positions, area, labels = _by_position(positions, area, labels)
        centres, coast = place_knots(positions, area, wanted), read_coast(barrier, projection, positions)
        if coast is not None:
            centres = Land(coast).off_land(centres, positions)
        if len(centres) < 3:
            raise InputError(
                "The grid has fewer than 3 distinct positions. Give cells that cover the domain."
            )
        if len(centres) < wanted:
            notes += (
                f"The mesh has {len(centres)} knots and not {wanted}: the grid has too few distinct "
                "positions for more, and nearly equal ones were merged.",
            )
        vertices, triangles = triangulate(centres, positions)
        is_knot = (np.arange(len(vertices)) < len(centres)).astype(float)
        draft = cls(vertices, triangles, is_knot, interpolation, projection, notes=notes, coast=coast)
        return draft._with_cells(positions, area, labels)

    def _with_cells(self, positions: np.ndarray, area: np.ndarray, labels: dict[str, np.ndarray]) -> Mesh:
        """The mesh with these cells' area shared among its knots. One that gets none is a knot no more."""
        corners, weights = self.locate(positions)
        shares = np.bincount(corners.ravel(), (weights * area[:, None]).ravel(), len(self.vertices))
        mesh = replace(self, area=shares)
        return replace(mesh, cells=Cells(positions, area, mesh.nearest_knot(positions), labels))

    def _with_polygons(self, areas: Any) -> Mesh:
        if areas is None:
            return self
        notes = list(self.notes)
        polygons = read_areas(areas, self.projection, self.domain, notes)
        inside = {name: self._area_inside(shape) for name, shape in polygons.items()}
        if outside := [repr(name) for name, area in inside.items() if not area.any()]:
            notes.append(f"No part of the mesh lies in the area {listing(outside, last='or')}.")
        return replace(self, areas=inside, notes=tuple(notes))

    @cached_property
    def knots(self) -> np.ndarray:
        """The indices of the vertices that have area."""
        return np.flatnonzero(self.area > 0)

    @cached_property
    def land(self) -> Land | None:
        return None if self.coast is None else Land(self.coast)

    @cached_property
    def elements(self) -> FiniteElements:
        """The finite elements of a field that goes around any barrier, for `laplace.spde`."""
        land = (0, False) if self.land is None else self.land.in_triangles(self.vertices, self.triangles)
        return barrier_elements(self.vertices, self.triangles, *land)

    @property
    def domain(self) -> np.ndarray:
        """Points that cover the area of the stock: the cells, or else the knots."""
        return self.vertices[self.knots] if self.cells is None else self.cells.position

    def nearest_knot(self, points: ArrayLike) -> np.ndarray:
        """The vertex index of the knot closest to each (point, 2) position in km, but not across land."""
        closest = nearest_point if self.land is None else self.land.nearest
        return self.knots[closest(_points(points), self.vertices[self.knots])]

    def contains(self, points: ArrayLike) -> np.ndarray:
        """Whether each position in km lies in a triangle, or on the edge of one."""
        return barycentric(_points(points), self.vertices, self.triangles)[0] >= 0

    def locate(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The knots that each position in km sees, and their weights, both (point, 1) or (point, 3).

        Weights sum to 1. A corner that is no knot, or is across a barrier, passes its weight to the others.
        A point with no corner left, or outside the mesh, sees the nearest knot.
        """
        positions = _points(points)
        if self.interpolation == "nearest":
            return self.nearest_knot(positions)[:, None], np.ones((len(positions), 1))
        triangle, weights = barycentric(positions, self.vertices, self.triangles)
        corners = self.triangles[triangle]
        weights = weights * (self.area[corners] > 0)
        if self.land is not None:
            weights = weights * ~self.land.separates(positions[:, None], self.vertices[corners])
        alone = weights.sum(axis=1) < 1e-9
        corners[alone, 0], weights[alone] = self.nearest_knot(positions[alone]), (1.0, 0.0, 0.0)
        heaviest = np.take_along_axis(corners, weights.argmax(axis=1)[:, None], axis=1)
        return np.where(weights > 0, corners, heaviest), weights / weights.sum(axis=1, keepdims=True)

    def positions(self, table: TableSource | Table, *, within: bool = True) -> np.ndarray:
        """A table's lon and lat, or x and y, in km. With `within`, rows outside the mesh are an error."""
        rows = table if isinstance(table, Table) else read_table(table, "positions", expect=POSITION_COLUMNS)
        positions = read_positions(rows, self.projection, self.domain)
        if within:
            require_on_mesh(rows, positions, self)
        return positions

    def area_within(self, polygon: Any) -> np.ndarray:
        """The km2 that each vertex stands for inside an outline: a file, or corners like the grid's.

        Without cells, a knot counts whole if its own position is inside.
        """
        return self._area_inside(read_shape(polygon, self.projection, self.domain))

    def areas_by_label(self, column: str) -> dict[str, np.ndarray]:
        """For each value in a column of the grid, the km2 that each vertex stands for in those cells."""
        labels = {} if self.cells is None else self.cells.labels
        match = [name for name in labels if name.casefold() == column.strip().casefold()]
        if not match:
            guess = nearest(column, labels)
            others = f"Its label columns are {listing(map(repr, labels))}." if labels else "Add it."
            raise InputError(
                f"The grid has no column {column!r} to name areas by. "
                f"{f'Did you mean {guess!r}?' if guess else others}"
            )
        values = labels[match[0]]
        return {name: self._area_of_cells(values == name) for name in _distinct(values)}

    def _area_inside(self, polygon: Any) -> np.ndarray:
        import shapely

        if self.cells is None:
            return self.area * shapely.intersects_xy(polygon, self.vertices)
        # The nudge gives a cell centred on a shared border to one side only.
        return self._area_of_cells(shapely.contains_xy(polygon, self.cells.position + np.array([1e-7, 3e-8])))

    def _area_of_cells(self, chosen: np.ndarray) -> np.ndarray:
        assert self.cells is not None
        corners, weights = self.locate(self.cells.position[chosen])
        shares = weights * self.cells.area[chosen, None]
        return np.bincount(corners.ravel(), shares.ravel(), minlength=len(self.vertices)).astype(float)


def _by_position(
    positions: np.ndarray, area: np.ndarray, labels: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    order = np.lexsort([*labels.values(), area, positions[:, 1], positions[:, 0]])
    return positions[order], area[order], {column: values[order] for column, values in labels.items()}


def _knot_count(knots: object) -> int:
    count = whole_number(knots, "mesh.knots", minimum=3)
    if count > MAX_KNOTS:
        raise InputError(
            f"mesh.knots is {count:,}, over the limit of {MAX_KNOTS:,}. The memory of a fit goes with the "
            "square of the knots, and 300 already need several GB: reduce them."
        )
    return count


def _points(points: ArrayLike) -> np.ndarray:
    positions = np.atleast_2d(np.asarray(points, dtype=float))
    if positions.ndim != 2 or positions.shape[1] != 2:
        raise InputError(f"Positions have the shape {positions.shape}. Give one row of x and y for each.")
    return positions


def _distinct(labels: np.ndarray) -> list[str]:
    names = [name for name in np.unique(labels).tolist() if name]
    if len(names) > MAX_KNOTS:
        raise InputError(f"There are {len(names):,} named areas, over the limit of {MAX_KNOTS:,}. Pool them.")
    return names

"""The fine grid of cells on which an operating model runs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from importlib import resources

import numpy as np
import pandas as pd

from stssm._base.errors import InputError
from stssm.io.tables import TableSource, whole_number
from stssm.space import Projection, read_grid, read_outline

DIRECTIONS = {"east": (1, 0), "north": (0, 1), "west": (-1, 0), "south": (0, -1)}
_CONE = np.cos(np.radians(30))
_CANDIDATES = 13
# name -> (cells, km2) of the published operating model
_STUDY_AREAS = {"eastern_bering_sea": (36_140, 495_827.0), "gulf_of_maine": (4_997, 43_850.0)}


@dataclass(frozen=True, eq=False)
class Grid:
    position: np.ndarray  # (cell, 2) km
    area: np.ndarray  # (cell,) km2
    projection: Projection | None = None

    @classmethod
    def from_table(cls, table: TableSource) -> Grid:
        """Cells with `lon` and `lat`, or `x` and `y`, and `area_km2`. Parts of one cell are joined."""
        position, area, _, projection, _ = read_grid(table)
        distinct, cell = np.unique(position, axis=0, return_inverse=True)
        return cls(distinct, np.bincount(cell.ravel(), area), projection)

    @classmethod
    def from_outline(cls, outline: TableSource, *, cells: int, area_km2: float | None = None) -> Grid:
        """Exactly `cells` equal squares over a table of corners, with the outline's area unless given."""
        import shapely

        polygon, projection = read_outline(outline)
        count = whole_number(cells, "cells", minimum=4)
        side = np.sqrt((polygon.area if area_km2 is None else area_km2) / count)
        reach = 2 * side + 0.05 * np.sqrt(polygon.area)
        left, bottom, right, top = polygon.bounds
        axes = np.arange(left - reach, right + reach, side), np.arange(bottom - reach, top + reach, side)
        lattice = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        if len(lattice) < count:
            raise InputError(
                f"{area_km2:g} km2 is far more than the outline's {polygon.area:g}. Leave it out."
            )
        to_edge = shapely.distance(polygon.boundary, shapely.points(lattice))
        depth = np.where(shapely.contains_xy(polygon, lattice), to_edge, -to_edge)
        deepest = np.sort(np.argsort(-depth, kind="stable")[:count])
        return cls(lattice[deepest], np.full(count, side**2), projection)

    @cached_property
    def degrees(self) -> np.ndarray:
        """(cell, 2) longitude and latitude."""
        if self.projection is None:
            raise InputError(
                "The grid is in km, but the operating model measures distance in degrees. Give the grid as "
                'lon and lat, or use fields with unit="km".'
            )
        return self.projection.to_degrees(self.position)

    def table(self) -> pd.DataFrame:
        """The cells as `Mesh.from_grid` takes them."""
        return pd.DataFrame(coordinates(self.position, self.projection) | {"area_km2": self.area})

    def neighbours(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each direction, the cells that share that edge with another, and those others."""
        from scipy.spatial import KDTree

        distance, other = KDTree(self.position).query(self.position, k=min(_CANDIDATES, len(self.area)))
        distance, other = distance[:, 1:], other[:, 1:]
        heading = (self.position[other] - self.position[:, None]) / distance[..., None]
        pairs = {}
        for name, opposite in [("east", "west"), ("north", "south")]:
            ahead = np.where(heading @ np.array(DIRECTIONS[name]) > _CONE, distance, np.inf)
            gap, closest = ahead.min(axis=1), ahead.argmin(axis=1)
            spacing = np.median(gap[np.isfinite(gap)]) if np.isfinite(gap).any() else 0.0
            cells = np.flatnonzero(gap < 1.5 * spacing)
            pairs[name] = cells, other[cells, closest[cells]]
            pairs[opposite] = pairs[name][::-1]
        return pairs


def study_area(name: str, cells: int | None = None) -> Grid:
    """A grid over our outline of a survey area, with the published area and by default its cell count."""
    published, area = _STUDY_AREAS[name]
    with (resources.files("stssm.simulation") / "outlines" / f"{name}.csv").open(encoding="utf-8") as handle:
        return Grid.from_outline(pd.read_csv(handle), cells=cells or published, area_km2=area)


def coordinates(position: np.ndarray, projection: Projection | None) -> dict[str, np.ndarray]:
    """The two position columns of a table."""
    if projection is None:
        return dict(zip(("x", "y"), position.T, strict=True))
    return dict(zip(("lon", "lat"), projection.to_degrees(position).T, strict=True))

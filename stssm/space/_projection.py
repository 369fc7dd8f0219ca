"""Longitude and latitude to km and back, and the positions in a user's table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table

POSITION_COLUMNS = ("x", "y", "lon", "lat")
# Positions are rounded to a millimetre, so that a place is the same whichever unit it came in.
_DECIMALS = 6
_WIDEST_KM = 9000.0


@dataclass(frozen=True)
class Projection:
    """Lambert's azimuthal equal-area projection of WGS 84 about a centre, in km."""

    lon: float
    lat: float

    @classmethod
    def around(cls, degrees: np.ndarray) -> Projection:
        """Centred on the smallest box that holds these (point, 2) positions; it may span 180."""
        lon = np.unique(np.round(degrees[:, 0] % 360, 8))
        gaps = np.diff(lon, append=lon[0] + 360)
        middle = lon[gaps.argmax()] + gaps.max() / 2 + 180
        lat = (degrees[:, 1].min() + degrees[:, 1].max()) / 2
        # The offset keeps regular grids, whose middle is a round number, away from a rounding tie.
        return cls(round(float((middle + 1e-6 + 180) % 360 - 180), 2), round(float(lat + 1e-6), 2))

    def to_km(self, degrees: np.ndarray) -> np.ndarray:
        lon, lat = np.asarray(degrees, dtype=float).reshape(-1, 2).T
        return np.round(self._apply(np.round((lon + 180) % 360 - 180, 10), lat), _DECIMALS)

    def to_degrees(self, km: np.ndarray) -> np.ndarray:
        """Longitudes stay within 180 of the centre's, so a map across the date line is in one piece."""
        east, north = np.asarray(km, dtype=float).reshape(-1, 2).T
        degrees = self._apply(east, north, inverse=True)
        degrees[:, 0] = (degrees[:, 0] - self.lon + 180) % 360 - 180 + self.lon
        return degrees

    def _apply(self, first: np.ndarray, second: np.ndarray, inverse: bool = False) -> np.ndarray:
        # Lists, because pyproj treats an array of one element as a scalar.
        return np.column_stack(self._proj(first.tolist(), second.tolist(), inverse=inverse))

    @cached_property
    def _proj(self) -> Any:
        import pyproj

        return pyproj.Proj(proj="laea", lon_0=self.lon, lat_0=self.lat, ellps="WGS84", units="km")


def has_position(table: Table) -> bool:
    return any(table.has(column) for column in POSITION_COLUMNS)


def read_degrees(table: Table) -> np.ndarray:
    lon, lat = table.numbers("lon"), table.numbers("lat")
    if np.abs(lat).max() <= 360 and np.abs(lon).max() <= 90:
        remedy = "Longitude and latitude seem to be swapped: exchange the two columns' names."
    else:
        remedy = "Give decimal degrees; projected positions go in columns x and y."
    table.refuse(np.abs(lat) > 90, "lat", "is not a latitude, from -90 to 90", remedy)
    table.refuse(np.abs(lon) > 360, "lon", "is not a longitude, from -360 to 360", remedy)
    return np.column_stack([lon, lat])


def read_km(table: Table) -> np.ndarray:
    return np.round(np.column_stack([table.numbers("x"), table.numbers("y")]), _DECIMALS)


def read_domain(table: Table) -> tuple[np.ndarray, Projection | None]:
    """The positions of the table that defines the map, and its projection if it is in degrees."""
    _require_position(table)
    projection = None
    if table.has("lon", "lat") or not (table.has("x") or table.has("y")):
        degrees = read_degrees(table)
        projection = Projection.around(degrees)
        positions = projection.to_km(degrees)
    else:
        positions = read_km(table)
    if not np.isfinite(positions).all() or np.ptp(positions, axis=0).max() > _WIDEST_KM:
        extent = describe_extent(degrees, True) if projection else describe_extent(positions, False)
        remedy = "Look for a wrong sign." if projection else 'If they are metres, set units = { x = "m" }.'
        raise InputError(f"{table.name} spans {extent}, over the limit of {_WIDEST_KM:,.0f} km. {remedy}")
    return positions, projection


def read_positions(table: Table, projection: Projection | None, domain: np.ndarray) -> np.ndarray:
    """A table's positions on an existing map, whose `domain` is shown if they cannot be placed on it."""
    _require_position(table)
    in_degrees = table.has("lon") or table.has("lat")
    in_km = table.has("x") or table.has("y")
    if projection is not None and in_degrees:
        return projection.to_km(read_degrees(table))
    if projection is None and in_km:
        return read_km(table)
    theirs = describe_extent(read_degrees(table) if in_degrees else read_km(table), in_degrees)
    raise InputError(
        f"{table.name} covers {theirs}, but the mesh covers {describe_map(domain, projection)}. Give both as "
        "lon and lat, or both as x and y. A map file has both: columns = { lon = false, lat = false } keeps "
        "its x and y."
    )


def _require_position(table: Table) -> None:
    if not has_position(table):
        raise InputError(
            f"{table.name} has no position: it has {table.describe_columns()}. It needs lon and lat, or x "
            'and y in km; name yours with columns = { lon = "...", lat = "..." }.'
        )


def describe_extent(points: np.ndarray, in_degrees: bool) -> str:
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    if in_degrees:
        return f"lon {left:.2f} to {right:.2f}, lat {bottom:.2f} to {top:.2f}"
    return f"x {left:.7g} to {right:.7g}, y {bottom:.7g} to {top:.7g} km"


def describe_map(km: np.ndarray, projection: Projection | None) -> str:
    return describe_extent(projection.to_degrees(km), True) if projection else describe_extent(km, False)

"""Map features as a table: a row for each corner of their outlines, or for each feature at its centre."""

from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._bytes import require_shape
from stssm.io.tables._cells import label
from stssm.io.tables._header import Cells, Wanted
from stssm.io.tables._names import column_key

_STEPS_ACROSS = 200  # a side that is straight in one projection is a curve in another


def from_features(
    shapes: list[Any], records: list[dict[str, Any]], crs: str | None, name: str, wanted: Wanted
) -> Cells:
    """Rows are numbered by their feature, from 1. `crs` is anything that pyproj knows, or None."""
    import shapely

    present = np.flatnonzero([bool(shape) for shape in shapes])
    if not len(present):
        raise InputError(f"{name} holds no shapes. Check that it is the right file.")
    geometry = np.array([shapes[at] for at in present], dtype=object)
    if not np.isfinite(shapely.get_coordinates(geometry)).all():
        raise InputError(f"{name} has coordinates that are no numbers. Repair it in a GIS program.")
    system = _system(crs, name)
    if wanted.outlines:
        feature, part, points = _corners(geometry, name, curved=system is not None and system.is_projected)
        own = {"feature": feature, "part": part}
    else:
        feature, points, own = (
            np.arange(len(geometry)),
            shapely.get_coordinates(shapely.centroid(geometry)),
            {},
        )
    own |= _positions(points, system)
    titles = [
        title for title in {key: 0 for record in records for key in record} if column_key(title) not in own
    ]
    require_shape(name, len(feature), len(titles) + len(own))
    columns = [
        np.array([_cell(records[at].get(title)) for at in present], object)[feature] for title in titles
    ]
    has_area = {"area", "area_km2"} & set(map(column_key, titles))
    if "area_km2" in wanted.names and not has_area and "lon" in own and shapely.area(geometry).all():
        own["area_km2"] = _areas(geometry, system)
    notes = [f"{name}: {len(shapes) - len(present):,} features have no shape, and were left out."]
    return Cells(
        [*map(label, titles), *own],
        [*columns, *own.values()],
        present[feature] + 1,
        decimal=".",
        notes=tuple(notes if len(present) < len(shapes) else ()),
    )


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, str | float) else str(value)


def _system(crs: str | None, name: str) -> Any:
    import pyproj

    try:
        return None if crs is None else pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"The coordinate system of {name} is unknown. Save it again in longitude and latitude (WGS 84)."
        ) from None


def _corners(geometry: np.ndarray, name: str, curved: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each corner its feature, its ring and its position."""
    import shapely

    if curved:
        geometry = shapely.segmentize(
            geometry, np.ptp(shapely.get_coordinates(geometry), axis=0).max() / _STEPS_ACROSS
        )
    members, of_member = shapely.get_parts(geometry, return_index=True)
    pieces, of_piece = shapely.get_parts(members, return_index=True)  # a collection may hold multipolygons
    rings, of_ring = shapely.get_rings(pieces, return_index=True)
    if not len(rings):
        raise InputError(f"{name} holds points or lines, and no polygon. Give outlines that enclose an area.")
    points, ring = shapely.get_coordinates(rings, return_index=True)
    return of_member[of_piece[of_ring[ring]]], ring, points


def _positions(points: np.ndarray, system: Any) -> dict[str, np.ndarray]:
    """lon and lat where they can be known, and x and y unless the system is in degrees."""
    found: dict[str, np.ndarray] = {}
    if system is None or not system.is_geographic:
        km = points * (1.0 if system is None else system.axis_info[0].unit_conversion_factor / 1000)
        found |= {"x": km[:, 0], "y": km[:, 1]}
    if system is not None or (np.abs(points) <= [[360, 90]]).all():
        degrees = _to_degrees(system)(points)
        found |= {"lon": degrees[:, 0], "lat": degrees[:, 1]}
    return found


def _to_degrees(system: Any) -> Any:
    import pyproj

    if system is None:
        return lambda points: points
    transform = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform
    return lambda points: np.column_stack(transform(*points.T.tolist()))


def _areas(geometry: np.ndarray, system: Any) -> np.ndarray:
    import pyproj
    import shapely

    globe = pyproj.Geod(ellps="WGS84")
    in_degrees = shapely.normalize(shapely.transform(geometry, _to_degrees(system)))
    return np.array([abs(globe.geometry_area_perimeter(shape)[0]) for shape in in_degrees]) / 1e6

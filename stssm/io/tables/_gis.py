"""Shapefiles, GeoJSON and GeoPackages, each reduced to features: a shape and its attributes."""

import io
import json
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

from stssm._base.errors import InputError
from stssm.io.tables._bytes import MAX_BYTES, require_shape, require_size
from stssm.io.tables._features import from_features
from stssm.io.tables._frames import library, reading
from stssm.io.tables._header import Cells, Parts, Wanted

_ENVELOPE_BYTES = (0, 32, 48, 48, 64)  # by the code in a GeoPackage shape's flags


def from_geojson(text: str, name: str, wanted: Wanted) -> Cells:
    import shapely.geometry

    with reading(name, "GeoJSON file"):
        top = json.loads(text)
        kind = top.get("type") if isinstance(top, dict) else None
        if kind is None or kind == "Topology":
            raise InputError(f"{name} is JSON, but not GeoJSON. Save a table as CSV, and a map as GeoJSON.")
        features = top["features"] if kind == "FeatureCollection" else [top]
        geometries = [each["geometry"] if each["type"] == "Feature" else each for each in features]
        shapes = [geometry and shapely.geometry.shape(geometry) for geometry in geometries]
        records = [dict(each.get("properties") or {}) for each in features]
        return from_features(
            shapes, records, (top.get("crs") or {}).get("properties", {}).get("name"), name, wanted
        )


def from_shapefile(content: bytes, name: str, wanted: Wanted, beside: Callable[[str], bytes | None]) -> Cells:
    import shapely.geometry

    shapefile = library("shapefile", "pyshp", name, "a shapefile")
    attributes, system, page = beside(".dbf"), beside(".prj"), beside(".cpg")
    with reading(name, "shapefile"):
        reader = shapefile.Reader(shp=io.BytesIO(content))
        shapes = [shapely.geometry.shape(each) if each.points else None for each in reader.iterShapes()]
        records = (
            [{} for _ in shapes] if attributes is None else _records(shapefile, attributes, page, wanted)
        )
        kept = [(shape, record) for shape, record in zip(shapes, records, strict=True) if record is not None]
        crs = system.decode(errors="replace").strip("\ufeff \r\n") if system else None
        return from_features([shape for shape, _ in kept], [record for _, record in kept], crs, name, wanted)


def _records(shapefile: Any, content: bytes, page: bytes | None, wanted: Wanted) -> list[Any]:
    """The rows of a .dbf file, with None for those marked as deleted."""
    declared = (
        (page or b"").decode("ascii", "ignore").strip().removeprefix("ANSI ").replace("8859", "iso8859_")
    )

    def read(encoding: str) -> list[Any]:
        reader = shapefile.Reader(dbf=io.BytesIO(content), encoding=encoding)
        return [row and row.as_dict() for row in map(reader.record, range(reader.numRecords))]

    try:
        return read(wanted.encoding or declared or "utf-8")
    except Exception:
        return read(wanted.encoding or "cp1252")


def from_geopackage(content: bytes, name: str, wanted: Wanted) -> Parts:
    """Its layers. Views are passed over, since their queries could run for ever."""
    query = (
        "SELECT layer.table_name, layer.column_name, system.definition FROM gpkg_geometry_columns layer "
        "LEFT JOIN gpkg_spatial_ref_sys system USING (srs_id)"
    )
    with reading(name, "GeoPackage"), closing(_database(content)) as database:
        tables = {
            title for (title,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        }
        is_package = {"gpkg_geometry_columns", "gpkg_spatial_ref_sys"} <= tables
        layers = [layer for layer in database.execute(query) if layer[0] in tables] if is_package else []
    if not layers:
        raise InputError(f"{name} is a SQLite database with no map layer. Export the table as CSV.")
    return {layer[0]: partial(_from_layer, content, name, wanted, *layer) for layer in layers}


def _database(content: bytes) -> Any:
    import sqlite3

    database = sqlite3.connect(":memory:")
    database.deserialize(content[:18] + b"\x01\x01" + content[20:])  # memory has no write-ahead log
    return database


def _from_layer(content: bytes, name: str, wanted: Wanted, table: str, column: str, crs: str | None) -> Cells:
    import shapely

    with reading(name, "GeoPackage"), closing(_database(content)) as database:
        cursor = database.execute('SELECT * FROM "{}"'.format(table.replace('"', '""')))
        titles, records, size = [about[0] for about in cursor.description], [], 0
        for row in cursor:
            records.append(dict(zip(titles, row, strict=True)))
            size += sum(len(cell) for cell in row if isinstance(cell, str | bytes))
            require_shape(name, len(records), len(titles))
            require_size(name, size, MAX_BYTES)
        blobs = [record.pop(column) for record in records]
        shapes = [blob and shapely.from_wkb(blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]) for blob in blobs]
        is_defined = crs is not None and "undefined" not in crs[:40].casefold()
        return from_features(shapes, records, crs if is_defined else None, name, wanted)

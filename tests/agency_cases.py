"""The made-up survey of input_cases, written as agencies publish theirs."""

import json
import sqlite3
import struct
import zipfile
from contextlib import closing
from functools import cache

import numpy as np
import pandas as pd
import shapely
from input_cases import grid, in_degrees, stock, survey, tows

from stssm.space import Mesh

COD, HAKE = 126436, 126484
NEW_NAMES = {
    "RecordType": "RecordHeader",
    "Ship": "Platform",
    "StNo": "StationName",
    "HaulNo": "HaulNumber",
    "HaulDur": "HaulDuration",
    "HaulVal": "HaulValidity",
    "ShootLat": "ShootLatitude",
    "ShootLong": "ShootLongitude",
    "GroundSpeed": "SpeedGround",
    "SpecCode": "SpeciesCode",
    "SpecVal": "SpeciesValidity",
    "Sex": "SpeciesSex",
    "TotalNo": "TotalNumber",
    "CatIdentifier": "SpeciesCategory",
    "SubFactor": "SubsamplingFactor",
    "LngtCode": "LengthCode",
    "LngtClass": "LengthClass",
    "HLNoAtLngt": "NumberAtLength",
}


@cache
def mesh_in_degrees():
    return Mesh.from_grid(in_degrees(grid(), -10), knots=8)


def stock_in_degrees(table=None, **keys):
    table = in_degrees(survey(), -10) if table is None else table
    return stock(table, mesh=mesh_in_degrees(), survey_keys=keys)


def positives(table=None):
    table = survey() if table is None else table
    return table[table.number > 0].drop(columns=["x", "y", "area_swept"]).reset_index(drop=True)


def datras():
    """HH and HL records. Two ships number their hauls alike; one reports per hour, and in mm."""
    place, row = in_degrees(tows(), -10), np.arange(24)
    key = pd.DataFrame(
        {
            "Survey": "XX-IBTS",
            "Quarter": 1,
            "Country": "XX",
            "Ship": np.where(row % 2, "BB02", "AA01"),
            "Gear": "GOV",
            "StNo": -9,
            "HaulNo": row % 6 // 2 + 1,
            "Year": place.year,
        }
    )
    hauls = key.assign(HaulDur=20, ShootLat=place.lat, ShootLong=place.lon, HaulVal="V")
    hauls = hauls.assign(
        DataType=np.where(row % 2, "C", "R"), Distance=2000, WingSpread=20.0, GroundSpeed=-9.0
    )
    caught = positives().merge(key.assign(tow_id=place.tow_id))
    per_hour = caught.Ship == "BB02"
    factor = np.where(~per_hour & (caught["size"] == 15), 4.0, 1.0)
    lengths = caught[list(key)].assign(
        SpecCode=COD, SpecVal=1, Sex="-9", TotalNo=caught.number * (1 + 2 * per_hour)
    )
    lengths = lengths.assign(
        CatIdentifier=caught["size"] // 10,
        SubFactor=factor,
        LngtCode=np.where(per_hour, ".", "1"),
        LngtClass=caught["size"] * np.where(per_hour, 10, 1),
        HLNoAtLngt=caught.number * (1 + 2 * per_hour) / factor,
    )
    hauls.insert(0, "RecordType", "HH")
    lengths.insert(0, "RecordType", "HL")
    return hauls, lengths


def exchange_text(hauls, lengths):
    ages = "RecordType,Survey,Year,LngtClass,Age,CANoAtLngt\nCA,XX-IBTS,2001,15,1,1\n"
    return "".join(table.to_csv(index=False, lineterminator="\n") for table in (hauls, lengths)) + ages


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return path


def write_geojson(path, shapes, system=None):
    features = [
        {"type": "Feature", "properties": {"NAME": name}, "geometry": shapely.geometry.mapping(shape)}
        for name, shape in shapes.items()
    ]
    crs = {"crs": {"type": "name", "properties": {"name": system.to_string()}}} if system else {}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **crs}), "utf-8")
    return path


def write_shapefile(path, shapes, system=None):
    import shapefile

    with shapefile.Writer(str(path)) as writer:
        writer.field("NAME", "C")
        for name, shape in shapes.items():
            writer.shape(shapely.geometry.mapping(shape))
            writer.record(name)
    if system:
        path.with_suffix(".prj").write_text(system.to_wkt("WKT1_ESRI"), "utf-8")
    return path


def write_geopackage(path, shapes, system=None):
    """The tables of the OGC standard that a layer needs."""
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            "PRAGMA page_size = 512; CREATE TABLE gpkg_spatial_ref_sys (srs_id, definition);"
            "CREATE TABLE gpkg_geometry_columns (table_name, column_name, srs_id);"
            "INSERT INTO gpkg_geometry_columns VALUES ('zones', 'geom', 1);"
            "CREATE TABLE zones (fid INTEGER PRIMARY KEY, geom, NAME);"
        )
        definition = system.to_wkt() if system else "undefined"
        database.execute("INSERT INTO gpkg_spatial_ref_sys VALUES (1, ?)", [definition])
        for name, shape in shapes.items():
            head = b"GP\x00\x03" + struct.pack("<i4d", 1, *np.array(shape.bounds)[[0, 2, 1, 3]])
            database.execute("INSERT INTO zones (geom, NAME) VALUES (?, ?)", [head + shape.wkb, name])
        database.commit()
    return path


MAP_WRITERS = {"geojson": write_geojson, "shp": write_shapefile, "gpkg": write_geopackage}

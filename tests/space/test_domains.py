"""Domains and areas from maps, grids and ready meshes have the right area, or get a warning."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from agency_cases import MAP_WRITERS, write_geojson, write_shapefile, write_zip
from input_cases import grid, in_degrees, mesh, refusal

from stssm import Mesh, StssmWarning

UTM = pyproj.CRS.from_epsg(32629)
SHAPES = {
    "Côte": shapely.box(-10, 45, -9, 46).difference(shapely.box(-9.7, 45.3, -9.3, 45.7)),
    "banks": shapely.MultiPolygon([shapely.box(-8.5, 45, -8, 45.5), shapely.box(-7.5, 45, -7, 46)]),
}


def km2(shape):
    outline = shapely.normalize(shapely.segmentize(shape, 0.01))
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(outline)[0]) / 1e6


def in_utm(shape):
    project = pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform
    return shapely.transform(
        shapely.segmentize(shape, 0.05), lambda points: np.column_stack(project(*points.T))
    )


@pytest.mark.parametrize("system", [None, UTM])
@pytest.mark.parametrize("suffix", MAP_WRITERS)
def test_a_map_keeps_its_names_pieces_and_holes(tmp_path, suffix, system):
    shapes = {name: in_utm(shape) if system else shape for name, shape in SHAPES.items()}
    path = MAP_WRITERS[suffix](tmp_path / f"zones.{suffix}", shapes, system)
    found = Mesh.from_polygon(path, knots=5, areas=str(path))
    assert found.area.sum() == pytest.approx(sum(map(km2, SHAPES.values())), rel=1e-3)
    areas = {name: area.sum() for name, area in found.areas.items()}
    assert areas == pytest.approx({name: km2(shape) for name, shape in SHAPES.items()}, rel=0.02)


def test_a_shapefile_in_a_zip_or_without_its_other_files(tmp_path):
    path = write_shapefile(tmp_path / "closed.shp", SHAPES)
    packed = write_zip(
        tmp_path / "map.zip", {f"gis/{file.name}": file.read_bytes() for file in tmp_path.glob("closed.*")}
    )
    cells = in_degrees(grid(), -10)
    assert list(Mesh.from_grid(cells, knots=5, areas=str(packed)).areas) == list(SHAPES)
    assert "ends in .shp" in refusal(Mesh.from_polygon, path.with_suffix(".dbf"), knots=5)
    path.with_suffix(".dbf").unlink()
    assert list(Mesh.from_grid(cells, knots=5, areas=str(path)).areas) == ["closed"]


def test_a_map_of_cells_is_a_grid_and_a_projected_map_can_keep_its_kilometres(tmp_path):
    cells = {f"{i} {j}": shapely.box(i, j, i + 1, j + 1) for i in range(3) for j in range(50, 53)}
    found = Mesh.from_grid(write_geojson(tmp_path / "cells.json", cells), knots=4)
    assert found.area.sum() == pytest.approx(km2(shapely.box(0, 50, 3, 53)), rel=1e-3)
    path = write_geojson(tmp_path / "utm.json", {"a": shapely.box(4e5, 5e6, 5e5, 5.1e6)}, UTM)
    found = Mesh.from_polygon({"file": path, "columns": {"lon": False, "lat": False}}, knots=4)
    assert found.area.sum() == pytest.approx(1e4) and found.contains([450, 5050])


def square(left, **columns):
    return pd.DataFrame({"x": np.array([0, 50, 50, 0]) + left, "y": [0, 0, 50, 50], **columns})


@pytest.mark.parametrize(
    "pieces",
    [
        [square(0, part=1), square(100, part=2)],
        [square(0), pd.DataFrame({"x": [np.nan], "y": np.nan, "remark": "break"}), square(100)],
        [square(0), square(0).head(1), square(100), square(100).head(1)],
    ],
)
def test_the_pieces_of_a_polygon_are_not_joined(pieces):
    assert Mesh.from_polygon(pd.concat(pieces), knots=4).area.sum() == pytest.approx(5000)


@pytest.mark.parametrize("gap", ["NA,NA\n", ",\n", "\n"])
def test_nor_are_those_that_an_empty_row_parts(tmp_path, gap):
    text = square(0).to_csv(index=False) + gap + square(100).to_csv(index=False, header=False)
    (tmp_path / "pieces.csv").write_text(text)
    assert Mesh.from_polygon(tmp_path / "pieces.csv", knots=4).area.sum() == pytest.approx(5000)


def test_a_column_that_seems_to_number_pieces_is_pointed_out():
    corners = pd.concat([square(0, L1=1).iloc[[2, 3, 0, 1]], square(100, L1=2)])
    with pytest.warns(StssmWarning, match='part = "L1"'):
        Mesh.from_polygon(corners, knots=4)


@pytest.mark.parametrize("column", ["year", "id"])
def test_a_cell_that_is_listed_twice_is_refused_whatever_else_differs(column):
    twice = pd.concat([grid().assign(**{column: 1}), grid().assign(**{column: 2})])
    assert "share a position" in refusal(Mesh.from_grid, twice, knots=4)
    assert Mesh.from_grid({"file": twice, "where": {column: 1}}, knots=4).area.sum() == pytest.approx(20_000)


def test_the_parts_of_a_cell_that_a_border_cuts_are_no_copies():
    cells = grid()
    border = cells.x == 97.5
    cells.loc[border, "area_km2"] = 10.0
    cells = pd.concat([cells, cells[border].assign(area_km2=15.0, zone="east")])
    assert Mesh.from_grid(cells, knots=4).area.sum() == pytest.approx(20_000)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (grid().assign(area_km2=25 / 3.43), "0.292 times the area that their spacing"),
        (pd.concat([grid(), grid().assign(x=grid().x + 0.004)]), "almost on others"),
        (pd.concat([grid(), grid().head(1).assign(x=-999.0)]), "far beyond the other cells"),
    ],
)
def test_cells_against_their_spacing(cells, words):
    with pytest.warns(StssmWarning, match=words):
        Mesh.from_grid(cells, knots=4)


@pytest.mark.parametrize("form", ["csv", "rds"])
def test_a_mesh_from_r_takes_its_areas_from_a_grid(tmp_path, form):
    loc, tv = np.column_stack([mesh().vertices, 0 * mesh().area]), mesh().triangles + 1
    if form == "rds":
        rdata = pytest.importorskip("rdata")
        files = [tmp_path / "mesh.rds"] * 2
        rdata.write_rds(files[0], {"manifold": "R2", "loc": loc, "graph": {"tv": tv, "tt": 0 * tv}})
    else:
        files = [tmp_path / "loc.csv", tmp_path / "tv.csv"]
        for values, file in zip((loc, tv), files, strict=True):
            pd.DataFrame(values, columns=["V1", "V2", "V3"]).to_csv(file)
    found = Mesh.from_tables(*files, grid=grid(), areas="zone")
    np.testing.assert_array_equal(found.triangles, mesh().triangles)
    assert (found.area.sum(), found.areas["west"].sum()) == pytest.approx((20_000, 10_000))
    np.testing.assert_allclose(
        found.area @ found.vertices / 20_000, [100, 50]
    )  # the blend is exact for planes
    assert "outside the triangulation" in refusal(
        Mesh.from_tables, *files, grid=grid().assign(x=grid().x + 300)
    )

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from input_cases import grid, in_degrees, mesh, refusal

from stssm.space import Mesh, Projection
from stssm.space._elements import smallest_angles

SQUARE = pd.DataFrame({"x": [0, 10, 10, 0], "y": [0, 0, 10, 10], "area": [25.0, 25, 50, 0]})


def assert_good(built, knots, area):
    assert built.knots.tolist() == list(range(knots))
    assert built.area.sum() == pytest.approx(area)
    assert smallest_angles(built.vertices, built.triangles).min() >= 18
    assert len(built.vertices) <= 1.15 * knots + 2.5 * np.sqrt(knots) + 4
    edge = shapely.MultiPoint(built.vertices).convex_hull.exterior
    assert edge.distance(shapely.MultiPoint(built.domain)) > 0.05 * np.ptp(built.domain, axis=0).max()


@pytest.mark.parametrize("seed", range(6))
def test_ragged_domains_get_good_meshes(seed):
    rng = np.random.default_rng(seed)
    cells, knots = grid(), int(rng.integers(10, 90))
    for x, y in rng.uniform(0, [200, 100], (4, 2)):
        cells = cells[np.hypot(cells.x - x, cells.y - y) > 25]
    assert_good(Mesh.from_grid(cells, knots=knots), knots, cells.area_km2.sum())


@pytest.mark.parametrize(
    ("name", "knots"), [("eastern_bering_sea_36140", 80), ("southern_gulf_st_lawrence", 300)]
)
def test_real_domains_get_good_meshes(shared, name, knots):
    path = shared / "data" / "grids" / f"{name}.csv"
    assert_good(Mesh.from_grid(path, knots=knots), knots, pd.read_csv(path).area_km2.sum())


def test_knots_follow_area_and_not_the_number_of_cells():
    dense = grid().query("x < 100")
    dense = pd.concat([dense.assign(x=dense.x + dx, y=dense.y + dy) for dx in (-1, 1) for dy in (-1, 1)])
    built = Mesh.from_grid(pd.concat([dense.assign(area_km2=6.25), grid().query("x > 100")]), knots=32)
    assert abs((built.vertices[built.knots, 0] < 100).sum() - 16) <= 1


def test_a_single_row_of_cells_is_a_domain():
    built = Mesh.from_grid(grid().query("y < 5"), knots=10)
    assert built.area.sum() == pytest.approx(1000)
    assert smallest_angles(built.vertices, built.triangles).min() >= 18


@pytest.mark.parametrize("interpolation", ["linear", "nearest"])
def test_the_total_is_the_integral_of_the_surface_that_tows_see(interpolation):
    built = Mesh.from_grid(grid(), knots=15, interpolation=interpolation, areas="zone")
    density = np.random.default_rng(0).lognormal(0, 3, len(built.vertices))
    corners, weights = built.locate(grid()[["x", "y"]])
    in_cell = 25 * (density[corners] * weights).sum(axis=1)
    assert np.isin(corners, built.knots).all()
    assert built.area @ density == pytest.approx(in_cell.sum())
    assert built.areas["west"] @ density == pytest.approx(in_cell[grid().zone == "west"].sum())


def test_linear_interpolation_is_exact_for_a_plane_among_knots():
    built = Mesh.from_grid(grid(), knots=40)
    points = np.random.default_rng(0).uniform([40, 30], [160, 70], (200, 2))
    corners, weights = built.locate(points)
    np.testing.assert_allclose(np.einsum("pc,pcx->px", weights, built.vertices[corners]), points)


def test_the_projection_keeps_areas_and_can_be_undone():
    lon, lat = np.array([179.5, -179.5, -179.5, 179.5]), np.array([52, 52, 52.5, 52.5])
    projection = Projection.around(np.array([[172.0, 50], [-160, 62]]))
    km = projection.to_km(np.column_stack([lon, lat]))
    on_ellipsoid = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(lon, lat)[0] / 1e6
    assert projection == Projection(-174, 56)
    assert shapely.Polygon(km).area == pytest.approx(on_ellipsoid, rel=1e-4)
    np.testing.assert_allclose(projection.to_degrees(km) % [360, np.inf], np.column_stack([lon % 360, lat]))


def test_a_polygon_in_degrees_has_the_area_of_its_band_of_the_globe():
    outline = pd.DataFrame({"lon": [175, -175, -175, 175], "lat": [50, 50, 55, 55]})
    lon = np.linspace(175, 185, 500)
    band = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(np.r_[lon, lon[::-1]], np.repeat([50, 55], 500))
    assert Mesh.from_polygon(outline, knots=10).area.sum() == pytest.approx(band[0] / 1e6, rel=1e-4)


def test_a_part_inside_another_is_a_hole():
    outline = pd.concat([SQUARE.assign(part=1), (SQUARE / 2 + 2).assign(part=2)])
    assert Mesh.from_polygon(outline, knots=10).area.sum() == pytest.approx(75)
    assert "crosses itself" in refusal(Mesh.from_polygon, SQUARE.loc[[0, 2, 1, 3]], knots=10)


def test_polygons_and_labels_name_the_same_areas():
    corners = pd.DataFrame({"name": "west", "x": [-9, 100, 100, -9], "y": [-9, -9, 110, 110]})
    np.testing.assert_allclose(mesh().area_within(corners[["x", "y"]].to_numpy()), mesh().areas["west"])
    built = Mesh.from_grid(in_degrees(grid(), 179), knots=8, areas=in_degrees(corners, 179))
    np.testing.assert_allclose(built.areas["west"], built.areas_by_label("zone")["west"])
    assert "Did you mean 'zone'" in refusal(Mesh.from_grid, grid(), knots=8, areas="zones")


def test_a_users_mesh_is_kept_as_given():
    built = Mesh.from_tables(SQUARE, [[0, 1, 2], [0, 2, 3]])
    corners, weights = built.locate([[5, 7.5], [0, 10]])
    assert built.area.tolist() == [25, 25, 50, 0]
    assert np.bincount(corners[0], weights[0], 4) == pytest.approx([1 / 3, 0, 2 / 3, 0])
    assert 3 not in corners


@pytest.mark.parametrize(
    ("triangles", "words"),
    [
        ([[0, 2, 3], [1, 3, 4]], "beyond the 4 vertices"),
        ([[0, 1, 2]], "No triangle uses vertex 3"),
        ([[0, 1, 2], [0, 2, 3], [1, 1, 2]], "without area"),
        ([[0, 1, 2], [0, 2, 3], [2, 1, 0]], "repeated or overlap"),
    ],
)
def test_a_faulty_triangulation_is_refused(triangles, words):
    assert words in refusal(Mesh.from_tables, SQUARE, pd.DataFrame(triangles, columns=list("abc")))

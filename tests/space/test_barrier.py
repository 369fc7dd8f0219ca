import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

from stssm import InputError, Mesh, laplace
from stssm.io.store import pack, unpack
from stssm.space import Cells, diffusion, finite_elements, mesh_from_settings

SEA = shapely.box(0, 0, 100, 100)
SPIT = shapely.box(49.8, -60, 50.2, 75)  # far thinner than a triangle


def covariance(elements, spatial_range, anisotropy=None):
    precision = laplace.spde(elements, log_kappa="k", anisotropy=anisotropy and "a")
    values = {"log_kappa": np.log(np.sqrt(8) / spatial_range)} | (
        {"anisotropy": anisotropy} if anisotropy else {}
    )
    lower = sparse.coo_array((precision.function(values, precision.constants), precision.pattern)).toarray()
    return np.linalg.inv(lower + np.tril(lower, -1).T)


def correlation(mesh, first, second):
    matrix, (i, j) = covariance(mesh.elements, 50), mesh.nearest_knot([first, second])
    return matrix[i, j] / np.sqrt(matrix[i, i] * matrix[j, j])


def test_a_mesh_that_follows_the_coast_solves_the_barrier_equation():
    east, north = np.meshgrid(np.arange(7.0), np.arange(7.0), indexing="ij")
    vertices, index = np.column_stack([east.ravel(), north.ravel()]), np.arange(49).reshape(7, 7)
    a, b, c, d = (part.ravel() for part in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]))
    triangles, land = np.r_[np.c_[a, b, c], np.c_[a, c, d]], shapely.box(2, -1, 4, 4)
    mesh = Mesh.from_tables(pd.DataFrame(vertices, columns=["x", "y"]), pd.DataFrame(triangles), barrier=land)
    dry = shapely.contains_xy(land, *vertices[triangles].mean(axis=1).T)
    # u - div(r^2 / 8 grad u) = r sqrt(pi / 2) W, with r = 3 in the water and 0.3 on land.
    parts = [(finite_elements(vertices, triangles[where]), r) for where, r in ((~dry, 3.0), (dry, 0.3))]
    operator = sum(np.diag(part.mass) + r**2 / 8 * part.stiffness for part, r in parts)
    noise = sum(r**2 * np.pi / 2 * part.mass for part, r in parts)
    expected = np.linalg.inv(operator @ np.diag(1 / noise) @ operator)
    np.testing.assert_allclose(covariance(mesh.elements, 3.0), expected, rtol=1e-6)
    np.testing.assert_allclose(covariance(mesh.elements, 3.0, (0.0, 0.0)), expected, rtol=1e-6)


@pytest.mark.parametrize("knots", [40, 75, 150])
def test_nothing_crosses_a_thin_spit(knots):
    open_sea, mesh = (Mesh.from_polygon(SEA, knots=knots, barrier=land) for land in (None, SPIT))
    assert correlation(open_sea, (42, 20), (58, 20)) > 0.35
    assert correlation(mesh, (42, 20), (58, 20)) < 0.1
    assert correlation(mesh, (42, 95), (58, 95)) > 0.35

    points = np.random.default_rng(0).uniform([35, 0], [65, 50], (300, 2))
    points = points[np.abs(points[:, 0] - 50) > 0.2]
    is_west = mesh.vertices[:, 0] < 50
    assert (is_west[mesh.locate(points)[0]] == (points[:, :1] < 50)).all()
    assert (is_west[mesh.nearest_knot(points)] == (points[:, 0] < 50)).all()
    south = mesh.vertices[:, 1] < 55
    assert not diffusion(mesh)[is_west & south][:, ~is_west & south].toarray().any()
    assert mesh.area.sum() == pytest.approx(SEA.area)


def test_a_rock_is_no_barrier():
    open_sea, mesh = (
        Mesh.from_polygon(SEA, knots=40, barrier=b) for b in (None, shapely.box(50, 50, 51, 51))
    )
    np.testing.assert_allclose(covariance(mesh.elements, 50), covariance(open_sea.elements, 50), atol=0.01)


def test_land_in_degrees_is_read_from_a_file_and_saved_with_the_mesh(tmp_path):
    pd.DataFrame({"lon": [179, -179, -179, 179], "lat": [55, 55, 56, 56]}).to_csv(tmp_path / "sea.csv")
    pd.DataFrame({"lon": [179.9, -179.9, -179.9, 179.9], "lat": [50, 50, 55.8, 55.8]}).to_csv(
        tmp_path / "land.csv"
    )
    mesh = mesh_from_settings(
        {"polygon": tmp_path / "sea.csv", "barrier": tmp_path / "land.csv", "knots": 60}
    )
    assert not mesh.land.contains(mesh.vertices[mesh.knots]).any()
    assert correlation(mesh, *mesh.projection.to_km(np.array([[179.8, 55.2], [-179.8, 55.2]]))) < 0.05
    opened = unpack(pack(mesh), [Mesh, Cells, type(mesh.projection)])
    np.testing.assert_array_equal(opened.elements.stiffness.data, mesh.elements.stiffness.data)
    with pytest.raises(InputError, match="Give it as x and y"):
        Mesh.from_polygon(SEA, knots=10, barrier=tmp_path / "land.csv")


@pytest.mark.parametrize(
    ("land", "message"), [(SEA, "not the water"), (shapely.box(900, 0, 990, 9), "nowhere")]
)
def test_a_barrier_that_cannot_be_meant_is_refused(land, message):
    with pytest.raises(InputError, match=message):
        Mesh.from_polygon(SEA, knots=10, barrier=land)

import numpy as np
import pandas as pd
import pytest
from input_cases import grid, mesh
from scipy.linalg import eigh
from scipy.spatial import ConvexHull, Delaunay

from stssm.space import Mesh, diffusion, finite_elements


def square(side):
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=-1).reshape(-1, 2)
    return points, Delaunay(points).simplices


def test_diagonals_match_r_inla(shared):
    folder = shared / "reference" / "tmb-examples"
    vertices = pd.read_csv(folder / "survival_vertices.csv")
    elements = finite_elements(vertices[["x", "y"]], pd.read_csv(folder / "survival_triangles.csv"))
    np.testing.assert_allclose(elements.mass, vertices.mass, rtol=1e-9)
    np.testing.assert_allclose(elements.stiffness.diagonal(), vertices.stiffness_diagonal, rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_energy_of_a_plane_is_exact_under_anisotropy(seed):
    rng = np.random.default_rng(seed)
    points, slope, (xx, xy, yy) = rng.random((30, 2)), rng.normal(size=2), rng.normal(size=3)
    elements = finite_elements(points, rng.permuted(Delaunay(points).simplices, axis=1))
    stiffness, plane = xx * elements.xx + xy * elements.xy + yy * elements.yy, points @ slope + 3
    area = ConvexHull(points).volume
    assert plane @ stiffness @ plane == pytest.approx(area * slope @ [[xx, xy], [xy, yy]] @ slope)
    assert elements.mass.sum() == pytest.approx(area)


def test_the_parts_share_a_pattern_even_where_they_vanish():
    elements = finite_elements(*square(4))
    for part in (elements.xx, elements.xy, elements.yy):
        np.testing.assert_array_equal(part.indices, elements.stiffness.indices)
        np.testing.assert_array_equal(part.indptr, elements.stiffness.indptr)
    np.testing.assert_allclose(elements.xx.data + elements.yy.data, elements.stiffness.data)


def test_the_first_eigenvalue_converges_at_second_order():
    def error(side):
        elements = finite_elements(*square(side))
        return abs(eigh(elements.stiffness.toarray(), np.diag(elements.mass))[0][1:3].mean() - np.pi**2)

    assert error(7) / error(13) == pytest.approx(4, rel=0.15)


def test_diffusion_conserves_numbers_and_leaves_an_even_density_alone():
    rates = diffusion(mesh()).toarray()
    np.testing.assert_allclose(mesh().area @ rates, 0, atol=1e-12)
    np.testing.assert_allclose(rates.sum(axis=1), 0, atol=1e-15)
    assert (rates - np.diag(rates.diagonal()) >= 0).all()
    np.testing.assert_array_equal(rates.any(axis=0), mesh().area > 0)


@pytest.mark.parametrize("interpolation", ["linear", "nearest"])
@pytest.mark.parametrize("has_cells", [True, False])
def test_the_slowest_mode_of_a_rectangle_decays_at_its_exact_rate(interpolation, has_cells):
    fine = Mesh.from_grid(grid(), knots=60, interpolation=interpolation)
    fine = fine if has_cells else Mesh(fine.vertices, fine.triangles, fine.area)
    rates = diffusion(fine).toarray()[np.ix_(fine.knots, fine.knots)]
    assert np.sort(-np.linalg.eigvals(rates).real)[1] == pytest.approx((np.pi / 200) ** 2, rel=0.06)


def test_nothing_diffuses_across_land():
    islands = Mesh.from_grid(grid().query("abs(x - 100) > 10"), knots=20)
    west = islands.vertices[:, 0] < 100
    assert not diffusion(islands).toarray()[np.ix_(west, ~west)].any()

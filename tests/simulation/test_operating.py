import itertools
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from stssm._base.errors import InputError
from stssm.densities._families import FAMILIES
from stssm.simulation import Field, Grid, Movement, OperatingModel, northern_shrimp, snow_crab
from stssm.simulation._grid import study_area
from stssm.simulation._movement import move
from stssm.size_structured.inputs import Biology, Catch, SizeStructured, Survey
from stssm.space import Mesh

MESHES = Path(__file__).parents[2] / "meshes"


def square(side, spacing=10.0):
    x, y = np.meshgrid(*[np.arange(side) * spacing] * 2, indexing="ij")
    return Grid.from_table(pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "area_km2": spacing**2}))


@pytest.fixture(scope="module")
def crab():
    return snow_crab(grid=study_area("eastern_bering_sea", cells=600))


def test_fields_have_the_stated_covariance():
    grid, field = square(6), Field(sd=0.3, scale=25, persistence=0.6)
    draws = np.array(list(itertools.islice(field.years(grid, np.random.default_rng(1)), 20_000)))
    distance = np.linalg.norm(grid.position[:, None] - grid.position[None], axis=-1)
    np.testing.assert_allclose(np.cov(draws.T), 0.09 * np.exp(-((distance / 25) ** 2)), atol=0.005)
    assert np.corrcoef(draws[1:, 7], draws[:-1, 7])[0, 1] == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize("speed", [0.1, 150])
def test_moving_is_the_matrix_exponential(speed):
    rates = Movement(east=speed, north=2 * speed, west=0.3 * speed).rates(square(5))
    numbers = np.random.default_rng(2).random((25, 2))
    np.testing.assert_allclose(move(rates, numbers), linalg.expm(rates.toarray()) @ numbers, atol=1e-11)


def test_a_release_drifts_and_spreads_as_a_random_walk():
    grid = square(41)
    released = (grid.position == 200).all(axis=1).astype(float)
    after = move(Movement(east=1.5, west=0.5, north=0.4, south=0.4).rates(grid), released)
    centre = after @ grid.position
    np.testing.assert_allclose(centre, [210, 200])
    np.testing.assert_allclose(after @ (grid.position - centre) ** 2, [200, 80])


def test_diffusion_on_a_ragged_grid_of_unequal_cells_keeps_an_even_density(shared):
    grid = Grid.from_table(shared / "data/grids/gulf_of_maine_shrimp_rebuilt.csv")
    rates = Movement.diffusion(0.4).rates(grid)
    np.testing.assert_allclose(move(rates, grid.area), grid.area)
    assert np.median(rates.diagonal()) == pytest.approx(-0.4)


def test_an_even_stock_settles_at_its_equilibrium():
    ages = Biology(dynamics="continuous-growth", ages=[1, 2, 3], natural_mortality=0.2)
    model = OperatingModel(
        grid=square(3),
        biology=ages,
        recruits=[5, 5],
        fishing=0.6,
        selectivity={"l50": 2, "slope": 40},
        movement=Movement.diffusion(3),
    )
    truth = model.simulate()
    expected = 4500 * np.array([1, np.exp(-0.2), np.exp(-0.7) / (1 - np.exp(-0.8))])
    np.testing.assert_allclose(truth.abundance[1], expected)
    np.testing.assert_allclose(truth.fishing_at_size[1], [0, 0.3, 0.6], atol=1e-12)


def test_drift_shifts_a_stock_and_conserves_it_without_fishing(crab):
    still = replace(crab, fishing=0).simulate()
    drifting = replace(crab, fishing=0, movement=Movement(north=0.5)).simulate()
    np.testing.assert_allclose(drifting.abundance, still.abundance)
    north = crab.grid.position[:, 1]
    assert np.average(north, weights=drifting.density[-1, :, -1]) > 50 + north.mean()


def test_the_seed_sets_the_population(crab):
    np.testing.assert_array_equal(crab.simulate(3).density, crab.simulate(3).density)
    assert not np.allclose(crab.simulate(3).abundance, crab.simulate(4).abundance)
    assert not np.allclose(crab.recruits, snow_crab(seed=2, grid=crab.grid).recruits)


def test_shrimp_has_the_published_size_and_a_dome():
    model = northern_shrimp()
    assert len(model.grid.area) == 4997
    assert model.grid.area.sum() == pytest.approx(43_850)
    inshore = model.fishing_pattern == 4
    assert inshore.mean() == pytest.approx(0.36, abs=0.001)
    assert model.grid.degrees[inshore, 0].mean() < -69.5
    fishing = model.simulate().fishing_at_size
    assert (fishing[:, 4] < fishing[:, 3]).any()


@pytest.mark.parametrize("family", FAMILIES)
def test_every_survey_family_is_unbiased_and_readable(crab, family):
    truth = crab.simulate()
    table = truth.survey(np.random.default_rng(3), tows=600, family=family, area_swept=0.1)
    mean = table.groupby("size")["number"].mean() / 0.1 * crab.grid.area.sum()
    np.testing.assert_allclose(mean, truth.abundance.mean(axis=0), rtol=0.05)
    mesh = Mesh.from_grid(crab.grid.table(), knots=8)
    model = SizeStructured(survey=Survey(table, family=family), mesh=mesh, biology=crab.biology)
    assert model.stock.survey.number.sum() == pytest.approx(table["number"].sum())


def test_catch_by_knot_adds_up_to_the_whole(crab):
    truth, rng = crab.simulate(), np.random.default_rng(4)
    mesh = Mesh.from_grid(crab.grid.table(), knots=8)
    by_knot = truth.catch(rng, mesh=mesh, log_sd=0)
    whole = truth.catch(rng, log_sd=0)
    np.testing.assert_allclose(by_knot.groupby(["year", "size"])["number"].sum(), whole["number"])
    survey = Survey(truth.survey(rng, tows=20, by_maturity=True), family="lognormal")
    stock = SizeStructured(survey=survey, catch=Catch(by_knot), mesh=mesh, biology=crab.biology).stock
    assert (len(stock.catch.region_label), len(stock.survey.category_label)) == (8, 8)


def test_bad_settings_are_refused(crab):
    with pytest.raises(InputError, match="lon and lat"):
        snow_crab(grid=square(3)).simulate()
    with pytest.raises(InputError, match="fishing"):
        replace(crab, fishing=[0.1, 0.2]).simulate()
    with pytest.raises(InputError, match="negative"):
        Movement(east=-1)
    with pytest.raises(InputError, match="tows"):
        crab.simulate().survey(np.random.default_rng(5), tows=601)


def test_the_mesh_script_meshes_the_outlines_that_the_package_carries(tmp_path):
    script = runpy.run_path(str(MESHES / "make_meshes.py"))
    script["write_mesh"]("gulf_of_maine", tmp_path)
    mesh = Mesh.from_tables(tmp_path / "vertices.csv", tmp_path / "triangles.csv")
    assert len(mesh.knots) == 50
    assert mesh.area.sum() == pytest.approx(43_850)

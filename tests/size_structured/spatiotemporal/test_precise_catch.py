"""A precise catch at size by position says so much that a small flaw of the model becomes a bias."""

import numpy as np
import pytest

import stssm
from stssm.simulation import Grid, snow_crab


@pytest.fixture(scope="module")
def fitted():
    """A corner of the crab simulation, at its resolution. Survey errors cancel by year and class."""
    whole = snow_crab().grid
    corner = whole.position @ [1, -1] > np.quantile(whole.position @ [1, -1], 0.8)
    operating = snow_crab(grid=Grid(whole.position[corner], whole.area[corner], whole.projection))
    truth, mesh = operating.simulate(), stssm.Mesh.from_grid(operating.grid.table(), knots=20)
    tows, exact = (truth.survey(np.random.default_rng(0), tows=10, dispersion=sd) for sd in (0.3, 0))
    tows["number"] /= (tows.number / exact.number).groupby([tows.year, tows["size"]]).transform("mean")
    landings = truth.catch(np.random.default_rng(0), mesh=mesh)
    model = stssm.SizeStructured(
        survey=stssm.Survey(tows),
        catch=stssm.Catch(landings),
        mesh=mesh,
        biology=operating.biology,
        process=stssm.Process(covariance="diagonal"),
    )
    fit = stssm.fit(model, standard_errors="approximate")
    assert fit.converged
    return fit, truth, mesh, landings


def test_unseen_mature_animals_of_the_first_year_are_all_there(fitted):
    fit, truth, mesh, _ = fitted
    mature = truth.life.maturity == "mature"
    numbers = mesh.area @ np.exp(fit.estimate["log_n"][0])
    assert numbers[mature] == pytest.approx(truth.numbers[0, mature], rel=0.05)


def test_a_knots_density_does_not_follow_the_shape_of_its_ground(fitted):
    fit, truth, mesh, _ = fitted
    nearest = mesh.nearest_knot(truth.positions_on(mesh)) == mesh.knots[:, None]
    ground = nearest @ truth.grid.area
    true = (nearest * truth.grid.area) @ truth.density.sum(axis=(0, 2)) / ground
    error = np.log(np.exp(fit.estimate["log_n"]).sum(axis=(0, 2))[mesh.knots] / true)
    assert error.std() < np.log(ground / mesh.area[mesh.knots]).std() / 4


def test_the_reported_catch_is_what_is_shown_and_predicted(fitted):
    fit, _, _, landings = fitted
    rows = fit.catch_fit
    assert np.sort(rows.observed) == pytest.approx(np.sort(landings.number))
    assert np.log(rows.predicted / rows.observed).std() < 0.02
    assert fit.catch.estimate.sum("size").values == pytest.approx(
        landings.groupby("year").number.sum(), rel=0.01
    )

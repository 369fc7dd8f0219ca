import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fit_cases import SMALL, WEIGHT, WEST, crab_fit, crab_grid, small_fit, small_model
from scipy import optimize, stats

import stssm
from stssm.laplace._inference.linear import Linearised
from stssm.laplace._inference.result import Result
from stssm.size_structured.results._parameters import _anisotropy


def errors_by_differences(fit, function):
    """The delta method with a dense joint covariance, on a function of the parameters written afresh."""
    optimum = fit._population().optimum
    layout, x = optimum.point.layout, optimum.point.x
    covariance = np.linalg.inv(Result(optimum).joint_precision().toarray())
    value = function(layout.unpack(x))
    steps = 1e-6 * np.eye(len(covariance), len(x))
    slopes = np.array([(function(layout.unpack(x + step)) - value).ravel() / 1e-6 for step in steps])
    return value, np.sqrt(np.einsum("iq,iq->q", slopes, covariance @ slopes)).reshape(value.shape)


def assert_matches(fit, result, function):
    value, se = errors_by_differences(fit, function)
    np.testing.assert_allclose(result.estimate, value, rtol=1e-7)
    np.testing.assert_allclose(result.se, se, rtol=1e-3, atol=1e-7)


def test_parameters_and_abundance_are_tmbs():
    fit, tmb = small_fit(), json.loads((SMALL / "expected.json").read_text())
    assert fit.converged and fit.positive_definite
    assert fit.objective == pytest.approx(tmb["objective"], abs=1e-4)
    for name in tmb["estimate"]:
        np.testing.assert_allclose(np.abs(fit.estimate[name]), np.abs(tmb["estimate"][name]), atol=1e-3)
        np.testing.assert_allclose(fit.se[name], tmb["se"][name], rtol=1e-2)
    expected = pd.DataFrame(tmb["abundance"])
    found = fit.abundance.to_dataframe(["year", "size"]).reset_index()[expected.columns]
    np.testing.assert_allclose(found, expected, rtol=1e-4)

    natural = fit.natural_parameters
    log_kappa, margin = tmb["estimate"]["log_kappa"], 1.96 * tmb["se"]["log_kappa"]
    km = natural.sel(parameter="Range of yearly process error")
    expected_km = np.sqrt(8) / np.exp([log_kappa, log_kappa + margin, log_kappa - margin])
    np.testing.assert_allclose([km.estimate, km.low, km.high], expected_km, rtol=1e-2)
    second = natural.estimate.sel(parameter="Process sd, 17.3333-25.6667")
    assert second == pytest.approx(np.hypot(*tmb["estimate"]["loadings"][1:3]), rel=1e-3)


def small_catch_and_numbers(values):
    stock = small_model().stock
    knots, sizes = stock.mesh.knots, stock.life.midpoints
    numbers = np.exp(values["log_n"][:, knots]) * stock.mesh.area[knots, None]
    selectivity = 1 / (1 + np.exp(-np.exp(values["log_slope"]) * (sizes - values["l50"])))
    fishing = np.exp(values["log_f"])[:, :, None] * selectivity
    return numbers * fishing / (fishing + 0.25) * (1 - np.exp(-fishing - 0.25)), numbers, fishing


def test_catch_and_stock_level_fishing_follow_baranov():
    def at_size(values):
        caught, numbers, _ = small_catch_and_numbers(values)
        share = caught.sum(axis=1) / numbers.sum(axis=1)
        return optimize.newton(lambda f: f / (f + 0.25) * (1 - np.exp(-f - 0.25)) - share, share, tol=1e-13)

    def selectivity(values):
        fishing = at_size(values)
        return fishing / fishing.max(axis=1, keepdims=True)

    fit = small_fit()
    assert_matches(fit, fit.catch, lambda values: small_catch_and_numbers(values)[0].sum(axis=1))
    assert_matches(fit, fit.fishing_mortality, lambda values: at_size(values).max(axis=1))
    assert_matches(fit, fit.selectivity, selectivity)


def test_recruits_are_the_new_share_of_the_first_class():
    def recruits(values):
        _, numbers, fishing = small_catch_and_numbers(values)
        area = small_model().stock.mesh.area
        new = np.exp(values["log_recruitment"])[1:, None] * area[area > 0]
        staying = 0.250853 * numbers[:-1, :, 0] * np.exp(-0.25 - fishing[:-1, :, 0])
        return (numbers[1:, :, 0] * new / (new + staying)).sum(axis=1)

    assert_matches(small_fit(), small_fit().recruitment.isel(year=slice(1, None)), recruits)


def test_centre_of_gravity_and_area_occupied():
    fit, mesh = small_fit(), small_model().stock.mesh

    def centre(values):
        numbers = np.exp(values["log_n"]).sum(axis=2) * mesh.area
        return numbers @ mesh.vertices / numbers.sum(axis=1, keepdims=True)

    def occupied_by_largest(values):
        density = np.exp(values["log_n"][:, :, -1])
        return (density @ mesh.area) ** 2 / (density**2 @ mesh.area)

    assert_matches(fit, fit.centre_of_gravity, centre)
    largest = fit.distribution(sizes=(25.666667, None))
    assert_matches(fit, largest.rename(area_occupied="estimate", area_occupied_se="se"), occupied_by_largest)


def test_pulse_fishing_of_males_counts_dead_discards():
    fit = crab_fit()

    def fishing(values):
        males = np.exp(values["log_n"][:, :, 2]).T  # the large ones
        caught = np.exp(values["log_f"]).T * fit._stock.catch.is_open.T / (1 + np.exp(-0.05 * 20))
        kept = 1 / (1 + np.exp(-0.2 * 20))
        killed = males * -np.expm1(-caught * (kept + 0.3 * (1 - kept)))
        return -np.log1p(-(fit._stock.mesh.area @ killed) / (fit._stock.mesh.area @ males))

    assert_matches(fit, fit.fishing_mortality, fishing)
    assert fit.fishing_mortality.estimate.sel(year=2003) == 0
    assert fit.selectivity.estimate.sel(year=2003).isnull().all()
    landings = fit.catch_fit.where(~fit.catch_fit.discarded, drop=True)
    np.testing.assert_allclose(landings.predicted, fit.catch_weight.estimate.sel(year=landings.year))


def test_totals_by_area_size_sex_and_maturity():
    fit = crab_fit()
    mesh, life = fit._stock.mesh, fit._stock.life
    mature_weight = WEIGHT[life.size] * (life.maturity == "mature")

    def surveyed_males_in_the_east(values):
        catchability = (np.array([0.6, 1.0]) * np.exp(values["log_catchability"]))[life.size]
        return np.exp(values["log_n"]) @ (catchability * (life.sex == "male")) @ mesh.areas["east"]

    assert_matches(
        fit, fit.spawning_biomass, lambda values: np.exp(values["log_n"]) @ mature_weight @ mesh.area
    )
    assert_matches(fit, fit.totals(area="east", sex="male", surveyed=True), surveyed_males_in_the_east)
    parts = fit.totals(area=["east", WEST], by=["size", "sex", "maturity"])
    whole = parts.sum(["area", "sex", "maturity"])[["estimate", "corrected"]]
    xr.testing.assert_allclose(whole, fit.abundance[["estimate", "corrected"]])
    east = pd.DataFrame({"lon": [-63, -61, -61, -63], "lat": [46, 46, 49, 49]})
    xr.testing.assert_allclose(
        fit.totals(area=east, sizes=(70, None)), fit.totals(area="east", by="size").sel(size=90, drop=True)
    )
    survey = fit.survey_totals.sel(category="female immature 30-70", drop=True)[
        ["estimate", "se", "corrected"]
    ]
    xr.testing.assert_allclose(
        survey, fit.totals(sex="female", maturity="immature", surveyed=True)[list(survey)]
    )


def test_densities_on_a_grid_add_up_to_the_totals_and_have_the_right_errors():
    fit, points = crab_fit(), crab_grid().iloc[::23]
    on_cells = fit.density()[["estimate", "corrected"]]
    xr.testing.assert_allclose(83.0 * on_cells.sum("point"), fit.abundance[["estimate", "corrected"]])
    corners, weights = fit._stock.mesh.locate(fit._stock.mesh.positions(points))
    found = fit.density(points, by=())
    np.testing.assert_allclose(found.lon, points.lon, atol=1e-6)
    assert_matches(fit, found, lambda values: (np.exp(values["log_n"]).sum(2)[:, corners] * weights).sum(2))
    assert_matches(fit, fit.knots, lambda values: np.exp(values["log_n"][:, fit._stock.mesh.knots]))


def test_observed_survey_totals_are_mean_density_times_area():
    tows, totals = pd.read_csv(SMALL / "survey.csv"), small_fit().survey_totals
    density = (tows.number / tows.area_swept).groupby([tows.year, tows["size"]])
    area = pd.read_csv(SMALL / "vertices.csv").area.sum()
    np.testing.assert_allclose(totals.observed, area * density.mean().unstack())
    np.testing.assert_allclose(totals.observed_se, area * density.sem().unstack())


def test_residuals_are_seeded_and_standard_normal_under_the_true_model():
    fit = small_fit()
    draws = np.array([fit.residuals(seed=seed).residual for seed in range(20)])
    np.testing.assert_array_equal(draws[3], fit.residuals(seed=3).residual)
    assert not np.allclose(draws[0], draws[1])
    assert abs(draws.mean()) < 0.03 and abs(draws.std() - 1) < 0.03
    assert np.median([stats.kstest(draw, "norm").pvalue for draw in draws]) > 0.05


def test_anisotropy_is_given_as_the_axes_of_its_ellipse():
    def axes(along, across):
        centre = np.sqrt(1 + along**2 + across**2)
        stretch, directions = np.linalg.eigh([[centre + along, across], [across, centre - along]])
        return np.array([np.log(stretch[1] / stretch[0]) / 2, np.arctan2(*directions[:, 1]) % np.pi])

    at = np.array([-0.4, 0.7])
    found = [linked for _, linked in _anisotropy(Linearised(at, np.eye(2)))]
    np.testing.assert_allclose([each.value[0] for each in found], axes(*at))
    slopes = optimize.approx_fprime(at, lambda stretch: axes(*stretch))
    np.testing.assert_allclose([each.jacobian.toarray()[0] for each in found], slopes, rtol=1e-5)


def test_a_fit_cannot_be_changed_and_can_be_sent_to_another_process():
    fit = small_fit()
    before = fit.abundance
    fit.abundance.estimate.values[:] = 0
    fit.estimate["log_n"][:] = 0
    with pytest.raises(AttributeError):
        fit.converged = False
    xr.testing.assert_identical(pickle.loads(pickle.dumps(fit)).abundance, before)
    assert fit.estimate["log_n"].all()


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda fit: fit.totals(sizes=(20, None)), "not the edge.*17.3333"),
        (lambda fit: fit.totals(sizes=(34, None)), "holds no size class"),
        (lambda fit: fit.totals(sex="male"), "does not tell the sexes apart"),
        (lambda fit: fit.totals(by="sizes"), "Did you mean 'size'"),
        (lambda fit: fit.totals(size=(9, 34)), "Did you mean 'sizes'"),
        (lambda fit: fit.totals(measure="biomass"), "biology.weight"),
        (lambda fit: fit.totals(area="north"), "no area named 'north'"),
        (lambda fit: fit.totals(area=np.array([[0, 0], [1, 0], [0, 1]])), "No part of the domain"),
        (lambda fit: fit.spawning_biomass, "needs biology.weight"),
        (lambda fit: fit.density(pd.DataFrame({"x": [1e4], "y": [0.0]})), "mesh"),
        (lambda fit: fit.retrospective(peels=4), "from 1 to 3"),
        (lambda fit: fit.cross_validate(folds=1), "from 2 to"),
        (lambda fit: fit.save(SMALL / "absent" / "fit.nc"), "folder that exists"),
        (lambda fit: stssm.fit("model.toml"), "read_model"),
    ],
)
def test_a_question_without_an_answer_is_explained(question, message):
    with pytest.raises(stssm.InputError, match=message):
        question(small_fit())


def test_a_grid_with_years_gets_each_row_in_its_own_year():
    fit, grid = crab_fit(), crab_grid().iloc[[7, 90, 7]]
    dated, every_year = fit.density(grid.assign(year=[2005, 2001, 2002])), fit.density(grid)
    assert dated.year.values.tolist() == [2005, 2001, 2002]
    for name in ("corrected", "se"):
        np.testing.assert_allclose(dated[name], every_year[name].values[[4, 0, 1], [0, 1, 2]])
    with pytest.raises(stssm.InputError, match="2007"):
        fit.density(grid.assign(year=2007))

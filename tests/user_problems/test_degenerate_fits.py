import re
from dataclasses import replace

import numpy as np
import xarray as xr
from fit_cases import crab_fit, small_fit, small_model, small_with_numbers
from scipy import special
from scipy.spatial import distance

import stssm


def simulated(error):
    """The small stock drawn afresh, with the process error that `error(rng, shape)` gives each year."""
    stock, rng = small_model().stock, np.random.default_rng(5)
    survey, catch, shape = stock.survey, stock.catch, (len(stock.mesh.area), 3)
    fishing = 0.3 * np.exp(np.cumsum(rng.normal(0, 0.2, (6, shape[0], 1)), axis=0)) * [0.1, 0.5, 0.9]
    density = [np.array([400.0, 300, 200]) * np.exp(error(rng, shape))]
    for rates in fishing[:-1]:
        expected = density[-1] * np.exp(-0.25 - rates) @ stock.life.transition.T + [300, 0, 0]
        density.append(expected * np.exp(error(rng, shape)))
    density = np.array(density)
    caught = density * fishing / (fishing + 0.25) * -np.expm1(-fishing - 0.25) * stock.mesh.area[:, None]
    seen = density[survey.tow_year[survey.tow], survey.tow_vertices[survey.tow, 0], survey.category]
    landed = caught[catch.year, catch.region_vertices.argmax(axis=1)[catch.region], catch.size]
    return small_with_numbers(
        seen * survey.tow_swept[survey.tow] * rng.lognormal(0, 0.3, len(seen)),
        landed * rng.lognormal(0, 0.2, len(landed)),
    )


def patches(rng, shape, km):
    """Fields with a Matern correlation of that range."""
    vertices = small_model().stock.mesh.vertices
    scaled = np.sqrt(8) * distance.cdist(vertices, vertices) / km + 1e-6
    return np.linalg.cholesky(scaled * special.k1(scaled)) @ rng.normal(0, 0.4, shape)


def warning(fit, name):
    check = fit.checks.sel(check=name)
    assert check.status == "warning" and check.remedy.item()
    return check.finding.item()


def test_a_sound_fit_passes_every_check():
    assert small_fit().warnings == ()


def test_a_collapsed_variance_is_named():
    fit = stssm.fit(simulated(lambda rng, shape: patches(rng, shape, 300) * [1, 0, 0]))
    assert re.search(r"Process sd.*25.6667-34 = ", warning(fit, "collapsed variance"))
    assert fit.max_gradient < 1e-3 and np.isfinite(fit.abundance.estimate).all()


def test_a_range_beyond_the_domain_is_named_in_km():
    fit = stssm.fit(simulated(lambda rng, shape: patches(rng, shape, 3000)))
    assert re.search(r"Range of yearly process error = [\d,]+ km", warning(fit, "range within the domain"))


def test_a_range_below_the_mesh_is_named_in_km():
    fit = stssm.fit(simulated(lambda rng, shape: patches(rng, shape, 20)), max_steps=15)
    assert re.search(r"Range of yearly process error = [\d.]+ km", warning(fit, "range above the mesh"))


def test_the_same_fit_twice_is_the_same_after_another():
    first = small_fit()
    crab_fit()
    again = stssm.fit(small_model())
    xr.testing.assert_identical(again.abundance, first.abundance)
    xr.testing.assert_identical(again.residuals(), first.residuals())


def test_parameters_that_only_their_sum_identifies_are_both_named():
    """A covariate that marks one year does the same as that year's recruitment."""
    stock = small_model().stock
    marker = np.outer(stock.years == 2003, np.ones(len(stock.mesh.area)))
    process = replace(stock.process, recruitment_covariates={"warm": marker})
    fit = stssm.fit(stssm.SizeStructured.from_stock(replace(stock, process=process)))
    assert not fit.converged and fit.positive_definite is False
    for text in (fit.message, fit.checks.finding.sel(check="Hessian").item()):
        assert "recruitment_effect[0]" in text and "log_recruitment[2]" in text and "log_kappa" not in text
    assert fit.abundance.se.isnull().all() and fit.parameters.se.isnull().all()
    np.testing.assert_allclose(fit.abundance.estimate, small_fit().abundance.estimate, rtol=1e-4)

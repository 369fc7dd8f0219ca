from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from fit_cases import small_fit, small_model, small_with_numbers
from scipy import special, stats

import stssm
from stssm.densities._families import FAMILIES
from stssm.laplace._inference.result import Result
from stssm.size_structured.inputs import without_last_years, without_tows
from stssm.size_structured.results._baseline import baseline_scores
from stssm.size_structured.results._validation import assign_folds, mohns_rho


def test_mohns_rho_by_hand():
    full, nan = [10.0, 20, 40, 50], np.nan
    estimate = np.array([full, [9, 21, 44, nan], [11, 26, nan, nan]])[:, :, None]
    assert mohns_rho(estimate, np.array([True, True, True])) == pytest.approx((0.1 + 0.3) / 2)
    assert mohns_rho(estimate, np.array([True, False, True])) == pytest.approx(0.3)
    assert np.isnan(mohns_rho(estimate, np.array([True, False, False])))


def test_a_peel_is_a_fresh_fit_to_fewer_years_and_is_kept_in_the_file(tmp_path):
    fit = small_fit().validated(peels=1, folds=3)
    fresh = stssm.fit(stssm.SizeStructured.from_stock(without_last_years(small_model().stock, 1)))
    runs = fit.retrospective(peels=1)
    peeled = runs.estimate.sel(peel=1, quantity="fishing_mortality").dropna("year")
    np.testing.assert_allclose(peeled, fresh.fishing_mortality.estimate, rtol=1e-4)
    change = fresh.total_abundance.estimate.sel(year=2005) / fit.total_abundance.estimate.sel(year=2005) - 1
    assert runs.mohns_rho.sel(quantity="total_abundance") == pytest.approx(float(change), abs=1e-5)
    fit.write(tmp_path)
    xr.testing.assert_identical(stssm.open_fit(tmp_path / "fit.nc").retrospective(peels=1), runs)
    assert "Retrospective runs" in (report := (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "Cross-validation" in report
    assert "retrospective" not in small_fit()._groups


def test_folds_share_out_each_year_evenly():
    year = np.repeat([0, 1, 2], [10, 7, 23])
    folds = assign_folds(year, 4, seed=1)
    assert all(np.ptp(np.bincount(folds[year == each], minlength=4)) <= 1 for each in range(3))
    assert not np.array_equal(folds, assign_folds(year, 4, seed=2))


def test_scores_match_draws_from_a_fit_that_never_saw_the_fold():
    scores, stock = small_fit().cross_validate(folds=3), small_model().stock
    assert scores.converged.all() and scores.gain > 3 * scores.gain_se
    survey, rows = stock.survey, (scores.row_fold == 0).values
    training = without_tows(stock, np.isin(np.arange(len(survey.tow_year)), survey.tow[rows]))
    draws = Result(stssm.fit(stssm.SizeStructured.from_stock(training))._population().optimum).draws(
        2000, seed=0
    )
    tow, size = survey.tow[rows], survey.category[rows]
    mean = survey.tow_swept[tow] * np.exp(
        draws["log_n"][:, survey.tow_year[tow], survey.tow_vertices[tow, 0], size]
    )
    sd = np.exp(draws["log_sd_survey"][:, size])
    by_draw = stats.lognorm.logpdf(survey.number[rows], sd, scale=mean * np.exp(-(sd**2) / 2))
    difference = scores.log_score[rows] - (special.logsumexp(by_draw, axis=0) - np.log(2000))
    assert abs(difference.mean()) < 0.01 and np.median(abs(difference)) < 0.02


def test_a_held_out_tow_does_not_inform_its_own_prediction():
    stock, scores = small_model().stock, small_fit().cross_validate(folds=3)
    rows = (scores.row_fold == 0).values
    changed = small_with_numbers(stock.survey.number * np.where(rows, 1.5, 1), stock.catch.amount)
    again = stssm.fit(changed, standard_errors="none").cross_validate(folds=3)
    np.testing.assert_allclose(again.predicted[rows], scores.predicted[rows], rtol=1e-3)
    assert (again.predicted[~rows] > 1.02 * scores.predicted[~rows]).mean() > 0.9


def test_the_lognormal_baseline_has_its_closed_form():
    survey = small_model().stock.survey
    held_out, year = survey.tow % 3 == 0, survey.tow_year[survey.tow]
    logs, expected = np.log(survey.number / survey.tow_swept[survey.tow]), np.zeros(len(year))
    for size in range(3):
        rows = survey.category == size
        seen = rows & ~held_out
        deviation = logs - (np.bincount(year[seen], logs[seen]) / np.bincount(year[seen]))[year]
        expected[rows] = stats.norm.logpdf(deviation[rows], 0, np.sqrt(np.mean(deviation[seen] ** 2)))
    np.testing.assert_allclose(
        baseline_scores(survey, held_out), (expected - np.log(survey.number))[held_out], atol=5e-3
    )


@pytest.mark.parametrize("name", [name for name in FAMILIES if name not in ("lognormal", "gamma")])
def test_the_baseline_is_nearly_as_good_as_the_truth_without_spatial_pattern(name):
    survey, family = small_model().stock.survey, FAMILIES[name]
    log_mean = np.log(survey.tow_swept[survey.tow] * 100) + survey.tow_year[survey.tow] / 3
    number = family.sample(np.random.default_rng(0), log_mean, -0.5, 0.4)
    held_out = survey.tow % 4 == 0
    truth = family.log_predictive(number, log_mean, 0.0, -0.5, 0.4)[held_out]
    scores = baseline_scores(replace(survey, family=name, number=number), held_out)
    assert abs(scores.mean() - truth.mean()) < 0.08

import numpy as np
import pandas as pd
import pytest
from fit_cases import small_fit
from two_scale_cases import plain_fit, plain_model, plain_truth

import stssm
from stssm.cli import main
from stssm.size_structured.results._hindcast import skill


def test_without_fishing_the_large_follow_the_given_biology():
    fit, truth = plain_fit(), plain_truth()[1]
    ahead = fit.project(years=2, fishing=0)
    assert ahead.abundance.dims == ahead.survey.dims == ("draw", "year", "size")
    assert ahead.year.values.tolist() == [2021, 2022]
    expected = truth.life.transition @ truth.numbers[-1] * np.exp(-0.3)
    np.testing.assert_allclose(ahead.abundance.isel(year=0).median("draw")[4:], expected[4:], rtol=0.15)
    assert (np.log(ahead.survey).std("draw") > np.log(ahead.abundance).std("draw")).all()


def test_a_quota_is_taken_and_leaves_fewer():
    fit = plain_fit()
    quota = float(fit.catch_weight.estimate[-1])
    low, high = (fit.project(catch=share * quota, draws=50) for share in (0.5, 1.0))
    np.testing.assert_allclose(high.catch, quota, rtol=1e-5)
    assert (high.biomass < low.biomass).all()
    with pytest.raises(stssm.InputError, match="more than the stock can give"):
        fit.project(catch=100 * quota, draws=50)


def test_the_last_catch_says_nothing_of_the_present_stock():
    doubled = stssm.fit(plain_model(last_catch=2.0), standard_errors="none")
    np.testing.assert_allclose(doubled.biomass.estimate, plain_fit().biomass.estimate, rtol=0.005)


def test_a_hindcast_knows_nothing_later(tmp_path):
    plain_fit().save(tmp_path / "fit.nc")
    assert (
        main(["hindcast", str(tmp_path / "fit.nc"), "--origins", "1", "--out", str(tmp_path), "--quiet"]) == 0
    )
    usual = pd.read_csv(tmp_path / "hindcast.csv").query("horizon == 1")
    other = stssm.fit(plain_model(last_catch=2.0, last_survey=1.5), standard_errors="none")
    runs = other.hindcast(origins=[2019]).sel(origin=2019, horizon=1)
    np.testing.assert_allclose(runs.observed, 1.5 * usual.observed, rtol=1e-5)
    np.testing.assert_allclose(runs.forecast, usual.forecast, rtol=1e-4)
    assert "MASE" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_mase_of_a_worked_case():
    columns = {
        "observed": [200, 100],
        "forecast": [150, 150],
        "no_change": [100, 200],
        "past_mean": [100, 100],
    }
    scores = skill(
        {name: np.array(each) for name, each in (columns | {"low": [0, 0], "high": [150, 150]}).items()}
    )
    assert scores == pytest.approx({"mase": 0.5, "mase_of_past_mean": 0.5, "coverage": 0.5})


def test_other_models_name_the_one_that_forecasts():
    with pytest.raises(stssm.InputError, match="two-scale"):
        small_fit().project()

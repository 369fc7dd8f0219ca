from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from two_scale_cases import (
    DIE_OFF,
    LATER_LEVEL,
    UNSURVEYED,
    VESSEL_EFFECT,
    plain_fit,
    plain_model,
    plain_truth,
    rich_fit,
    rich_truth,
)

import stssm
from stssm.size_structured.two_scale._model import build


@pytest.mark.parametrize(("fit", "truth"), [(plain_fit, plain_truth), (rich_fit, rich_truth)])
def test_a_simulated_stock_is_recovered(fit, truth):
    found, true = fit().abundance, truth()[1].abundance
    assert fit().converged
    assert np.median(abs(found.corrected / true - 1)) < 0.08
    assert ((found.low < true) & (true < found.high)).mean() > 0.85
    assert fit().checks.status.sel(check=["dynamics", "fit to the catch"]).values.tolist() == ["passed"] * 2


def test_a_wrong_natural_mortality_is_named():
    stock = plain_model().stock
    too_low = replace(stock, life=replace(stock.life, natural_mortality=stock.life.natural_mortality / 3))
    fit = stssm.fit(stssm.SizeStructured.from_stock(too_low, kind="two-scale"), standard_errors="none")
    assert any(warning.startswith("lasting error") for warning in fit.warnings)
    assert plain_fit().checks.status.sel(check="lasting error") == "passed"


def test_a_year_without_a_survey_is_less_sure():
    spread = plain_fit().total_abundance.se / plain_fit().total_abundance.estimate
    assert spread.sel(year=UNSURVEYED) > spread.sel(year=[UNSURVEYED - 1, UNSURVEYED + 1]).max()


def test_vessels_later_surveys_and_die_offs_are_estimated():
    estimate = rich_fit().estimate
    assert np.exp(estimate["gear"][0].mean()) == pytest.approx(VESSEL_EFFECT, rel=0.1)
    assert np.exp(estimate["survey_log_level_2"]) == pytest.approx(LATER_LEVEL, rel=0.2)
    assert np.exp(estimate["log_mortality_event"].mean()) == pytest.approx(DIE_OFF, rel=0.3)


def test_the_map_shares_out_the_stock_and_no_more():
    fit = rich_fit()
    np.testing.assert_allclose(fit.totals(by="size").estimate, fit.abundance.estimate)
    at_knots = fit._population().density.value.sum(axis=2) @ fit._stock.mesh.area
    np.testing.assert_allclose(at_knots, np.exp(fit.estimate["log_numbers"]).sum(axis=1))


def test_the_gradient_is_that_of_the_objective():
    optimum = rich_fit()._restored()
    shift = (
        np.random.default_rng(0).normal(size=(2, len(optimum.point.theta)))
        * optimum.covariance.diagonal() ** 0.5
    )
    point = optimum.point.step_to(optimum.point.theta + 0.3 * shift[0])
    above, below = (point.step_to(point.theta + step * shift[1]).value for step in (1e-3, -1e-3))
    assert point.gradient @ shift[1] == pytest.approx((above - below) / 2e-3, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_lasting_error_never_creates_an_animal(seed):
    model, rng = build(plain_model().stock), np.random.default_rng(seed)
    states, none = (
        np.eye(8),
        {"lasting_loss": np.zeros(5), "lasting_pull": np.zeros(8), "lasting_entry": np.zeros(1)},
    )
    np.testing.assert_allclose(model.renewed(states, 0.0, none).T, model.stock.life.transition, atol=1e-12)
    pulled = none | {"lasting_pull": rng.normal(0, 3, 8), "lasting_entry": rng.normal(0, 3, 1)}
    np.testing.assert_allclose(model.renewed(states, 2.0, pulled).sum(axis=1), 3)
    lucky = pulled | {"lasting_loss": rng.normal(-20, 5, 5)}
    assert (model.renewed(np.exp(-0.3) * states, 0.0, lucky).sum(axis=1) < 1).all()


@pytest.mark.parametrize("fit", [plain_fit, rich_fit])
def test_a_saved_fit_forecasts_and_advises_as_the_fresh_one(fit, tmp_path):
    fit().write(tmp_path)
    saved = stssm.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_allclose(saved.project(draws=20), fit().project(draws=20), rtol=1e-4)
    assert saved.advise(draws=20, years=2).summary["ofl"] == pytest.approx(
        fit().advise(draws=20, years=2).summary["ofl"], rel=1e-4
    )
    assert "Site fidelity" in (tmp_path / "report.html").read_text(encoding="utf-8")

"""The settings that make a fit cheaper: tracked maturity, shared parameters and REML."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from input_cases import TWO_SEXES, refusal, stock, survey

import stssm
from stssm.laplace._search.joint import Joint, numerics
from stssm.laplace._search.point import evaluate
from stssm.simulation.shelf import shelf_stock
from stssm.size_structured.spatiotemporal._maturity import TrackedMaturity
from stssm.size_structured.spatiotemporal._model import build

TRACKED = stssm.Process(covariance="ar1", boundary="reflecting", maturity="tracked")


def crab(**changes):
    operating = shelf_stock(seed=2)
    biology = replace(operating.biology, dynamics="terminal-molt", maturity=[0, 0.15, 0.5, 1])
    return replace(operating, biology=biology, **changes)


def sampled(operating):
    truth, rng = operating.simulate(2), np.random.default_rng(2)
    mesh = stssm.Mesh.from_grid(operating.grid.table(), knots=12, interpolation="nearest")
    return truth, stssm.SizeStructured(
        survey=stssm.Survey(truth.survey(rng, tows=80, family="gamma"), family="gamma"),
        catch=stssm.Catch(truth.catch(rng, mesh=mesh)),
        mesh=mesh,
        biology=operating.biology,
        process=TRACKED,
        reml=True,
        shared={"log_dispersion": 1, "log_sd_initial": 1, "log_sd_process": [1, 2, 2, 2]},
    )


@pytest.fixture(scope="module")
def fitted():
    truth, model = sampled(crab())
    return truth, stssm.fit(model)


def test_shares_follow_a_simulation_with_both_maturities():
    """Constant fishing makes the first year an equilibrium, while recruitment moves the later shares."""
    truth, model = sampled(crab(fishing=np.full(10, 0.4), fishing_field=None, recruitment_field=None))
    life, tracked = truth.life, TrackedMaturity(model.stock)
    fishing = truth.fishing[:, :, None] / (1 + np.exp(-0.2 * (life.midpoints - 38)))
    density = truth.by_size(truth.density)
    shares = tracked.implied_shares(
        density, density * np.exp(-0.3 - fishing), np.ones(density.shape[:2]), 0.0
    )
    true = truth.by_size(truth.density * (life.maturity == "mature")) / density
    assert np.ptp(true[:, 0, 2]) > 0.05
    np.testing.assert_allclose(shares, true, atol=1e-6)


def test_a_tracked_fit_recovers_the_mature_animals(fitted):
    truth, fit = fitted
    assert fit.converged
    assert fit.estimate["log_n"].shape[2] == 4 < len(truth.life.size)
    mature = truth.numbers @ (truth.life.maturity == "mature")
    np.testing.assert_allclose(fit.totals(maturity="mature")["corrected"], mature, rtol=0.1)
    error = (fit.abundance["corrected"] - truth.abundance) / fit.abundance["se"]
    assert np.abs(error).max() < 3.5


def test_shared_elements_are_one_parameter_and_levels_are_none(fitted):
    _, fit = fitted
    assert len(set(fit.estimate["log_sd_process"])) == 2
    names = fit.parameters["name"].values.tolist()
    assert (names.count("log_dispersion"), names.count("log_sd_process")) == (1, 2)
    assert "log_initial" not in names
    assert (fit.se["log_initial"] > 0).all()


def test_a_tracked_fit_answers_new_questions_once_saved(fitted, tmp_path):
    _, fit = fitted
    fit.write(tmp_path)
    west = [[-10, -10], [150, -10], [150, 200], [-10, 200]]
    before, after = (
        each.totals(area=west, maturity="mature") for each in (fit, stssm.open_fit(tmp_path / "fit.nc"))
    )
    np.testing.assert_allclose(after["estimate"], before["estimate"], rtol=1e-6)
    np.testing.assert_allclose(after["se"], before["se"], rtol=1e-4)


def test_shares_that_never_settle_are_not_convergence(monkeypatch):
    monkeypatch.setattr("stssm.laplace._search.search._MOST_UPDATES", 1)
    monkeypatch.setattr("stssm.size_structured.spatiotemporal._solve.SHARE_TOLERANCE", -1.0)
    fit = stssm.fit(sampled(crab())[1], standard_errors="none")
    assert not fit.converged
    assert "did not settle" in fit.message


def test_reml_integrates_the_levels_out():
    """Laplace's formula, applied to the marginal of the same model with the levels as fixed effects."""
    _, model = sampled(crab())
    restricted, plain = (build(replace(model.stock, reml=reml)) for reml in (True, False))
    with numerics():
        whole = evaluate(Joint(restricted.all_terms(), restricted.layout()), restricted.layout().start)
        layout, x = plain.layout(), plain.layout().start.copy()
        for name, index in layout.index.items():
            x[index] = whole.x[whole.layout.index[name]]
        point = evaluate(Joint(plain.all_terms(), layout), x)
        levels = np.r_[layout.index["log_initial"], layout.index["mean_log_recruitment"]] - layout.n_random
        directions = point.directions[:, levels]
        curvature = directions.T @ point.expansion.times(directions)
    expected = point.value + np.linalg.slogdet(curvature / (2 * np.pi))[1] / 2
    assert whole.value == pytest.approx(expected, abs=1e-5)


def test_a_shared_parameter_has_its_prior_once():
    model = build(stock(process=stssm.Process(covariance="diagonal"), shared={"log_sd_process": 1}))
    layout = model.layout()
    place = layout.index["log_sd_process"][0]
    _, gradient = model.all_terms()[-1].bind(layout).value_and_gradient(layout.start)
    assert gradient[place] == pytest.approx(np.exp(layout.start[place]) / 2 - 1)


MOLT = {"dynamics": "terminal-molt", "maturity": [0.2, 0.5, 0.8]}
BY_MATURITY = {"immature": 0.2, "mature": 0.3}
TONNAGE = stssm.Catch(pd.DataFrame({"year": [2001, 2002], "weight": [9e4, 2e5]}))


@pytest.mark.parametrize(
    ("table", "parts", "words"),
    [
        (None, {}, "both maturity states"),
        (survey(maturity=["immature", "mature"]), {"biology": MOLT}, "the survey tells"),
        (None, {"biology": MOLT | {"natural_mortality": BY_MATURITY}}, "natural mortality differs"),
        (None, {"biology": MOLT | {"weight": BY_MATURITY}, "catch": TONNAGE}, "a weight that differs"),
        (None, {"biology": MOLT, "process": replace(TRACKED, movement=True)}, "has movement"),
        (None, {"process": stssm.Process(boundary="reflecting", anisotropy=True)}, 'needs boundary = "ring"'),
        (None, {"process": None, "shared": {"log_sd_process": 1}}, "log_sd_initial"),
        (None, {"process": None, "shared": {"log_dispersion": [1, 2]}}, "fit.shared.log_dispersion"),
        (None, {"process": None, "shared": ["log_dispersion"]}, "fit.shared"),
        (None, {"process": None, "survey_keys": {"family": "gamma"}}, "the gamma family cannot fit"),
    ],
)
def test_what_cannot_work_is_refused(table, parts, words):
    assert words in refusal(stock, table, **{"process": TRACKED} | parts)


def test_each_sex_keeps_its_own_states():
    merged = TrackedMaturity(stock(survey(sex=["male", "female"]), biology=TWO_SEXES, process=TRACKED)).merged
    assert merged.life.sex.tolist() == ["male"] * 3 + ["female"] * 3
    np.testing.assert_allclose(merged.life.transition.sum(axis=0), 1)
    assert not merged.life.transition[:3, 3:].any()

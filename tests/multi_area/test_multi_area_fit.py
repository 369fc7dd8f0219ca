"""Fits of one small simulated stock. They share its shapes, and so one compilation."""

import json

import numpy as np
import pandas as pd
import pytest
from multi_area_cases import MOVEMENT, model, system, tables, truth

import stssm
from stssm import InputError, multi_area
from stssm.multi_area.likelihood._estimate import joint_of, solve
from stssm.multi_area.likelihood._parameters import parameters_of

PENALISED = {"estimation": "penalised", "recruitment": multi_area.Recruitment(sd=0.5)}


def z_scores(result, true):
    return np.log(result["estimate"].values / true) * result["estimate"].values / result["se"].values


def test_random_effects_recover_the_truth_within_their_errors(fit):
    assert fit.converged and fit.positive_definite and not fit.warnings
    errors = z_scores(fit.spawning_biomass.drop_sel(area="system"), truth().spawning_biomass)
    assert abs(errors).max() < 3.5 and errors.std() > 0.2
    assert abs(z_scores(fit.movement, MOVEMENT[None, None])).max() < 3
    for name, true in (("sd of log recruitment", 0.5), ("reporting rate, north", 0.8)):
        found = fit.parameters.sel(parameter=name)
        assert found["low"] < true < found["high"] < 2 * true


def test_reference_points_hold_the_truths(fit):
    found = fit.reference_points().sel(point="SPR 40%", area="system", quantity="harvest_rate")
    true = system().target(spr=0.4, pattern=truth().fishing[-5:, :, 0].mean(axis=0)).system_harvest_rate
    assert found["low"] < true * 1.02 and true / 1.02 < found["high"] < 1.2 * found["low"]
    msy = fit.reference_points().sel(point="MSY", quantity="catch")["estimate"]
    assert fit.system().msy().catch.sum() == pytest.approx(float(msy.sel(area="system")))


def test_the_files_agree_with_the_saved_fit(folder, fit):
    series = pd.read_csv(folder / "series.csv").query("quantity == 'spawning_biomass'")
    np.testing.assert_allclose(series["high"], fit.spawning_biomass["high"].values.ravel())
    movement = pd.read_csv(folder / "movement.csv").query("from_area == 'north' and to_area == 'south'")
    assert movement["estimate"].item() == pytest.approx(fit.movement["estimate"].values[0, 0, 0, 1])
    assert json.loads((folder / "summary.json").read_text(encoding="utf-8"))["objective"] == fit.objective
    assert {"MSY", "SPR 40%"} == set(pd.read_csv(folder / "reference_points.csv")["point"])
    fit.report(folder / "again.html")
    assert (folder / "again.html").read_text(encoding="utf-8") == (folder / "report.html").read_text(
        encoding="utf-8"
    )


def test_a_fit_that_is_cut_short_says_so_and_gives_no_advice(tmp_path):
    unfinished = stssm.fit(model(**PENALISED), max_steps=1)
    unfinished.write(tmp_path)
    assert not unfinished.converged and unfinished.spawning_biomass["se"].isnull().all()
    assert "NOT CONVERGED" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not (tmp_path / "reference_points.csv").exists()
    with pytest.raises(InputError, match="converged"):
        unfinished.reference_points()


def test_the_penalised_objective_is_the_published_one():
    problem = model(**PENALISED)._problem
    solution = solve(problem)
    expected, tags, total = solution.expected, problem.tags, 0.0

    def multinomial(size, observed, predicted):
        return -(size * (observed + 0.001) * (np.log(predicted + 0.001) - np.log(observed + 0.001))).sum()

    for gears, name, ages in (
        (problem.fleets, "catch", "catch_ages"),
        (problem.surveys, "index", "survey_ages"),
    ):
        total += (np.log((gears.totals + 1e-4) / (expected[name] + 1e-4)) ** 2 / (2 * gears.log_sd**2)).sum()
        total += multinomial(gears.sample_size[..., None], gears.ages, expected[ages])
    returned, chances = tags.recaptured / tags.released[None, :, None], solution.expected_tags()
    total += multinomial(tags.released[None, :, None], returned, chances)
    total += multinomial(tags.released, 1 - returned.sum(axis=(0, 2)), 1 - chances.sum(axis=(0, 2)))
    deviations = np.log(expected["recruits"][1:] / expected["mean_recruits"][None]) + 0.5**2 / 2
    total += (deviations**2).sum() / (2 * 0.5**2)
    assert solution.optimum.converged and solution.optimum.point.value == pytest.approx(total, rel=1e-9)


def test_a_closed_year_a_missed_survey_and_other_units_change_what_they_should():
    given = tables()
    base = solve(model(given, **PENALISED)._problem).expected["biomass"]
    given["catch"]["catch"] *= 1e6
    given["survey"]["index"] *= 1e-8
    np.testing.assert_allclose(
        solve(model(given, **PENALISED)._problem).expected["biomass"], 1e6 * base, rtol=1e-3
    )
    given = {
        name: table.query("year != 2006") if "survey" in name else table for name, table in tables().items()
    }
    given["catch"].loc[0, "catch"] = 0.0
    given["catch_ages"] = given["catch_ages"].query("year > 2001 or area == 'south'")
    gappy = solve(model(given, **PENALISED)._problem)
    assert gappy.optimum.converged and gappy.expected["fishing"][0, 0, 0] == 0
    np.testing.assert_allclose(gappy.expected["biomass"][3:], base[3:], rtol=0.1)


def test_the_hessian_and_its_trace_gradient_match_differences():
    problem = model()._problem
    start = parameters_of(problem)
    start.integrate(name for name in start.start if not name.startswith("log_sd"))
    layout = start.layout()
    term, rng = joint_of(problem, layout).terms[0], np.random.default_rng(0)
    direction = np.zeros(layout.size)
    direction[: layout.free.stop] = rng.standard_normal(layout.free.stop)
    centre, above, below = (term.expand(layout.start + step * direction) for step in (0, 1e-5, -1e-5))
    difference = (above.gradient - below.gradient)[: layout.free.stop] / 2e-5
    np.testing.assert_allclose(
        centre.times(direction[:, None])[: layout.free.stop, 0], difference, 1e-5, 1e-4
    )
    root = rng.standard_normal((layout.n_random,) * 2)
    weights = (root @ root.T)[term.rows, term.columns]
    difference = weights @ (above.entries() - below.entries()) / 2e-5
    assert centre.trace_gradient(weights) @ direction == pytest.approx(difference, rel=1e-5)


def test_the_first_years_plus_group_holds_all_older_fish_in_the_penalised_form():
    """An unfished first year has no deviations, so even a heavy penalty on them leaves it right."""
    fitted = solve(model(**PENALISED, penalties=multi_area.Penalties(initial=100))._problem)
    first = fitted.expected["spawning_biomass"][0].sum()
    assert first == pytest.approx(truth().spawning_biomass[0].sum(), rel=0.15)


def test_a_catch_far_below_the_usual_is_met_and_is_on_no_bound():
    given = tables()
    given["catch"].loc[given["catch"]["year"] == 2003, "catch"] *= 1e-4
    fitted = solve(model(given, **PENALISED)._problem)
    assert fitted.optimum.converged and not fitted.optimum.at_bound.any()
    np.testing.assert_allclose(fitted.expected["catch"][2], fitted.problem.fleets.totals[2], rtol=0.02)
    lower = parameters_of(fitted.problem).bounds(fitted.layout)[0]
    assert (fitted.optimum.point.theta - lower)[fitted.layout.index["log_fishing"]].min() > 8


def test_no_phase_of_a_slow_fit_is_silent(fit, monkeypatch):
    monkeypatch.setattr("stssm._base.progress.LONGEST_SILENCE", 0.0)
    lines = []
    stssm.fit(model(), progress=lines.append, max_steps=1)
    for phase in ("starting values", "mode of the random", "second deriv", "third deriv", "standard errors"):
        assert any(phase in line for line in lines), phase

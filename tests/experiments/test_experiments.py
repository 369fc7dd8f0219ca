"""The experiments' own code, on a small stock in place of the published ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from stssm.cli import main
from stssm.experiments.size_structured import _outcome, _trial, comparison, movement, sample_size
from stssm.replicates._metrics import accuracy
from stssm.simulation.shelf import shelf_stock


@pytest.fixture(autouse=True)
def small_worlds(monkeypatch):
    for module in (comparison, movement, sample_size):
        smaller = {name: replace(scenario, knots=6) for name, scenario in module.SCENARIOS.items()}
        monkeypatch.setattr(module, "SCENARIOS", smaller)
    shrimp = _trial.northern_shrimp()
    short = replace(shrimp, recruits=shrimp.recruits[:6], fishing=shrimp.fishing[:6], burn_in=20)
    monkeypatch.setattr(_trial, "northern_shrimp", lambda: short)
    shelf, crab = shelf_stock(), _trial.snow_crab()
    small_crab = replace(shelf, biology=crab.biology, selectivity=crab.selectivity)
    monkeypatch.setattr(_trial, "snow_crab", lambda seed: small_crab)
    yield
    _trial.setting.cache_clear()


def experiment(name, out, scenarios, *options):
    arguments = ["experiment", name, "--out", str(out), "--scenarios", scenarios, "--workers", "0"]
    assert main([*arguments, "--replicates", "2", *options]) == 0
    return pd.read_csv(out / "summary.csv"), (out / "report.html").read_text(encoding="utf-8")


def test_error_measures_by_hand():
    true, estimate = np.array([100.0, 200]), np.array([[103.0, 208], [100, 190]])
    measures = accuracy(estimate, np.full((2, 2), 4.5), true)
    assert measures["rb"] == pytest.approx(0.5)
    assert measures["rmse"] == pytest.approx(np.sqrt(12.5))
    assert measures["coverage"] == 75


def test_sample_size_has_its_columns_and_resumes(tmp_path, capsys):
    summary, report = experiment("sample-size", tmp_path, "shrimp-100")
    assert summary[["species", "tows", "size_class"]].values.tolist() == [
        ["shrimp", 100, n] for n in range(1, 6)
    ]
    assert (summary["converged"] == 100).all()
    assert (summary["rmse"] < summary["published_rmse"]).all()
    assert summary["coverage"].mean() >= 85
    assert "All 2 fits converged" in report
    capsys.readouterr()
    pd.testing.assert_frame_equal(experiment("sample-size", tmp_path, "shrimp-100")[0], summary)
    assert "2 of 2 replicates are already" in capsys.readouterr().err


def test_crab_is_fitted_with_tracked_maturity(tmp_path):
    summary, _ = experiment("movement", tmp_path, "error-moving")
    assert (summary["converged"] == 100).all()
    assert (summary["l50"] - 75).abs().max() < 5


def test_models_are_compared_on_the_same_data(tmp_path):
    first, second = (
        _trial.sampled_model(comparison.SCENARIOS[name], _trial.Replicate(name, 0, 1)).stock
        for name in ("spatial-implicit", "spatial-spatiotemporal")
    )
    for part, columns in (
        ("survey", ("number", "tow_position", "tow_year")),
        ("catch", ("amount", "region")),
    ):
        for column in columns:
            np.testing.assert_array_equal(*(getattr(getattr(each, part), column) for each in (first, second)))
    summary, report = experiment("comparison", tmp_path, "control-implicit,control-spatiotemporal")
    assert set(summary["model"]) == {"implicit", "spatiotemporal"}
    assert (summary["rb"].abs() < 5).all()
    assert "Spawning biomass" in report


def test_failed_fits_are_counted_and_named(tmp_path, monkeypatch):
    def fail(*_):
        raise FloatingPointError("overflow")

    monkeypatch.setattr(_outcome, "trial", fail)
    monkeypatch.setattr(_outcome, "pilot", fail)
    summary, report = experiment("movement", tmp_path, "*")
    assert (summary["converged"] == 0).all()
    assert summary["rmse"].isna().all()
    assert "10 of 10 fits did not converge" in report
    assert "FloatingPointError: overflow" in report


def test_an_unknown_scenario_is_refused_before_any_work(tmp_path, capsys):
    assert main(["experiment", "movement", "--out", str(tmp_path / "new"), "--scenarios", "rate"]) == 2
    assert "rate-estimated" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()

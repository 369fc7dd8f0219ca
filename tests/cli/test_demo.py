import json

import numpy as np
import pandas as pd
import pytest

import stssm
from stssm.cli import main
from stssm.simulation import Study, resample, self_test


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--out", str(folder), "--quiet"]) == 0
    return folder


def test_the_demo_recovers_its_stock(demo):
    assert json.loads((demo / "summary.json").read_text())["converged"]
    both = pd.read_csv(demo / "abundance.csv").merge(pd.read_csv(demo / "truth.csv"))
    assert len(both) == 40
    np.testing.assert_allclose(both["corrected"], both["abundance"], rtol=0.15)
    assert (both["se"] < 0.12 * both["estimate"]).all()
    assert ((both["corrected"] - both["abundance"]).abs() < 3.5 * both["se"]).all()
    assert "A simulated stock" in (demo / "report.html").read_text(encoding="utf-8")
    assert not json.loads((demo / "summary.json").read_text())["warnings"]


def test_the_demo_ends_with_advice(demo):
    advice = json.loads((demo / "advice.json").read_text())
    assert 0 < advice["abc"] < advice["ofl"] < advice["biomass"]
    assert set(pd.read_csv(demo / "advice_closures.csv").closure) == {"near the port"}


def test_the_demo_leaves_a_project_alone(tmp_path, capsys):
    (tmp_path / "model.toml").write_text("mine")
    assert main(["demo", "--out", str(tmp_path)]) == 2
    assert "would be lost" in capsys.readouterr().err
    assert (tmp_path / "model.toml").read_text() == "mine"


def test_a_saved_fit_serves_as_the_operating_model(demo, tmp_path):
    fit = stssm.open_fit(demo / "fit.nc")
    numbers = [resample(fit, np.random.default_rng(seed)).stock.survey.number for seed in range(20)]
    assert np.mean(numbers) == pytest.approx(float(fit.residuals()["predicted"].mean()), rel=0.02)
    summary = self_test(fit, Study(out=tmp_path, replicates=1, workers=0))
    assert (summary["converged"] == 100).all()
    assert summary["rmse"].between(0.1, 10).all()

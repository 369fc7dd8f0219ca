"""What all kinds of fit have in common, on saved ones."""

import errno
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fit_cases import SMALL
from scipy import special, stats

import stssm
from stssm._base import files
from stssm._base.intervals import interval

FORMAT_1 = Path(__file__).parents[1] / "cases" / "format_1"


@pytest.fixture(scope="module", params=["crab", "implicit", "multi_area"])
def fit(request):
    return stssm.open_fit(FORMAT_1 / f"{request.param}.nc")


def test_intervals_are_those_of_a_lognormal_and_a_logit_normal():
    np.testing.assert_allclose(interval(np.array(50.0), 10.0), stats.lognorm(0.2, scale=50).interval(0.95))
    logits = stats.norm(special.logit(0.8), 0.04 / 0.16).interval(0.95)
    np.testing.assert_allclose(interval(np.array(0.8), 0.04, is_share=True), special.expit(logits))


def test_results_have_the_same_names_and_intervals(fit):
    for name in ("abundance", "biomass", "spawning_biomass", "recruitment", "fishing_mortality"):
        result = getattr(fit, name)
        best, positive = result.get("corrected", result.estimate).values, result.estimate.values > 0
        spread = np.exp(1.96 * result.se.values[positive] / result.estimate.values[positive])
        np.testing.assert_allclose(result.low.values[positive], best[positive] / spread, rtol=1e-4)
        np.testing.assert_allclose(result.high.values[positive], best[positive] * spread, rtol=1e-4)
        assert result.attrs["standard_errors"] == "exact"
    assert (fit.natural_parameters.low < fit.natural_parameters.high).all()
    assert (fit.checks.status.sel(check=["gradient", "Hessian"]) == "passed").all()
    assert fit.summary()["checks"].keys() == set(fit.checks.check.values)
    assert pickle.loads(pickle.dumps(fit)).objective == fit.objective


@pytest.mark.parametrize(("file", "name"), [("implicit", "knots"), ("multi_area", "estimate")])
def test_a_missing_result_says_what_it_needs_and_is_no_attribute(file, name):
    fit = stssm.open_fit(FORMAT_1 / f"{file}.nc")
    assert not hasattr(fit, name)
    with pytest.raises(stssm.InputError, match="That needs"):
        getattr(fit, name)


def test_the_implicit_model_answers_to_both_sets_of_names():
    saved = stssm.open_fit(FORMAT_1 / "implicit.nc")
    row = saved.parameters.sel(parameter="log_process_sd")
    assert saved.estimate["log_sd_process"] == saved.estimate["log_process_sd"] == row.estimate
    assert saved._restored().point.value == pytest.approx(saved.objective, abs=1e-8)


def test_a_saved_file_describes_itself(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as saved:
        assert set(saved["result"].values) == set(saved.children)
        assert "umbers" in saved["description"].sel(result="abundance").item()
        assert saved["abundance/se"].long_name == "abundance, standard error"
        assert fit.kind == "multi-area" or saved["spawning_biomass/estimate"].units == "kg"


@pytest.mark.parametrize("held", ["abundance.csv", "fit.nc", "summary.json"])
def test_a_file_that_another_program_holds_costs_nothing(held, tmp_path, monkeypatch):
    def unless_held(action):
        def act(*paths):
            if Path(paths[-1]) == tmp_path / held:
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
            action(*paths)

        return act

    (tmp_path / held).write_text("earlier", encoding="utf-8")
    fit = stssm.open_fit(FORMAT_1 / "implicit.nc")
    with monkeypatch.context() as patch, pytest.warns(stssm.StssmWarning, match=f"{held} is open.*-2"):
        patch.setattr(files, "_WAITS", ())
        for name in ("replace", "unlink"):
            patch.setattr(os, name, unless_held(getattr(os, name)))
        fit.write(tmp_path)
    assert (tmp_path / held).read_text(encoding="utf-8") == "earlier"
    (tmp_path / held.replace(".", "-2.")).replace(tmp_path / held)
    assert stssm.open_fit(tmp_path / "fit.nc").objective == fit.objective
    assert json.loads((tmp_path / "summary.json").read_bytes())["objective"] == fit.objective
    assert len(pd.read_csv(tmp_path / "abundance.csv")) == fit.abundance.se.size
    assert len(list(tmp_path.iterdir())) == 5


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files with `resource`")
def test_a_full_disk_gets_one_line_and_keeps_the_fit(tmp_path):
    model = (
        (SMALL / "model.toml").read_text(encoding="utf-8").replace('= "survey.csv', f'= "{SMALL}/survey.csv')
    )
    for name in ("catch", "vertices", "triangles"):
        model = model.replace(f'"{name}.csv', f'"{SMALL}/{name}.csv')
    (tmp_path / "model.toml").write_text(f'model = "implicit"\n{model}', encoding="utf-8")
    code = """
import os, resource, sys
from stssm.cli import main
most = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, most))
print(main(["fit", "model.toml", "--out", "out", "--quiet"]), *os.listdir("out"))
resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
sys.exit(main(["fit", "model.toml", "--out", "out"]))
"""
    ran = subprocess.run([sys.executable, "-B", "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0 and ran.stdout.startswith("2 checkpoint.npz\n")
    error, resumed = ran.stderr.split("\n", 1)
    assert error.startswith("stssm: error: Cannot write out/fit.nc: File too large. The fit is kept")
    assert "fitting" in resumed.splitlines()[0] and "resuming" in resumed and "step 1:" not in resumed
    assert not (tmp_path / "out" / "checkpoint.npz").exists()

import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fit_cases import SMALL, crab_fit, crab_grid

import stssm

FORMAT_1 = Path(__file__).parents[1] / "cases" / "format_1"
WITHOUT_JAX = """
import sys, stssm
fit = stssm.open_fit(sys.argv[1])
fit.write(sys.argv[2])
print(fit.totals(sex="male", sizes=(70, None), surveyed=True).se.values.tolist())
assert "jax" not in sys.modules
"""


def test_a_saved_fit_gives_the_same_files_and_answers_in_a_new_process_without_jax(tmp_path):
    fit, first, second = crab_fit(), tmp_path / "first", tmp_path / "second"
    fit.write(first)
    command = [sys.executable, "-c", WITHOUT_JAX, first / "fit.nc", second]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert json.loads(printed) == fit.totals(sex="male", sizes=(70, None), surveyed=True).se.values.tolist()
    for name in ("summary.json", "abundance.csv", "series.csv", "report.html"):
        assert (first / name).read_bytes() == (second / name).read_bytes()


def test_a_saved_fit_answers_new_questions_as_the_original_does(tmp_path):
    fit = crab_fit()
    fit.save(tmp_path / "fit.nc")
    saved = stssm.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_allclose(saved.totals(area="east", by="sex"), fit.totals(area="east", by="sex"))
    xr.testing.assert_allclose(saved.density(crab_grid()), fit.density(crab_grid()))
    xr.testing.assert_allclose(saved.residuals(seed=4), fit.residuals(seed=4), atol=1e-5)


def test_a_fit_from_a_newer_format_is_refused(tmp_path):
    crab_fit().save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(stssm.InputError, match=r"format version 3.*Upgrade"):
        stssm.open_fit(tmp_path / "fit.nc")


def test_files_of_format_1_still_open_report_and_answer(tmp_path):
    """These files were written by the first release. Never write them again: mend the reader."""
    small, crab = (stssm.open_fit(FORMAT_1 / name) for name in ("small.nc", "crab.nc"))
    tmb = pd.DataFrame(json.loads((SMALL / "expected.json").read_text(encoding="utf-8"))["abundance"])
    np.testing.assert_allclose(small.abundance.se.values.ravel(), tmb.se, rtol=1e-4)
    everywhere = np.array([[-1e3, -1e3], [3e3, -1e3], [-1e3, 3e3]])
    xr.testing.assert_allclose(small.totals(area=everywhere, by="size"), small.abundance, rtol=1e-5)
    xr.testing.assert_allclose(crab.totals(measure="spawning biomass"), crab.spawning_biomass)
    for fit in (small, crab):
        fit.write(tmp_path)
        assert json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["converged"]


def test_bias_correction_on_a_grid_ten_times_larger_needs_at_most_ten_times_the_memory():
    fit, rng, peaks = crab_fit(), np.random.default_rng(0), []
    for cells in (100, 5_000, 50_000):  # the first pays for what is done once
        grid = pd.DataFrame({"lon": rng.uniform(-63.9, -62.1, cells), "lat": rng.uniform(47.1, 47.9, cells)})
        tracemalloc.start()
        corrected = fit.density(grid).corrected
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert np.isfinite(corrected).all()
    assert peaks[2] < 10.5 * peaks[1] and peaks[2] < 15 * corrected.nbytes

"""What release 0.1.0 offered still works. It wrote the files in cases/format_1: never write them again."""

import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import public_surface
import pytest
import runner_tasks
import xarray as xr

import stssm
from stssm.cli import main
from stssm.simulation import Replicate, Study

FORMAT_1 = Path(__file__).parent / "cases" / "format_1"


def recorded(name):
    return json.loads((FORMAT_1 / name).read_text(encoding="utf-8"))


def losses(then, now, path=()):
    """Whatever `then` has and `now` lacks or has otherwise."""
    if not isinstance(then, dict):
        return [] if then is None or then == now else [(*path, then, now)]
    lost = [(*path, key, "is gone") for key in then if key not in now]
    return lost + [loss for key in then if key in now for loss in losses(then[key], now[key], (*path, key))]


@pytest.mark.parametrize("part", ["names", "flags", "keys"])
def test_the_public_surface_of_the_release_is_kept(part):
    then, now = recorded("public_surface.json")[part], getattr(public_surface, part)()
    assert len(then) > 4
    # An argument may become optional, and None may come to stand for its default.
    lost = [loss for loss in losses(then, now) if loss[-2] != "required" and loss[-1] != "None"]
    # The one default that has changed gives standard errors within 1% of the earlier ones.
    assert not [loss for loss in lost if loss[-3:] != ("default", "'exact'", "'probed'")]
    for *path, name, change in losses(now, then):
        added = functools.reduce(dict.get, path, now)[name] if change == "is gone" else None
        assert (added or {}).get("default") != "required", f"{path} now needs {name}"


@pytest.mark.parametrize("name", ["multi_area", "implicit"])
def test_a_saved_fit_opens_whole(name, tmp_path):
    fit = stssm.open_fit(FORMAT_1 / f"{name}.nc")
    with xr.open_datatree(FORMAT_1 / f"{name}.nc", engine="h5netcdf") as saved:
        results = [key for key in saved.children if isinstance(getattr(type(fit), key, None), property)]
        assert len(results) > 14
        for key in results:
            for column, values in saved[key].data_vars.items():
                np.testing.assert_array_equal(getattr(fit, key)[column], values)
    fit.write(tmp_path)
    assert not losses(recorded(f"{name}.json"), json.loads((tmp_path / "summary.json").read_bytes()))
    again = stssm.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_identical(again.spawning_biomass, fit.spawning_biomass)


def test_saved_fits_answer_new_questions_as_the_release_did():
    males = stssm.open_fit(FORMAT_1 / "implicit.nc").totals(sex="male", sizes=(70, None))
    np.testing.assert_allclose(males.se[[0, -1]], [928887.54058, 1728429.32285])
    point = stssm.open_fit(FORMAT_1 / "multi_area.nc").reference_points(spr=0.3)
    catch = point.sel(point="SPR 30%", area="system", quantity="catch")
    np.testing.assert_allclose([catch.low, catch.estimate], [616.74746, 766.97870], rtol=1e-5)


def test_a_saved_two_scale_fit_rebuilds_its_likelihood():
    """This file is from the first release with that model."""
    fit = stssm.open_fit(FORMAT_1 / "two_scale.nc")
    assert fit.advise(draws=20, years=2).summary["ofl"] == pytest.approx(566738.4233965946, rel=1e-4)


def test_a_saved_study_is_read_and_extended(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    biology = stssm.Biology(
        dynamics="continuous-growth",
        size_edges=[10, 20, 30],
        growth=[[0.5, 0], [0.5, 1]],
        natural_mortality=0.2,
    )
    scenarios, lines = {"plain": {"biology": biology}, "fails": {"raises_at": 1}}, []
    study = Study(out=folder, replicates=3, seed=7, workers=0, progress=lines.append)
    results = study.run("draws", runner_tasks.draw, scenarios)
    assert lines[0].startswith("4 of 6 replicates are already")
    assert [record.error for record in results["fails"]] == [None, "FloatingPointError: overflow", None]
    for index, record in enumerate(results["plain"]):
        np.testing.assert_array_equal(
            record.values["draws"], Replicate("plain", index, 7).rng().normal(size=3)
        )


def test_a_saved_experiment_gives_its_summary_again(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("STSSM_SHARED", raising=False)
    folder = shutil.copytree(FORMAT_1 / "tag_design", tmp_path / "study")
    options = ["--out", str(folder), "--replicates", "2", "--workers", "0", "--scenarios", "No_Move"]
    assert main(["experiment", "tag-design", *options]) == 0
    assert "2 of 2 replicates are already" in capsys.readouterr().err
    then = pd.read_csv(FORMAT_1 / "tag_design" / "summary.csv")
    pd.testing.assert_frame_equal(pd.read_csv(folder / "summary.csv")[then.columns], then)

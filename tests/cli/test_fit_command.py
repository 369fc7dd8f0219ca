import json
import re

import numpy as np
import pandas as pd
import pytest
from fit_cases import SMALL, small_fit

import stssm
from stssm.cli import main

MODEL = str(SMALL / "model.toml")


def outputs(folder):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"), parse_constant=refuse)
    return (
        summary,
        pd.read_csv(folder / "abundance.csv"),
        (folder / "report.html").read_text(encoding="utf-8"),
    )


def test_fit_writes_tmbs_answers_and_a_self_contained_report(tmp_path, capsys):
    folder, tmb = (
        tmp_path / "new" / "results",
        json.loads((SMALL / "expected.json").read_text(encoding="utf-8")),
    )
    assert main(["fit", MODEL, "--out", str(folder)]) == 0
    summary, abundance, report = outputs(folder)
    assert summary["converged"] is True and summary["max_gradient"] < 1e-3
    assert summary["objective"] == pytest.approx(tmb["objective"], abs=1e-4)
    assert summary["parameters"].keys() == tmb["se"].keys()
    assert summary["parameters"]["l50"] == pytest.approx(
        {"estimate": tmb["estimate"]["l50"], "se": tmb["se"]["l50"]}, rel=1e-3
    )
    pd.testing.assert_frame_equal(abundance, pd.DataFrame(tmb["abundance"]), rtol=1e-4)
    assert stssm.open_fit(folder / "fit.nc").objective == summary["objective"]
    assert all(address.startswith(("data:", "#")) for address in re.findall(r'(?:href|src)="([^"]*)', report))
    assert (
        "<script" not in report
        and "url(" not in report
        and not re.search(r"\bnan\b", re.sub('"data:[^"]*', "", report))
    )
    names = {"abundance.csv", "fit.nc", "report.html", "series.csv", "summary.json"}
    assert {path.name for path in folder.iterdir()} == names
    printed = capsys.readouterr()
    assert "step 1:" in printed.err and printed.out.startswith("Converged")


def test_a_fit_that_does_not_converge_keeps_its_results_and_says_so_everywhere(tmp_path, capsys):
    assert main(["fit", MODEL, "--out", str(tmp_path), "--max-steps", "1", "--folds", "2", "--quiet"]) == 1
    summary, abundance, report = outputs(tmp_path)
    assert summary["converged"] is False and summary["parameters"]["l50"]["se"] is None
    assert (
        abundance.se.isna().all()
        and (abundance.estimate > 0).all()
        and (abundance.note == "not converged").all()
    )
    assert "Not converged: do not use" in report and "Converged." not in report
    assert "NOT CONVERGED" in repr(stssm.open_fit(tmp_path / "fit.nc"))
    printed = capsys.readouterr()
    assert "ran out of steps" in printed.err and "refits were skipped" in printed.err and not printed.out


def test_approximate_errors_are_labelled_everywhere(tmp_path, capsys):
    assert main(["fit", MODEL, "--out", str(tmp_path), "--standard-errors", "approximate"]) == 0
    summary, abundance, report = outputs(tmp_path)
    assert summary["standard_errors"] == "approximate" and summary["positive_definite"] is None
    assert (abundance.note == "se is approximate").all()
    assert "Standard errors are approximate" in report and "exact standard errors." not in report
    assert stssm.open_fit(tmp_path / "fit.nc").abundance.standard_errors == "approximate"
    assert "approximate" in capsys.readouterr().out
    np.testing.assert_allclose(abundance.se, small_fit().abundance.se.values.ravel(), rtol=0.1)


def test_without_standard_errors_there_are_none(tmp_path):
    assert main(["fit", MODEL, "--out", str(tmp_path), "--standard-errors", "none"]) == 0
    _, abundance, report = outputs(tmp_path)
    assert abundance.se.isna().all() and "There are no standard errors" in report
    np.testing.assert_allclose(abundance.corrected, small_fit().abundance.corrected.values.ravel(), rtol=1e-5)


def test_an_interrupted_fit_resumes(tmp_path, capsys):
    def interrupt(line):
        if line.startswith("step 4"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        stssm.fit(stssm.read_model(MODEL), progress=interrupt, checkpoint=tmp_path / "checkpoint.npz")
    assert main(["fit", MODEL, "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().err
    assert "resuming after step 3" in printed and "step 1:" not in printed
    assert outputs(tmp_path)[0]["objective"] == pytest.approx(small_fit().objective, abs=1e-6)
    assert not (tmp_path / "checkpoint.npz").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "file"], "it is a file"),
        (["--out", "file/results"], "not a directory"),
        (["--out", "taken"], "fit.nc is a folder"),
        (["--out", "results", "--peels", "9"], "peels is 9"),
        (["--out", "results", "--folds", "-2"], "folds is -2"),
    ],
)
def test_problems_are_found_before_the_fit(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    (tmp_path / "taken" / "fit.nc").mkdir(parents=True)
    assert main(["fit", MODEL, *options]) == 2
    printed = capsys.readouterr().err
    assert message in printed and printed.count("\n") == 1
    assert not (tmp_path / "results").exists()

"""The README's and the tutorial's Python runs as printed."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_page(name):
        blocks = re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.DOTALL)
        exec("\n".join(blocks), names := {})
        return names

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    return run_page


def test_the_readme_recovers_its_stock_and_advises(run, capsys):
    fit = run("README.md")["fit"]
    truth = pd.read_csv("truth.csv").spawning_biomass
    np.testing.assert_allclose(fit.spawning_biomass.corrected, truth, rtol=0.2)
    assert re.search(r"Converged.*\nThe stock is .* ABC", capsys.readouterr().out)


def test_the_tutorial_ends_in_advice(run):
    page = run("docs/tutorial.md")
    assert page["fit"].summary()["hindcast"]["converged"].all()
    assert page["advice"].options.query("option != 'rule'").p_below_target.is_monotonic_increasing
    assert len(list(Path().glob("*.png"))) == 5

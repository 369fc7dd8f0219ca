"""Single replicates of the shrimp experiment guard the errors that the docs quote."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import stssm
from stssm.cli import main
from stssm.experiments.size_structured._trial import Replicate, sampled_model
from stssm.experiments.size_structured.sample_size import SCENARIOS


def test_the_default_estimators_error_has_not_doubled(tmp_path):
    options = "--estimator default --scenarios shrimp-50 --replicates 1 --workers 0 --seed 11"
    assert (
        main(
            [
                "experiment",
                "sample-size",
                *options.split(),
                "--standard-errors=approximate",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    stated = pd.read_csv(Path(__file__).parents[2] / "docs/results/estimators.csv").query(
        "estimator == 'default' and scenario == 'shrimp-50'"
    )
    found = pd.read_csv(tmp_path / "summary.csv")
    assert (found.converged == 100).all()
    assert found.rmse.mean() < 2 * stated.rmse.mean()


def test_catch_from_many_places_does_not_inflate_a_two_scale_stock():
    """With catchability estimated, nothing else holds the stock's scale against the priors on f."""
    scenario = replace(SCENARIOS["shrimp-50"], estimator="two-scale", knots=15)
    fit = stssm.fit(sampled_model(scenario, Replicate("shrimp-50", 0, 11)), standard_errors="approximate")
    ratio = fit.abundance.corrected.values / scenario.setting(11).truth.abundance
    assert ratio.mean(axis=0) == pytest.approx(1, abs=0.05)

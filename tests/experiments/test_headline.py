"""One replicate at full size guards the error that the README quotes."""

from pathlib import Path

import pandas as pd

from stssm.cli import main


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
        "estimator == 'default'"
    )
    found = pd.read_csv(tmp_path / "summary.csv")
    assert (found.converged == 100).all()
    assert found.rmse.mean() < 2 * stated.rmse.mean()

"""The Bering Sea example, on a coarser mesh, against NOAA's design-based series."""

from pathlib import Path

import numpy as np
import pandas as pd

import stssm


def test_large_males_follow_the_design_based_series(shared, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples")
    from _stocks import five_classes

    fit = stssm.fit(five_classes(shared / "data", knots=30))
    assert fit.converged
    assert fit.positive_definite
    totals = fit.totals(sizes=(95, None)).corrected.to_series()
    series = pd.read_csv(shared / "data/ebs_snow_crab/validation.csv", index_col="year").male_ge95_published
    assert 0.85 < (totals / series).median() < 1.15
    assert np.log(totals).corr(np.log(series)) > 0.9
    assert fit.recruitment.estimate.min() > 0.01 * fit.recruitment.estimate.median()

"""The page on a survey index runs as printed, is as short as it says, and finds the truth."""

import re
from pathlib import Path

import numpy as np
from scipy import stats


def blocks(name):
    page = (Path(__file__).parents[2] / "docs" / name).read_text(encoding="utf-8")
    return re.findall(r"```python\n(.*?)```", page, re.DOTALL)


def test_survey_index():
    code, names = blocks("survey-index.md"), {}
    assert sum(bool(line) for line in "".join(code).splitlines()) < 40
    exec("\n".join(code + blocks("densities.md")), names)
    truth, biomass = names["kg_per_km2"].sum(axis=1) * 25 / 1000, names["biomass"]
    assert names["result"].converged
    assert (np.abs(biomass.corrected - truth) < 3 * biomass.se).all() and (biomass.se < 0.2 * truth).all()
    assert stats.kstest(names["residuals"], "norm").pvalue > 0.01

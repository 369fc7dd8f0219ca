"""Checks that judge a result, given that result."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import stssm
from stssm.io.store import Group
from stssm.size_structured.results._catch_check import catch_checks
from stssm.size_structured.results._checks import _fishing, _ranges


@pytest.fixture(scope="module")
def saved():
    return stssm.open_fit(Path(__file__).parents[2] / "cases" / "format_1" / "small.nc")


def changed(fit, name, **columns):
    group = fit._groups[name]
    arrays = {column: (group.arrays[column][0], values) for column, values in columns.items()}
    return fit._groups | {name: Group({**group.arrays, **arrays})}


def flagged(checks):
    return {check.check: check.finding for check in checks if check.status != "passed"}


def test_a_missed_year_is_flagged_however_large_the_estimated_sd(saved):
    rows = saved._groups["catch_fit"]
    stock = replace(saved._stock, catch=replace(saved._stock.catch, log_sd=None))
    year = rows["year"][-1]
    for factor, expected in ((0.2, True), (1.17, True), (0.87, False)):
        predicted = rows["observed"] * np.where(rows["year"] == year, factor, 1)
        groups = changed(
            saved, "catch_fit", predicted=predicted, residual=np.log(rows["observed"] / predicted) / 2
        )
        finding = flagged(catch_checks(stock, groups)).get("fit to the catch", "")
        assert finding.endswith(f"off in {year}.") == expected


def test_a_catch_in_tonnes_shows_as_fishing_near_zero(saved):
    assert not flagged(_fishing(saved._stock, saved._groups))
    groups = changed(saved, "fishing_mortality", estimate=saved.fishing_mortality.estimate.values / 1000)
    assert list(flagged(_fishing(saved._stock, groups))) == ["fishing near zero"]


@pytest.mark.parametrize(("ratio", "expected"), [(2.0, False), (6.6, True)])
def test_strong_anisotropy_is_flagged(saved, ratio, expected):
    table = {"parameter": ["a", "b"], "role": ["range", "anisotropy"], "estimate": [50.0, ratio]}
    groups = changed(saved, "natural_parameters", **table)
    assert ("anisotropy" in flagged(_ranges(saved._stock, groups))) == expected

"""With an estimated catch sd, each year's landings are still taken out of the stock."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stssm

SMALL = Path(__file__).parents[2] / "cases" / "small"


@pytest.mark.parametrize("held", [True, False])
def test_an_erratic_small_class_does_not_excuse_the_total(held):
    table = pd.read_csv(SMALL / "catch.csv").groupby(["year", "size"], as_index=False)["number"].sum()
    smallest = table["size"] == table["size"].min()
    table.loc[smallest, "number"] *= np.exp(np.random.default_rng(0).normal(-5, 3, smallest.sum()))
    small = stssm.read_model(SMALL / "model.toml").stock
    model = stssm.SizeStructured(
        survey=stssm.Survey(SMALL / "survey.csv", family="lognormal"),
        catch=stssm.Catch(table),
        mesh=small.mesh,
        biology=stssm.Biology(
            dynamics="continuous-growth",
            size_edges=small.life.size_edges,
            growth=small.life.transition,
            natural_mortality=0.25,
        ),
    )
    if not held:  # as a fit saved by the first release has it
        model = model.from_stock(replace(model.stock, catch=replace(model.stock.catch, total_log_sd=None)))
    fit = stssm.fit(model, standard_errors="none")
    totals = fit.catch_fit.to_dataframe().groupby("year")[["observed", "predicted"]].sum()
    assert fit.converged and fit.catch_fit.attrs["log_sd"] > 0.5
    assert (abs(totals.predicted / totals.observed - 1).max() < 0.15) == held
    assert any(warning.startswith("fit to the catch") for warning in fit.warnings) != held

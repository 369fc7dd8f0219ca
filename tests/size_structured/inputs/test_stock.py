"""Biology and process settings, and a stock saved or cut down."""

import numpy as np
import pandas as pd
import pytest
from input_cases import (
    GROWTH,
    TWO_SEXES,
    assert_same,
    catch,
    grid,
    in_degrees,
    mesh,
    refusal,
    stock,
    survey,
)

from stssm.io import store
from stssm.size_structured.inputs import (
    Catch,
    Process,
    stock_from_group,
    stock_to_group,
    without_last_years,
    without_tows,
)
from stssm.space import Mesh


def ageing(survivors, recruits):
    return survivors


def test_values_reach_the_states_that_they_are_given_for():
    weight = {"male": {"immature": [1, 2, 3], "mature": [4, 5, 6]}, "female": {"a": 0.01, "b": 2}}
    mortality = {"male": {"default": 0.2, "2003": [1, 2, 3]}, "female": 0.4}
    life = stock(
        biology=TWO_SEXES | {"weight": weight, "natural_mortality": mortality, "male_share": 0.6}
    ).life
    assert life.weight == pytest.approx([1, 2, 3, 4, 5, 6, *[2.25, 6.25, 12.25] * 2])
    assert life.natural_mortality[2].tolist() == [1, 2, 3] * 2 + [0.4] * 6
    assert life.natural_mortality[3].tolist() == [0.2] * 6 + [0.4] * 6
    assert life.recruit_share[[0, 6]] == pytest.approx([0.6, 0.4])
    assert life.pulse == 0.5


@pytest.mark.parametrize(
    ("biology", "words"),
    [
        ({"natural_mortality": {"2001": 0.2}}, "no value for 2002-2004"),
        ({"natural_mortality": [0.2, 0.3]}, "a list of 3 by class"),
        ({"natural_mortality": -0.2}, "holds -0.2"),
        ({"maturity": [0, 50, 100]}, "from 0 to 1"),
        ({"weight": {"male": 1, "female": 1}}, "biology.sexes"),
        ({"dynamics": "terminal-molt"}, "needs biology.maturity"),
        ({"size_edges": [10, 30, 20, 40]}, "increasing order"),
        ({"recruit_share": [0.5, 0.2]}, "sum to 0.7"),
        ({"mortality_by": "year"}, "needs mortality_log_sd"),
        ({"growth": {"model": "gamma", "intercept": 5, "slope": 1, "scal": 1}}, "Did you mean 'scale'"),
    ],
)
def test_biology_that_makes_no_sense_is_refused(biology, words):
    assert words in refusal(stock, biology=biology)


def test_ages_are_classes_that_everyone_leaves():
    table = survey(size=[1, 2, 3]).rename(columns={"size": "age"})
    read = stock(table, biology={"size_edges": None, "growth": None, "ages": [1, 2, 3]})
    assert read.life.transition.tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 1]]
    assert read.survey.category_label == ("1", "2", "3")


def temperatures():
    table = grid().merge(pd.DataFrame({"year": range(2001, 2005)}), how="cross")
    return table.assign(heat=table.x / 50 + table.year - 2000)


def test_covariates_are_averaged_by_knot_and_standardised():
    table = temperatures()
    maps = stock(process=Process(covariates=table, density_covariates="heat")).process.density_covariates
    means = table.groupby(["year", mesh().nearest_knot(table[["x", "y"]])]).heat.mean().to_numpy()
    weights, at_knots = np.tile(mesh().area[:8], 4), maps["heat"][:, :8].ravel()
    assert np.corrcoef(means, at_knots)[0, 1] == pytest.approx(1)
    assert np.average([at_knots, at_knots**2], axis=1, weights=weights) == pytest.approx([0, 1])
    gap = Process(covariates=table.query("year != 2003"), recruitment_covariates=["heat"])
    assert "no value of 'heat' in 2003" in refusal(stock, process=gap)


def test_a_saved_stock_comes_back_whole(tmp_path):
    whole = stock(
        in_degrees(survey(sex=["M", "F"]), 179),
        biology=TWO_SEXES
        | {"growth": GROWTH, "weight": 1.0, "mortality_log_sd": 0.2, "mortality_by": "year"},
        mesh=Mesh.from_grid(in_degrees(grid(), 179), knots=8, areas="zone"),
        catch=Catch(catch().assign(area="west"), selectivity={"l50": 20, "slope": 0.3}),
        process=Process(covariates=in_degrees(temperatures(), 179), recruitment_covariates="heat", factors=2),
    )
    store.write(tmp_path / "fit.nc", "test", {"stock": stock_to_group(whole)})
    assert_same(stock_from_group(store.read(tmp_path / "fit.nc", ["test"])[1]["stock"]), whole, skip=())


def test_a_users_function_is_saved_by_name_only():
    own = stock(biology={"dynamics": ageing, "growth": None})
    assert own.life.custom is ageing
    assert "'ageing'" in refusal(stock_from_group(stock_to_group(own)).life.custom, 0, 0)


def test_cutting_off_years_equals_never_having_read_them():
    late = catch().query("year == 2004").assign(area="east")
    landings = Catch(pd.concat([catch().assign(area="west"), late]))
    whole = stock(catch=landings)
    assert_same(without_last_years(whole, 1), stock(catch=landings, years=[2001, 2003]))
    assert without_last_years(stock(catch=Catch(late)), 1).catch is None
    assert "from 0 to 2" in refusal(without_last_years, whole, 3)


def test_withheld_tows_lose_their_numbers_only():
    whole = stock().survey
    part = without_tows(stock(), np.arange(24) % 4 == 0).survey
    np.testing.assert_array_equal(part.number, whole.number[whole.tow % 4 != 0])
    np.testing.assert_array_equal(part.tow_position, whole.tow_position)

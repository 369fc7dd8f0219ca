import numpy as np
import pandas as pd
import pytest
from input_cases import TWO_SEXES, assert_same, noted, observed, refusal, stock, survey, tows

from stssm.size_structured.inputs import Biology, SizeStructured, Survey
from stssm.space import Mesh

STAGED = {"sex": ["M", "F"], "maturity": ["I", "M"]}
MOLT = {"dynamics": "terminal-molt", "maturity": [0.2, 0.5, 0.8]}


def wide(table, title):
    return (
        table.pivot(index=list(tows()), columns="size", values="number").rename(columns=title).reset_index()
    )


@pytest.mark.parametrize(
    "title",
    [lambda size: f"n_{size - 5}_{size + 5}", lambda size: f"{size - 5}-{size + 5} mm", "X{}".format, int],
)
def test_a_wide_table_is_the_same_as_a_long_one(title, tmp_path):
    wide(survey(), title).to_csv(tmp_path / "wide.csv", index=False)
    assert_same(stock(tmp_path / "wide.csv"), stock())


def test_wide_columns_can_be_named_one_for_each_class():
    table = wide(survey(), {15: "small", 25: "medium", 35: "large"})
    assert_same(stock(table, survey_keys={"size_columns": ["small", "medium", "large"]}), stock())


def test_an_xarray_of_tows_by_size_is_the_same_too():
    dataset = tows().set_index("tow_id").to_xarray()
    dataset["number"] = survey().set_index(["tow_id", "size"]).number.to_xarray()
    assert_same(stock(dataset), stock())


def test_finer_bins_are_summed_and_may_not_straddle_an_edge():
    fine = survey(size=range(10, 40, 5))
    coarse = fine.assign(size=fine["size"] // 10 * 10).groupby([*tows(), "size"], as_index=False).sum()
    bins = fine.rename(columns={"size": "size_lo"}).assign(size_hi=fine["size"] + 5)
    assert_same(stock(bins), stock(coarse))
    assert_same(stock(wide(fine, lambda size: f"n_{size}_{size + 5}")), stock(coarse))
    assert noted(
        stock(wide(fine.query("size != 15"), lambda size: f"n_{size}_{size + 5}")), "part of class 10-20"
    )
    assert "lies in two classes" in refusal(stock, bins, biology={"size_edges": [10, 22, 30, 40]})


@pytest.mark.parametrize("by", [["sex", "maturity"], ["sex"], ["maturity"], []])
def test_each_category_holds_the_animals_of_its_states(by):
    table = survey(**STAGED)
    read = stock(table, biology=TWO_SEXES, survey_keys={"by": by})
    totals = table.groupby(["sex", "maturity", "size"]).number.sum()
    states = zip(read.life.sex, read.life.maturity, read.life.midpoints[read.life.size], strict=True)
    by_state = np.array([totals[sex[0].upper(), maturity[0].upper(), size] for sex, maturity, size in states])
    assert len(read.survey.category_label) == 3 * 2 ** len(by)
    np.testing.assert_array_equal(
        np.bincount(read.survey.category, read.survey.number), read.survey.category_states @ by_state
    )


def test_one_sex_is_taken_from_a_table_of_both():
    table = survey(sex=["Male", "Female"])
    assert stock(table, biology={"sexes": "female"}).survey.number.sum() == table.number[1::2].sum()
    assert stock(table).survey.number.sum() == table.number.sum()


def test_the_odd_animal_of_unknown_maturity_is_shared_like_its_tow():
    table = survey(maturity=["I", "M"])
    table.loc[[6, 7], "number"] = [3, 1]
    table = pd.concat([table, table.loc[[6]].assign(maturity="U", number=2)])
    shared = stock(table, biology=MOLT)
    tow = np.flatnonzero(shared.survey.tow_position[:, 0] == tows().x[1])[0]
    assert observed(shared).loc[tow, ["immature 10-20", "mature 10-20"]].tolist() == [4.5, 1.5]
    summed = observed(stock(table, biology=MOLT, survey_keys={"unknown_maturity": "sum"}))
    assert summed["10-20"].dropna().to_dict() == {tow: 6}
    assert summed.sum().sum() == table.number.sum()


@pytest.mark.parametrize("only_positive", [False, True])
def test_a_year_without_maturity_is_observed_as_a_sum_with_its_zeros(only_positive):
    table = pd.concat(
        [survey(maturity=["U"]).query("year == 2001"), survey(maturity=["I", "M"]).query("year > 2001")]
    )
    keys = {"tows": tows()} if only_positive else {}
    numbers = observed(stock(table[(table.number > 0) | (not only_positive)], biology=MOLT, survey_keys=keys))
    assert (numbers["20-30"].count(), numbers["mature 20-30"].count()) == (6, 18)
    assert numbers.sum().sum() == table.number.sum()


def test_animals_in_states_that_the_model_lacks_are_kept_and_noted():
    table = survey(**STAGED)
    life = {"maturity": {"male": [0, 0.5, 1], "female": [0, 1, 1]}}
    life["growth"] = [[0, 0, 0], [1, 0, 0], [0, 1, 1]]
    read = stock(table, biology=TWO_SEXES | life)
    assert observed(read)["female mature 20-30"].sum() == table.query("sex == 'F' and size > 20").number.sum()
    assert read.survey.number.sum() == table.number.sum()
    assert noted(read, "no female reaches class 30-40")
    assert noted(read, "rules out")


def test_catchability_and_group_size():
    keys = {
        "catchability": {"l50": 25, "slope": 0.1},
        "catchability_log_sd": [0.3, 0.3, 0],
        "group_size": [1, 2, 3],
    }
    data = stock(survey(**STAGED), biology=TWO_SEXES, survey_keys=keys).survey
    np.testing.assert_allclose(data.catchability, [1 / (1 + np.e), 0.5, 1 / (1 + 1 / np.e)])
    assert data.catchability_log_sd.tolist() == [0.3, 0.3, 0]
    assert data.group_size.tolist() == [1, 2, 3] * 4
    assert "has no group size" in refusal(stock, survey_keys={"family": "tweedie", "group_size": 1})


def real_stock(shared, survey, grid, years, **biology):
    growth = {"model": "gamma", "intercept": 8, "slope": 1.15, "scale": 1}
    life = Biology(
        dynamics="terminal-molt",
        size_edges=[35, 65, 95, 135],
        growth=growth,
        maturity=0.5,
        natural_mortality=0.3,
        **biology,
    )
    mesh = Mesh.from_grid(shared / "data" / "grids" / grid, knots=10)
    return SizeStructured(survey=survey, mesh=mesh, biology=life, years=years).stock


def test_the_bering_survey_is_read_as_it_is(shared):
    path = shared / "data" / "ebs_snow_crab" / "survey_wide.csv.gz"
    source = Survey(path, blanks="missing", sizes_below="drop", sizes_above="plus-group")
    read = real_stock(shared, source, "eastern_bering_sea_36140.csv", [1989, 2014], sexes="male")
    males = pd.read_csv(path).query("sex == 'M' and year >= 1989")
    assert len(read.survey.tow_year) == len(males)
    assert observed(read)["male 95-135"].sum() == pytest.approx(males.loc[:, "n_95_100":].sum().sum())


def test_the_gulf_survey_is_read_as_it_is(shared):
    folder = shared / "data" / "sgsl_snow_crab"
    keys = {
        "where": {"in_domain": 1},
        "sum_over": "shell",
        "sizes_below": "drop",
        "sizes_above": "plus-group",
    }
    source = Survey(folder / "counts.csv.gz", tows=folder / "tows.csv", **keys)
    read = real_stock(shared, source, "southern_gulf_st_lawrence.csv", [1997, 2018], sexes=["male", "female"])
    kept = pd.read_csv(folder / "tows.csv").query("in_domain == 1 and 1997 <= year <= 2018")
    counts = pd.read_csv(folder / "counts.csv.gz").merge(kept.tow_id).query("size_lo >= 35")
    assert len(read.survey.tow_year) == len(kept)
    assert read.survey.number.sum() == pytest.approx(counts["count"].sum())


def test_tows_share_a_catchability_by_vessel_and_period():
    table = survey().assign(ship=lambda rows: np.where((rows.x < 100) & (rows.year < 2004), "old", "new"))
    keys = {"catchability_by": "ship", "catchability_periods": [2003]}
    data = stock(table, survey_keys=keys, kind="two-scale").survey
    old = (data.tow_position[:, 0] < 100) & (data.tow_year < 3)
    expected = np.char.add(
        np.where(old, "old ", "new "), np.where(data.tow_year < 2, "2001-2002", "2003-2004")
    )
    assert np.array(data.gear_label)[data.tow_gear].tolist() == expected.tolist()
    assert data.gear_label[-1] == "new 2003-2004"
    assert "every period needs tows" in refusal(stock, survey_keys={"catchability_periods": [2005]})
    assert "differs within one tow" in refusal(stock, survey_keys={"catchability_by": "size"})

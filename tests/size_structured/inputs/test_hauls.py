"""However hauls are listed, no zero is lost or invented, and every animal counts once."""

import numpy as np
import pandas as pd
import pytest
from agency_cases import positives
from input_cases import assert_same, noted, observed, refusal, stock, survey, tows

from stssm import StssmWarning

UNMEASURED = ["t2", "t9", "t20"]


def read(table, **keys):
    return stock(table, survey_keys=keys)


def assert_survey(found, without=(), table=None):
    table = survey() if table is None else table
    assert_same(found.survey, stock(table[~table.tow_id.isin(without)]).survey, 1e-12)


def specimens():
    table = positives()
    return table.loc[table.index.repeat(table.number.astype(int))].drop(columns="number")


def totals():
    return survey().groupby("tow_id").number.sum()[tows().tow_id].to_numpy()


def wide(table):
    return table.pivot(index=list(tows()), columns="size", values="number").add_prefix("n_").reset_index()


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({}, {"specimens": True}),
        ({"number": 1}, {}),
        ({"SAMPLING_FACTOR": 1.0}, {}),
        ({"SAMPLING_FACTOR": 1.0}, {"columns": {"number": "SAMPLING_FACTOR"}}),
        ({"a": 4.0, "b": 0.25}, {"columns": {"sampling_factor": ["a", "b"]}}),
    ],
)
def test_a_row_for_each_animal(columns, keys):
    assert_survey(read(specimens().assign(**columns), tows=tows(), **keys))


def test_rows_of_animals_are_never_called_copies():
    assert "survey.specimens = true" in refusal(read, specimens(), tows=tows())
    assert "survey.specimens = true" in refusal(read, specimens().assign(number=2), tows=tows())


def test_a_subsample_is_raised_by_a_factor_a_fraction_or_the_total():
    factor = dict(zip(tows().tow_id, np.arange(24) % 3 + 1.0, strict=True))
    table = positives().assign(SubFactor=lambda rows: rows.tow_id.map(factor))
    table = table.assign(number=table.number / table.SubFactor)
    with pytest.warns(StssmWarning, match='sampling_factor = "SubFactor"'):
        read(table, tows=tows())
    assert_survey(read(table, tows=tows(), columns={"sampling_factor": "SubFactor"}))
    table = table.drop(columns="SubFactor")
    hauls = tows().assign(share=1 / tows().tow_id.map(factor))
    assert_survey(read(table, tows=hauls, columns={"sampling_fraction": "share"}))
    hauls = tows().assign(number_fish=totals())
    with pytest.warns(StssmWarning, match='total_number = "number_fish"'):
        read(table, tows=hauls)
    assert_survey(read(table, tows=hauls, columns={"total_number": "number_fish"}))


def test_a_total_of_both_sexes_raises_one_sex_by_its_share():
    both = survey(sex=["M", "F"])
    hauls = tows().merge(both.groupby("tow_id", as_index=False).number.sum())
    halved = positives(both).assign(number=lambda rows: rows.number / 2)
    tow_keys = {"file": hauls.rename(columns={"number": "all"}), "columns": {"total_number": "all"}}
    assert_survey(read(halved, tows=tow_keys, where={"sex": "M"}), table=both.query("sex == 'M'"))


@pytest.mark.parametrize(
    ("size", "number"), [(15, 0), (0, 0), (-9, 0), (np.nan, 0), ("NA", 0), ("none", 0), (np.nan, np.nan)]
)
def test_one_row_for_each_empty_tow(size, number):
    table = survey()
    empty = tows()[totals() == 0].assign(size=size, number=number)
    listed = pd.concat([table[table.number > 0], empty])
    with pytest.warns(StssmWarning, match="Zeros seem to be absent"):
        assert_survey(read(listed))
    assert_survey(read(listed, unlisted="zero"))
    assert_survey(read(listed, tows=tows()))


@pytest.mark.parametrize(
    ("column", "scale", "keys"),
    [
        ("number", 1, {}),
        ("antall", 1, {}),
        ("total_catch_kg", 0.37, {}),
        ("vekt", 0.37, {"columns": {"total": "vekt"}}),
    ],
)
def test_a_tow_with_a_total_and_no_sizes_is_missing(column, scale, keys):
    hauls = tows().assign(n_measured=totals() * ~tows().tow_id.isin(UNMEASURED), **{column: scale * totals()})
    assert_survey(read(positives().query("tow_id not in @UNMEASURED"), tows=hauls, **keys), UNMEASURED)


@pytest.mark.parametrize("form", [wide, pd.DataFrame])
def test_so_it_is_where_one_table_gives_it_zeros(form):
    table = survey()
    table.loc[table.tow_id.isin(UNMEASURED), "number"] = 0
    assert_survey(read(form(table).merge(tows().assign(total=totals()))), UNMEASURED)


def test_a_total_of_all_species_takes_no_zero_away():
    weight = np.random.default_rng(0).lognormal(5, 1, 24)
    assert_survey(read(positives(), tows=tows().assign(total_weight=weight)))
    rare = positives().query("tow_id not in @UNMEASURED")
    hauls = tows().assign(total_weight=weight * (totals() > 0))
    with pytest.warns(StssmWarning, match="3 tows .* no sizes, and are zeros"):
        assert len(read(rare, tows=hauls).survey.tow_year) == 24
    assert len(read(rare, tows=hauls, columns={"total": False}).survey.tow_year) == 24


def test_animals_without_a_size_are_shared_out_or_make_their_tow_missing():
    table = positives().query("tow_id != 't2'")
    unsized = pd.DataFrame({"year": 2001, "tow_id": ["t1", "t2"], "number": [2 * totals()[1], 5]})
    expected = survey().assign(number=lambda rows: rows.number * np.where(rows.tow_id == "t1", 3, 1))
    assert_survey(read(pd.concat([table, unsized]), tows=tows()), ["t2"], expected)


def test_a_row_of_totals_under_each_tow_does_not_double_it():
    subtotals = tows()[["year", "tow_id"]].assign(number=totals())
    table = pd.concat([positives().query("tow_id != 't2'"), subtotals])
    assert_survey(read(table, tows=tows()), ["t2"])


@pytest.mark.parametrize("form", [wide, pd.DataFrame])
@pytest.mark.parametrize("blanks", ["refuse", "zero"])
def test_a_declared_code_is_missing_whatever_blanks_mean(form, blanks):
    table = survey()
    table.loc[4, "number"] = -9
    numbers = observed(read(form(table), missing=[-9], blanks=blanks))
    assert (numbers.isna().sum().tolist(), numbers.sum().sum()) == ([0, 1, 0], table.number.sum() + 9)
    assert "missing = [-9]" in refusal(read, form(table))


def test_a_choice_of_species_that_hides_tows_is_caught_and_its_remedy_works():
    ours = survey().query("number > 0").assign(species="cod")
    table = pd.concat([ours, survey().query("size == 15").assign(species="hake", number=1)])
    with pytest.warns(StssmWarning) as raised:
        read(table, where={"species": "cod"})
    assert f"leaves {(totals() == 0).sum()} tows" in str(raised[0].message)
    assert_survey(read(table, where={"species": "cod"}, tows=table))
    with pytest.warns(StssmWarning, match="several species"):
        read(table[(table.species == "cod") | (table.tow_id == "t0")], tows=tows())


def test_animals_of_a_tow_that_is_left_out_do_not_join_its_namesake():
    hauls = pd.concat([tows().assign(kind=3), tows().iloc[[1]].assign(kind=17, x=50.0)])
    counts = pd.concat([positives().assign(kind=3), positives().query("tow_id == 't1'").assign(kind=17)])
    keys = {"tows": hauls, "where": {"kind": 3}}
    assert "is ambiguous" in refusal(
        read, counts.rename(columns={"kind": "record"}), sum_over="record", **keys
    )
    assert_survey(read(counts, **keys))


def test_a_tow_that_is_left_out_of_the_counts_does_not_become_a_zero():
    counts = positives().assign(quality=lambda rows: np.where(rows.tow_id == "t2", "torn", "good"))
    with pytest.warns(StssmWarning, match="those tows were left out"):
        assert_survey(read(counts, tows=tows(), where={"quality": "good"}), ["t2"])
    with pytest.warns(StssmWarning, match="has no row in 2002"):
        read(positives().query("year != 2002"), tows=tows())


def test_tows_are_named_by_several_columns():
    names = tows().assign(ship=["1", "11"] * 12, haul=np.tile([11, 1, 12, 2, 1, 11], 4))
    hauls = names.drop(columns="tow_id")
    counts = positives().merge(names[["tow_id", "ship", "haul"]]).drop(columns="tow_id")
    assert_survey(read(counts, tows=hauls, columns={"tow_id": ["ship", "haul"]}))
    assert "by several columns" in refusal(read, counts, tows=hauls)


@pytest.mark.parametrize("code", [-9, 4, 1.0, "B", np.nan])
def test_a_model_without_sexes_takes_any_code_for_them(code):
    assert_survey(read(survey().assign(sex=code)))


def test_codes_say_which_sex_is_which():
    table = survey(sex=[1.0, 2.0])
    keys = {"codes": {"sex": {"1": "female", "2": "male"}}}
    males = stock(table, biology={"sexes": "male"}, survey_keys=keys)
    assert males.survey.number.sum() == table.number[1::2].sum() != table.number[::2].sum()
    assert noted(stock(table, biology={"sexes": "male"}), "sex 1 was read as male")


def test_a_known_catchability_by_year_or_vessel_scales_the_area_swept():
    table = survey().assign(ship=lambda rows: np.where(rows.x < 100, "old", "new"))
    by_year = table.assign(area_swept=np.where(table.year > 2002, 0.16, 0.04))
    found = read(table, catchability={"default": 1, "2003": 4, 2004: 4}).survey
    np.testing.assert_allclose(found.tow_swept, by_year.area_swept[::3])
    found = read(table, catchability={"old": 0.5, "new": 1}, catchability_by="ship").survey
    np.testing.assert_allclose(found.tow_swept, np.where(found.tow_position[:, 0] < 100, 0.02, 0.04))
    assert "no value for 2001" in refusal(read, table, catchability={"2003": 2})
    assert "Did you mean 'old'" in refusal(read, table, catchability={"olde": 2}, catchability_by="ship")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"columns": {"numbr": "number"}}, "Did you mean 'number'"),
        ({"columns": {"depth_m": "size"}}, "The file's name goes on the right"),
        ({"columns": {"sex": "gender"}}, "no column 'gender'"),
        ({"columns": {"size": ["size", "depth_m"]}}, "Give one"),
        ({"units": {"swept": "ha"}}, "named under 'units'"),
        ({"missing": {"numbr": -9}}, "named under 'missing'"),
        ({"codes": {"sex": {"1": "F"}}}, "named under 'codes'"),
        ({"sum_over": "shell", "specimens": True}, "no column 'shell'"),
    ],
)
@pytest.mark.parametrize("listed", [False, True])
def test_no_setting_is_ignored(keys, words, listed):
    message = refusal(read, survey().assign(depth_m=50), tows=tows() if listed else None, **keys)
    assert words.removeprefix("no ") in message

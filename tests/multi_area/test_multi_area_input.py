"""What users' tables and model files may and may not hold."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from multi_area_cases import model, tables, write_model_file

import stssm
from stssm import InputError, multi_area


def edited(name, column, row, value):
    given = tables()
    given[name][column] = given[name][column].astype(object)
    given[name].loc[row, column] = value
    return given


def assert_same_data(one, other):
    for part in ("fleets", "surveys", "tags"):
        for name, values in vars(getattr(one._problem, part)).items():
            expected = getattr(getattr(other._problem, part), name)
            if isinstance(values, np.ndarray):
                np.testing.assert_allclose(values, expected, rtol=1e-12)


def test_the_model_file_and_shuffled_tables_give_the_same_data(tmp_path):
    shuffled = {name: table.sample(frac=1, random_state=0) for name, table in tables().items()}
    assert_same_data(model(shuffled), stssm.read_model(write_model_file(tmp_path)))


def test_every_recapture_reaches_its_cell():
    tags, returns = model()._problem.tags, tables()["recaptures"]
    assert tags.recaptured.sum() == returns["recaptured"].sum()
    row = returns.query(
        "release_area == 'north' and recapture_area == 'south' and recapture_year == 2006"
    ).iloc[-1]
    assert row.release_year == 2005
    assert tags.recaptured[1, 0, 1, row.release_age - 1, 1] == row.recaptured


def test_checking_a_model_does_not_load_jax(tmp_path):
    script = (
        "import sys; from stssm.cli import main; main(['check', sys.argv[1]]); print('jax' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, write_model_file(tmp_path)], capture_output=True, text=True
    )
    assert "Years: 2001 to 2012" in done.stdout and done.stdout.endswith("False\n")


@pytest.mark.parametrize(
    ("name", "column", "value", "message"),
    [
        ("recaptures", "recapture_year", 2000, "before the year of release"),
        ("recaptures", "recaptured", 100_000, "were recaptured of"),
        ("recaptures", "release_year", 2001, "no tags were released"),
        ("recaptures", "recapture_area", "west", "unknown"),
        ("releases", "released", -1, "negative"),
        ("catch", "catch", None, "blank"),
        ("catch", "year", 2001, "repeat"),
        ("survey", "index", 0, "zero"),
        ("survey", "year", 1999, "outside the years"),
        ("survey_ages", "proportion", 0.9, "do not sum to 1"),
        ("survey_ages", "age", 0, "below the first age"),
        ("catch_ages", "sample_size", 7, "differs within one sample"),
        ("biology", "maturity", 80, "above 1"),
    ],
)
def test_a_bad_cell_is_refused_by_its_row_in_the_file(tmp_path, name, column, value, message):
    path = write_model_file(tmp_path)
    edited(name, column, 2, value)[name].to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(InputError, match=rf"{name}\.csv.*rows? [\d, and]*\d\b.*{message}") as refusal:
        stssm.read_model(path)
    if column != "sample_size":
        assert " 4" in str(refusal.value).split(":")[0]  # the third row follows the header


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"structure": "closed", "movement": multi_area.Movement()}, "has no movement"),
        ({"estimation": "penalised"}, r"Give \[recruitment\] sd"),
        ({"penalties": multi_area.Penalties()}, "no use with random effects"),
        ({"movement": multi_area.Movement(age_groups=[2, 4])}, "first age of each group"),
        ({"movement": multi_area.Movement(closed_routes=[("north", "west")])}, "pairs of different areas"),
        ({"movement": multi_area.Movement(form="known", rates=[[0.8, 0.1], [0.2, 0.9]])}, "Transpose"),
        ({"recruitment": multi_area.Recruitment(shares={"north": 1, "south": 0})}, "no use"),
        ({"catch": {"ages": None}}, "selectivity cannot be estimated"),
        ({"survey": {"log_sd": 0.2}}, "log_sd exactly once"),
        ({"tags": {"reporting": {"nort": 0.5}}}, "Did you mean 'north'"),
    ],
)
def test_settings_that_conflict_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        model(**settings)


def test_a_misspelt_key_names_the_nearest(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'block_years'"):
        stssm.read_model(write_model_file(tmp_path, "[movement]\nblock_year = 2"))


def test_a_missing_catch_is_not_taken_for_zero():
    given = tables()
    given["catch"] = given["catch"].drop(index=5)
    with pytest.raises(InputError, match="no row for 2003 in area 'south'"):
        model(given)


def test_what_the_model_cannot_use_is_told():
    given = tables()
    given["catch_ages"].loc[given["catch_ages"]["age"] == 5, "age"] = 9
    shortened = model(given, tags={"life": 2})
    np.testing.assert_allclose(shortened._problem.fleets.ages, model()._problem.fleets.ages)
    late = given["recaptures"].query("recapture_year - release_year == 2")["recaptured"].sum()
    assert "added to the plus group" in shortened.describe() and f"{late:,.0f} of" in shortened.describe()
    assert "from another area" in model(structure="closed").describe()


def test_a_panmictic_model_pools_the_fish_behind_each_catch():
    given, pooled = tables(), model(structure="panmictic")._problem
    np.testing.assert_allclose(pooled.fleets.totals[:, 0, 0], given["catch"].groupby("year")["catch"].sum())
    ages = given["catch_ages"].merge(given["biology"]).merge(given["catch"]).query("year == 2004")
    mean_weight = (ages["proportion"] * ages["weight"]).groupby(ages["area"]).transform("sum")
    fish = (ages["proportion"] * ages["catch"] / mean_weight).groupby(ages["age"]).sum()
    np.testing.assert_allclose(pooled.fleets.ages[3, 0, 0], fish / fish.sum())


def test_tags_of_unknown_age_need_it_unknown_in_both_tables():
    given = tables()
    cohort = ["release_year", "release_area"]
    given["releases"] = pd.DataFrame(given["releases"].groupby(cohort)["released"].sum()).reset_index()
    with pytest.raises(InputError, match="Give it in both"):
        model(given)
    returns = given["recaptures"].groupby([*cohort, "recapture_year", "recapture_area"])["recaptured"].sum()
    given["recaptures"] = returns.reset_index()
    np.testing.assert_array_equal(
        model(given)._problem.tags.recaptured, model()._problem.tags.of_unknown_age().recaptured
    )

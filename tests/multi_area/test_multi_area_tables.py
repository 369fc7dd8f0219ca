"""Multi-area tables as agencies keep them."""

import numpy as np
import pandas as pd
import pytest
from input_cases import assert_same, refusal
from multi_area_cases import model, tables, write_model_file

import stssm
from stssm import StssmWarning


def with_table(name, source):
    return model(tables() | {name: source})


@pytest.mark.parametrize(
    ("name", "amount"),
    [
        ("catch", "catch"),
        ("catch_ages", "proportion"),
        ("releases", "released"),
        ("recaptures", "recaptured"),
    ],
)
def test_parts_add_up_on_request(name, amount):
    table = tables()[name]
    parts = pd.concat(
        table.assign(sex=sex, **{amount: share * table[amount]}) for sex, share in (("F", 0.25), ("M", 0.75))
    )
    assert 'sum_over = ["sex"]' in refusal(with_table, name, parts)
    assert_same(with_table(name, {"file": parts, "sum_over": "sex"})._problem, model()._problem, 1e-12)
    assert "only if it is a copy" in refusal(
        with_table, name, {"file": pd.concat([parts] * 2), "sum_over": "sex"}
    )


@pytest.mark.parametrize("name", ["survey", "biology"])
def test_nobody_is_advised_to_add_up_indices_or_weights(name):
    message = refusal(with_table, name, pd.concat(tables()[name].assign(sex=sex) for sex in "FM"))
    assert "choose among them" in message and "add" not in message.casefold()


def test_a_row_for_each_fish():
    counts = (
        tables()["survey_ages"]
        .assign(number=lambda rows: (rows.proportion * 30).round())
        .drop(columns="proportion")
    )
    fish = counts.loc[counts.index.repeat(counts.number.astype(int))].drop(columns="number")
    assert "specimens = true" in refusal(with_table, "survey_ages", fish)
    found = with_table("survey_ages", {"file": fish, "specimens": True})
    assert_same(found._problem, with_table("survey_ages", counts)._problem, 1e-12)


@pytest.mark.parametrize(("name", "column"), [("survey", "index"), ("survey_ages", "proportion")])
def test_a_declared_code_leaves_a_year_without_data(name, column):
    table = tables()[name]
    coded = table.assign(**{column: table[column].mask(table.year == 2003, -9)})
    assert "missing = [-9]" in refusal(with_table, name, coded)
    found = with_table(name, {"file": coded, "missing": [-9]})
    assert_same(found._problem, with_table(name, table[table.year != 2003])._problem)


def test_a_missing_catch_is_not_to_be_filled_with_zero():
    table = tables()["catch"]
    table.loc[3, "catch"] = -9
    assert "wide log_sd" in refusal(with_table, "catch", {"file": table, "missing": [-9]})


@pytest.mark.parametrize(
    ("name", "column", "rows", "words"),
    [
        ("catch", "catch", "year > 2008", "in the other years"),
        ("survey", "index", "year == 2005", "in the other years"),
        ("catch", "catch", "area == 'north'", "that of the other areas"),
        ("biology", "weight", "age > 3", "jump at age 4"),
    ],
)
def test_a_unit_that_changes(name, column, rows, words):
    table = tables()[name]
    table.loc[table.eval(rows), column] *= 1000
    with pytest.warns(StssmWarning, match=words):
        with_table(name, table)


def test_rows_of_units_and_totals_and_an_unknown_name(tmp_path):
    path, table = write_model_file(tmp_path), tables()["catch"]
    units, total = {"catch": "'000 t"}, {"year": "Total", "catch": table.catch.sum()}
    pd.concat([pd.DataFrame([units]), table.astype(object), pd.DataFrame([total])]).to_csv(
        tmp_path / "catch.csv", index=False
    )
    np.testing.assert_allclose(stssm.read_model(path)._problem.fleets.totals, model()._problem.fleets.totals)
    assert "Did you mean 'log_sd'" in refusal(
        with_table, "catch", {"file": table, "columns": {"logsd": "catch"}}
    )

import pandas as pd
import pytest
from input_cases import TWO_SEXES, catch, grid, noted, observed, refusal, stock, survey

from stssm.size_structured.inputs import Catch
from stssm.space import Mesh


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("number", "", "is blank"),
        ("number", "NA", "is blank"),
        ("number", "-9999", "is negative"),
        ("number", "inf", "is infinite"),
        ("number", "12 crabs", "is not a number"),
        ("number", "1_0", "is not a number"),
        ("area_swept", "0", "is zero or negative"),
        ("x", "", "is blank"),
        ("year", "2001.5", "is not a whole number"),
        ("size", "5", "is below the first class"),
        ("size", "41", "is beyond the last class"),
        ("size", "large", "is not a number"),
        ("sex", "X", "is unknown"),
        ("sex", "X", "is unknown"),
        ("maturity", "ripe", "is unknown"),
    ],
)
def test_a_bad_cell_is_named_by_file_column_and_row(tmp_path, column, value, problem):
    table = survey(sex=["M", "F"], maturity=["I", "M"]).astype(str)
    table.loc[[20, 31], column] = value
    table.to_csv(tmp_path / "survey.csv", index=False)
    message = refusal(stock, tmp_path / "survey.csv", biology=TWO_SEXES)
    assert f"survey.csv, column {column!r}, rows 22 and 33" in message
    assert problem in message


def test_messages_use_the_column_names_of_the_file():
    table = survey().rename(columns={"number": "Antall"}).assign(Antall=-1)
    assert "column 'Antall'" in refusal(stock, table, survey_keys={"columns": {"number": "antall"}})


@pytest.mark.parametrize("dropped", [[], ["tow_id"]])
def test_repeated_rows_are_refused(dropped):
    table = survey().drop(columns=dropped)
    assert "rows 8 and 72: these rows repeat" in refusal(stock, pd.concat([table, table.loc[[8]]]))


def test_repeated_catch_and_cells_are_refused():
    assert "rows 2 and 12" in refusal(stock, catch=Catch(pd.concat([catch(), catch().loc[[2]]])))
    assert "rows 5 and 800" in refusal(Mesh.from_grid, pd.concat([grid(), grid().loc[[5]]]), knots=8)


def test_rows_that_differ_in_another_column_add_up_only_on_request():
    table = survey(shell=["new", "old"])
    assert 'sum_over = ["shell"]' in refusal(stock, table)
    assert stock(table, survey_keys={"sum_over": "shell"}).survey.number.sum() == table.number.sum()


def test_one_tow_cannot_be_in_two_places():
    table = survey()
    table.loc[4, "x"] += 1
    assert "rows 3, 4 and 5: the value 't1' names a tow with several" in refusal(stock, table)


def test_blanks_mean_what_the_user_says():
    table = survey()
    table.loc[4, "number"] = None
    missing, zero = (stock(table, survey_keys={"blanks": rule}) for rule in ("missing", "zero"))
    assert (len(missing.survey.number), len(zero.survey.number)) == (71, 72)
    assert noted(missing, "not observed")


def test_sizes_outside_the_classes_go_where_the_user_says():
    table = survey(size=[5, 15, 25, 35, 45])
    totals = table.groupby("size").number.sum()
    dropped = stock(table, survey_keys={"sizes_below": "drop", "sizes_above": "drop"})
    kept = stock(table, survey_keys={"sizes_below": "first-class", "sizes_above": "plus-group"})
    assert observed(dropped).sum().tolist() == totals[[15, 25, 35]].tolist()
    assert observed(kept).sum().tolist() == [totals[5] + totals[15], totals[25], totals[35] + totals[45]]
    assert noted(
        dropped, f"sizes below 10, {100 * totals[5] / totals.sum():.2g}% of the total, were left out"
    )

import numpy as np
import pytest
from input_cases import assert_same, noted, observed, refusal, stock, survey, tows

from stssm._base.errors import StssmWarning


def test_lognormal_refuses_zeros_and_names_the_families_that_take_them():
    message = refusal(stock, survey_keys={"family": "lognormal"})
    for words in ("column 'number', rows 0, 1, 2", "poisson-link-lognormal", "negative-binomial", "tweedie"):
        assert words in message


def test_a_zero_in_a_fine_bin_is_no_zero_in_its_class():
    table = survey(size=[12, 17, 25, 35])
    table["number"] = np.where(table["size"] == 12, 0, table.number + 1)
    assert stock(table, survey_keys={"family": "lognormal"}).survey.number.min() == 1


def test_count_families_refuse_fractions():
    table = survey()
    table.loc[7, "number"] = 1.5
    assert "row 7: the survey has fractions" in refusal(stock, table, survey_keys={"family": "poisson"})


@pytest.mark.parametrize("columns", [["tow_id"], ["year", "tow_id"], ["year", "x", "y"]])
def test_zeros_are_filled_in_from_a_table_of_tows(columns):
    counts = survey().query("number > 0")[[*columns, "size", "number"]]
    assert_same(stock(counts, survey_keys={"tows": tows()}), stock())


def test_without_the_table_of_tows_there_is_a_warning():
    with pytest.warns(StssmWarning, match="Zeros seem to be absent.*survey.tows"):
        read = stock(survey().query("number > 0"))
    assert noted(read, "Zeros seem to be absent")
    assert observed(read).notna().all(axis=None)


def test_in_a_table_with_zeros_an_absent_row_is_not_observed():
    read = stock(survey().drop(index=10))
    assert observed(read).isna().sum().to_dict() == {"10-20": 0, "20-30": 1, "30-40": 0}
    assert noted(read, "1 combinations of tow and class have no row")


def test_counts_of_an_unlisted_tow_are_refused():
    counts = survey().query("number > 0")[["tow_id", "size", "number"]]
    assert "'t5' is of no tow" in refusal(stock, counts, survey_keys={"tows": tows().drop(index=5)})


def test_a_tow_that_is_left_out_takes_its_counts_along():
    counts = survey().query("number > 0")[["tow_id", "size", "number"]]
    listed = tows().assign(valid=lambda table: (table.tow_id != "t5").astype(int))
    read = stock(counts, survey_keys={"tows": listed, "where": {"valid": 1}})
    assert_same(read, stock(survey().query("tow_id != 't5'")))
    assert "'vaild'" in refusal(stock, counts, survey_keys={"tows": listed, "where": {"vaild": 1}})

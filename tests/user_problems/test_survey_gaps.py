import numpy as np
from input_cases import catch, noted, refusal, stock, survey

from stssm.size_structured.inputs import Catch


def test_a_year_with_no_survey_stays_in_the_model():
    read = stock(survey().query("year != 2002"))
    assert read.years.tolist() == [2001, 2002, 2003, 2004]
    assert np.unique(read.survey.tow_year).tolist() == [0, 2, 3]
    assert noted(read, "no survey in 2002")


def test_catch_after_the_last_survey_extends_the_model():
    assert stock(survey().query("year < 2004"), catch=Catch(catch())).years[-1] == 2004


def test_years_select_from_every_table_and_say_so():
    read = stock(catch=Catch(catch()), years=[2002, 2003])
    assert read.survey.number.sum() == survey().query("2002 <= year <= 2003").number.sum()
    assert read.catch.amount.tolist() == [400, 500, 600, 700, 800, 900]
    assert noted(read, "36 rows outside 2002-2003")


def test_a_mistyped_year_is_named():
    table = survey()
    table.loc[4, "year"] = 201
    assert "row 4: the value '201' is far from the other years, 2001-2004" in refusal(stock, table)

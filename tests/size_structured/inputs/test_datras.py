"""ICES exchange data give the same survey as the plain table that they were written from."""

import numpy as np
import pandas as pd
import pytest
from agency_cases import COD, HAKE, NEW_NAMES, datras, exchange_text, stock_in_degrees, write_zip
from input_cases import assert_same, in_degrees, noted, refusal, survey


def read(hauls, lengths, **keys):
    return stock_in_degrees(lengths, tows=hauls, **keys)


def assert_survey(found, without=(), table=None):
    table = survey() if table is None else table
    expected = stock_in_degrees(in_degrees(table[~table.tow_id.isin(without)], -10))
    assert_same(found.survey, expected.survey, 1e-12)


def rows_of(lengths, hauls, haul):
    key = ["Year", "Ship", "HaulNo"]
    return (lengths[key] == hauls.loc[haul, key]).all(axis=1)


@pytest.mark.parametrize("names", [{}, NEW_NAMES])
@pytest.mark.parametrize("form", ["exchange", "zipped exchange", "zipped tables", "frames with NA"])
def test_subsamples_hours_and_length_codes_need_no_settings(tmp_path, form, names):
    hauls, lengths = (table.rename(columns=names) for table in datras())
    text, path = exchange_text(hauls, lengths), tmp_path / "download"
    if form == "exchange":
        path.write_text(text)
    elif form == "zipped exchange":
        write_zip(path, {"Exchange Data.csv": text, "Disclaimer.pdf": b"%PDF-1.4", "readme.txt": "Cite us."})
    elif form == "zipped tables":
        write_zip(path, {"a.csv": hauls.to_csv(index=False), "b.csv": lengths.to_csv(index=False)})
    is_file = path.exists()
    assert_survey(stock_in_degrees(path) if is_file else read(hauls, lengths.replace([-9, "-9"], np.nan)))


def test_the_users_own_names_and_key_give_the_same():
    columns = {"tow_id": ["Ship", "HaulNo"], "area_swept": "Distance", "sampling_factor": "SubFactor"}
    assert_survey(read(*datras(), columns=columns, units={"area_swept": 2e-5}))
    assert "tow_id = [" in refusal(read, *datras(), columns={"tow_id": "HaulNo"})


def test_a_haul_with_only_other_species_is_a_zero():
    hauls, lengths = datras()
    hake = lengths.assign(SpecCode=HAKE)
    in_empty_haul = hake.head(1).assign(**hauls.loc[0, ["Year", "Ship", "HaulNo"]])
    both = pd.concat([lengths, hake, in_empty_haul])
    assert "Choose one" in refusal(read, hauls, both)
    assert_survey(read(hauls, both, where={"SpecCode": COD}))


def test_invalid_hauls_are_left_out_and_those_without_oxygen_are_zeros():
    hauls, lengths = datras()
    hauls.loc[[0, 3, 4], "HaulVal"] = ["N", "I", "A"]
    assert_survey(read(hauls, lengths), without=["t3", "t4"])
    assert_survey(read(hauls, lengths, where={"HaulVal": ["V", "N", "A"]}), without=["t3"])


@pytest.mark.parametrize(("validity", "total"), [(4, 12), (5, -9), (6, -9), (0, -9)])
def test_a_haul_that_was_only_counted_or_weighed_is_missing(validity, total):
    hauls, lengths = datras()
    rows = rows_of(lengths, hauls, 2)
    bare = (
        lengths[rows]
        .head(1)
        .assign(SpecVal=validity, TotalNo=total, LngtCode="-9", LngtClass=-9, HLNoAtLngt=-9)
    )
    found = read(hauls, pd.concat([lengths[~rows], bare]))
    assert_survey(found, without=["t2"])
    assert noted(found, "1 tows caught animals that were not measured")


def test_a_missing_factor_comes_from_the_total():
    hauls, lengths = datras()
    found = read(hauls, lengths.assign(SubFactor=-9))
    assert_survey(found)
    assert noted(found, "the subsampling factor is missing")


def test_gaps_in_the_swept_area_are_filled_from_speed_and_the_gear():
    hauls, lengths = datras()
    hauls.loc[2, ["Distance", "GroundSpeed"]] = [-9, 3.0]
    hauls.loc[4, "WingSpread"] = -9
    hauls.loc[6, ["Distance", "HaulDur"]] = [-9, 30]
    table = survey()
    table["area_swept"] = table.tow_id.map({"t2": 1.852 * 0.02, "t6": 0.06}).fillna(
        0.04
    )  # 3 knots, 20 minutes
    assert_survey(read(hauls, lengths), table=table)
    assert "DoorSpread" in refusal(read, hauls.assign(WingSpread=-9), lengths)


def test_lengths_that_are_all_in_mm_stay_so_and_the_advice_is_a_unit():
    hauls, lengths = datras()
    in_mm = lengths.assign(LngtCode="0", LngtClass=lengths.CatIdentifier * 100 + 50)
    message = refusal(read, hauls, in_mm)
    assert "units = { size = 0.1 }" in message and "plus-group" not in message
    assert_survey(read(hauls, in_mm, units={"size": 0.1}))


def test_a_download_that_was_added_twice_is_refused():
    hauls, lengths = datras()
    assert "added twice" in refusal(read, hauls, pd.concat([lengths, lengths]))
    assert "no hauls (HH)" in refusal(stock_in_degrees, lengths)

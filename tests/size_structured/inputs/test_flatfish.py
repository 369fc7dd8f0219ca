"""A haul file as a flatfish survey keeps it: dates, a distance and a beam, unsexed fish, and no grid."""

import datetime

import numpy as np
import pandas as pd
import pytest
import shapely
from input_cases import GROWTH, assert_same, catch, grid, noted, observed, refusal, stock, survey, tows

from stssm import StssmWarning, read_model
from stssm.size_structured.inputs import Catch
from stssm.space import Mesh

SEXES = {"sexes": ["male", "female"]}
MODEL = """model = "two-scale"
[survey]
file = 'data\\Plaice hauls.csv'
unlisted = "zero"
columns = { year = "Date", size = "Length_cm", area_swept = ["Distance_nm", "Beam (m)"] }
[catch]
file = "landings.csv"
units = { weight = "t" }
sexes = ["male", "female"]
[mesh]
tows = 'data\\Plaice hauls.csv'
knots = 6
[biology]
dynamics = "continuous-growth"
sexes = ["male", "female"]
size_edges = [10, 20, 30, 40, 50]
natural_mortality = 0.1
growth.male = { model = "von-bertalanffy", linf = 30, k = 0.3, linf_sd = 3, k_sd = 0.03 }
growth.female = { model = "von-bertalanffy", linf = 48, k = 0.2, linf_sd = 4, k_sd = 0.02 }
weight = { a = 1e-5, b = 3 }
"""


def test_a_haul_file_from_windows_is_all_that_is_needed(tmp_path):
    table = survey(sex=["M", "F", "U"]).query("number > 0")
    hauls = table.rename(columns={"size": "Length_cm"}).drop(columns=["year", "area_swept"])
    hauls = hauls.assign(Date="28.08." + table.year.astype(str), Distance_nm=2.5, **{"Beam (m)": 8})
    (tmp_path / "data").mkdir()
    hauls.to_csv(tmp_path / "data/Plaice hauls.csv", sep=";", decimal=",", index=False, lineterminator="\r\n")
    (tmp_path / "landings.csv").write_text("year;weight\r\n2001;90\r\n2002;80\r\n2003;70\r\n", "utf-8")
    (tmp_path / "model.toml").write_text(MODEL, "utf-8-sig")
    read = read_model(tmp_path / "model.toml").stock
    assert read.years.tolist() == [2001, 2002, 2003, 2004]
    assert read.survey.tow_swept == pytest.approx(2.5 * 1.852 * 0.008)
    assert read.survey.number.sum() == pytest.approx(table.number.sum())
    assert not noted(read, "km2 was assumed")


@pytest.mark.parametrize(
    "form",
    [
        "{}-08-28",
        "28/08/{}",
        "8/28/{} 14:05",
        "28-Aug-{}",
        "Aug 28, {}",
        "{}0828",
        "{}-08-28T14:05:00Z",
        None,
    ],
)
def test_the_year_of_a_date(form):
    table = survey()
    dates = [form.format(year) if form else datetime.datetime(year, 8, 28) for year in table.year]
    table = table.drop(columns="year").assign(HaulDate=dates)
    assert_same(stock(table, survey_keys={"columns": {"year": "HaulDate"}}), stock())


def test_a_date_without_its_century_is_refused_and_likely_columns_are_suggested():
    table = survey().drop(columns="year").assign(Date="01/02/03")
    assert 'year = "Date"' in refusal(stock, table)
    assert "'01/02/03' is not" in refusal(stock, table, survey_keys={"columns": {"year": "Date"}})
    assert 'size = "Length_cm"' in refusal(stock, survey().rename(columns={"size": "Length_cm"}))


def test_an_area_from_speed_time_and_width():
    table = survey().drop(columns="area_swept").assign(speed=4, time=30, width=10)
    keys = {"columns": {"area_swept": ["speed", "time", "width"]}}
    read = stock(table, survey_keys=keys | {"units": {"speed": "knots", "time": "min", "width": "m"}})
    assert read.survey.tow_swept == pytest.approx(4 * 1.852 * 0.5 * 0.01)
    named = table.rename(columns={"width": "width_m"})
    keys = {"columns": {"area_swept": ["speed", "width_m"]}, "units": {"area_swept": 1e-3}}
    assert stock(named, survey_keys=keys).survey.tow_swept == pytest.approx(0.04)


def with_sexes(male, female, unsexed):
    table = survey(sex=["M", "F", "U"])
    by_sex = [np.broadcast_to(each, len(table)) for each in (male, female, unsexed)]
    return table.assign(number=np.select([table.sex == sex for sex in "MFU"], by_sex).astype(float))


def test_unsexed_fish_are_shared_by_their_tow_or_year_or_else_like_recruits():
    rows = survey(sex=["M", "F", "U"])
    small, skipped, odd = rows["size"] == 15, rows.tow_id == "t1", rows.tow_id == "t2"
    sexed = ~small & ~skipped
    table = with_sexes(sexed * np.where(odd, 4, 10), sexed * np.where(odd, 4, 30), 8)
    read = stock(table, biology=SEXES | {"male_share": 0.4})
    seen = observed(read)
    assert seen["male 10-20"].to_numpy() == pytest.approx(0.4 * 8)
    assert sorted(set(seen["male 20-30"].round(9))) == pytest.approx([8 * 44 / 168, 4 + 4, 10 + 2])
    assert seen.to_numpy().sum() == pytest.approx(table.number.sum())
    males = observed(stock(table, biology={"sexes": "male"}))
    np.testing.assert_allclose(males["male 20-30"], seen["male 20-30"])


def test_a_year_without_sexes_is_pointed_out_and_counts_are_not_split():
    sexed = survey(sex=["M", "F", "U"]).year > 2001
    table = with_sexes(sexed, sexed, ~sexed)
    with pytest.warns(StssmWarning, match="sexed in 2001"):
        stock(table, biology=SEXES)
    assert "cannot share" in refusal(stock, table, biology=SEXES, survey_keys={"family": "poisson"})


def test_a_code_that_may_be_the_other_sex_is_not_taken_for_unsexed():
    assert "no row is female" in refusal(stock, survey(sex=[0, 1]), biology=SEXES)


def test_a_fishery_of_males_alone_is_not_assumed_in_silence():
    with pytest.warns(StssmWarning, match="Only males are fished"):
        stock(biology=SEXES | {"growth": GROWTH}, catch=Catch(catch().assign(number=1e4)))


def test_discards_do_not_keep_another_unit_in_silence():
    table = pd.DataFrame({"year": [2001, 2002], "weight": 50.0, "discard_weight": 10.0})
    fleet = Catch(table, units={"weight": "t"}, handling_mortality=1)
    with pytest.warns(StssmWarning, match="'discard_weight' has none"):
        stock(biology={"weight": [0.1, 0.2, 0.4]}, catch=fleet)


def test_the_domain_around_the_tows_follows_their_shape():
    stations = grid().query("x < 100 or y < 50")[["x", "y"]]
    assert Mesh.from_tows(stations, knots=8).area.sum() == pytest.approx(15_000, rel=0.05)
    island = shapely.box(20, 20, 60, 60)
    assert Mesh.from_tows(stations, knots=8, barrier=island).area.sum() == pytest.approx(13_400, rel=0.05)
    assert "far from all" in refusal(Mesh.from_tows, pd.concat([stations, stations[:1] + 5000]), knots=8)
    assert "no area" in refusal(Mesh.from_tows, tows().assign(y=5), knots=8)

"""A wrong unit gets a warning, and `stssm check` prints what a user can hold against their own figures."""

import numpy as np
import pandas as pd
import pytest
from input_cases import EDGES, GROWTH, catch, mesh, noted, stock, survey

from stssm import Biology, Catch, SizeStructured, StssmWarning, Survey

WEIGHT = {"weight": [0.05, 0.2, 0.5]}


def warnings_of(action, *args, **keys):
    with pytest.warns(StssmWarning) as raised:
        action(*args, **keys)
    return " ".join(str(each.message) for each in raised)


def landings(kg=2e4):
    return pd.DataFrame({"year": [2001, 2002, 2003, 2004], "weight": kg})


def scaled(column, rows, factor):
    table = survey().astype({column: float})
    table.loc[table.eval(rows), column] *= factor
    return table


@pytest.mark.parametrize(
    ("column", "rows", "factor", "words"),
    [
        ("area_swept", "year > 0", 100, "more than a trawl"),
        ("area_swept", "year > 0", 1e-6, "less than a grab"),
        ("area_swept", "year == 2003", 1 / 3.43, "In 2003 a tow sweeps 0.0117"),
        ("area_swept", "tow_id == 't3'", 10, "1 tows in 2001"),
        ("area_swept", "tow_id in ['t6', 't7', 't8']", 1 / 3.43, "In 2002 some tows"),
        ("number", "year == 2004", 1000, "in 2004, and"),
    ],
)
def test_a_survey_in_a_wrong_or_changing_unit(column, rows, factor, words):
    assert words in warnings_of(stock, scaled(column, rows, factor))


def test_shorter_tows_and_a_declared_change_of_gear_are_no_alarm():
    stock(scaled("area_swept", "year > 2002", 0.5))
    stock(scaled("area_swept", "tow_id in ['t6', 't7', 't8']", 0.5))
    stock(
        scaled("area_swept", "year > 2002", 0.1), survey_keys={"catchability_periods": 2003}, kind="two-scale"
    )


@pytest.mark.parametrize(
    ("title", "unit"), [("swept_ha", "ha"), ("AreaSweptNM2", "nmi2"), ("Swept (m²)", "m2")]
)
def test_a_unit_in_the_name_of_a_column(title, unit):
    table, keys = survey().rename(columns={"area_swept": title}), {"columns": {"area_swept": title}}
    assert f'units = {{ area_swept = "{unit}" }}' in warnings_of(stock, table, survey_keys=keys)
    assert not noted(stock(table, survey_keys=keys | {"units": {"area_swept": "km2"}}), "was assumed")
    assert noted(stock(), "km2 was assumed")


@pytest.mark.parametrize(
    ("kg", "words"),
    [
        (20, "near zero"),
        (2e7, "more than there is"),
        ([20, 20, 2e4, 2e4], "in 2001-2002, and"),
        ([2e4] * 3 + [2e7], "in 2004"),
    ],
)
def test_catch_against_the_survey(kg, words):
    assert words in warnings_of(stock, biology=WEIGHT, catch=Catch(landings(kg)))


def test_catch_in_tonnes_or_thousands():
    tonnes = landings(20).rename(columns={"weight": "tonnes"})
    named = {"columns": {"weight": "tonnes"}}
    assert "suggests t" in warnings_of(stock, biology=WEIGHT, catch=Catch(tonnes, **named))
    assert (
        stock(biology=WEIGHT, catch=Catch(tonnes, units={"weight": "t"}, **named)).catch.amount.sum() == 8e4
    )
    assert "near zero" in warnings_of(stock, catch=Catch(catch().assign(number=50.0)))
    stock(biology=WEIGHT, catch=Catch(landings([2e4, 2e4, 20, 2e4])))  # a year of token catch


@pytest.mark.parametrize(("a", "words"), [(1e-2, "weighs 429 kg"), (1e-11, "weighs 4.29e-07 kg")])
def test_weights_in_grams_or_tonnes(a, words):
    assert words in warnings_of(stock, biology={"weight": {"a": a, "b": 3}})


@pytest.mark.parametrize(("column", "code"), [("number", 99), ("number", 999), ("size", 999)])
def test_an_undeclared_code_for_a_missing_value(column, code):
    table, keys = survey(), {"sizes_above": "plus-group"}
    table.loc[4, column] = code
    assert f"row 4: {code} looks like a code" in warnings_of(stock, table, survey_keys=keys)
    assert stock(table, survey_keys=keys | {"missing": []}).survey.number.sum() == table.number.sum()


def test_the_share_of_the_domain_far_from_any_tow():
    rng = np.random.default_rng(0)
    table = pd.concat(
        survey().assign(tow_id=lambda rows, copy=copy: rows.tow_id + f"-{copy}") for copy in range(20)
    )
    table["y"] = np.repeat(rng.uniform(0, 100, 480), 3)
    stock(table.assign(x=np.repeat(rng.uniform(0, 200, 480), 3)))
    message = warnings_of(stock, table.assign(x=np.repeat(rng.uniform(0, 100, 480), 3)))
    assert "over 14.1 km from any tow" in message
    assert int(message.partition("%")[0]) == pytest.approx(100 * (100 - 14.1) / 200, abs=2)


def test_check_prints_weights_totals_and_exploitation():
    life = Biology(
        dynamics="continuous-growth", size_edges=EDGES, growth=GROWTH, natural_mortality=0.2, **WEIGHT
    )
    model = SizeStructured(
        survey=Survey(survey(), catchability=0.5), mesh=mesh(), biology=life, catch=Catch(landings())
    )
    assert "10-20: 0.05 kg; 20-30: 0.2 kg; 30-40: 0.5 kg" in model.describe()
    numbers = survey().query("year == 2002").groupby("size").number.mean() / 0.04 * 20_000 / 0.5
    kg = numbers @ WEIGHT["weight"]
    row = next(line.split() for line in model.describe().splitlines() if line.startswith("2002"))
    printed = [float(cell.replace(",", "").rstrip("%")) for cell in row[1:]]
    np.testing.assert_allclose(printed, [numbers.sum() / 1e6, kg / 1e3, 20, 100 * 2e4 / kg], rtol=5e-3)


def test_a_sample_of_sizes_is_raised_to_the_landed_weight():
    sample = catch().assign(number=[10.0, 20, 11] * 4)  # 10 kg a year
    found = stock(biology=WEIGHT, catch=Catch(landings(), more_tables=[{"file": sample}])).catch
    np.testing.assert_allclose(found.amount[found.size >= 0], [2e4, 4e4, 2.2e4] * 4)
    found = stock(biology=WEIGHT, catch=Catch(sample.assign(weight=2e4))).catch
    np.testing.assert_allclose(found.amount[found.size >= 0], [2e4, 4e4, 2.2e4] * 4)


def test_a_total_among_the_areas_of_the_catch():
    table = pd.concat(landings().assign(area=area) for area in ("west", "east", "Total"))
    assert "would then count twice" in warnings_of(stock, biology=WEIGHT, catch=Catch(table, by="stock"))

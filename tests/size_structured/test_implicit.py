import json

import numpy as np
import pandas as pd
import pytest
from input_cases import EDGES, GROWTH, mesh
from scipy import special

import stssm
from stssm.cli import main
from stssm.size_structured.implicit._pooled import pool_catch, pool_survey

YEARS, SIZES, AREA = np.arange(2001, 2011), np.array([15.0, 25, 35]), 20_000.0
RECRUITS = np.array([50, 80, 30, 120, 60, 45, 90, 70, 40, 100.0])
FISHING = np.array([0.2, 0.3, 0.5, 0, 0.4, 0.6, 0.3, 0.2, 0.4, 0.5])
LOGISTIC = special.expit(0.25 * (SIZES - 22))
BIOLOGY = {"dynamics": "continuous-growth", "size_edges": EDGES, "growth": GROWTH, "natural_mortality": 0.2}


def by_hand(selectivity=LOGISTIC, kept=1.0, handling=1.0):
    """Numbers, landings and discards, by year and size."""
    numbers, history = np.array([50, 70, 60.0]) * AREA, []
    for fishing, recruits in zip(FISHING, np.roll(RECRUITS, -1), strict=True):
        caught = fishing * selectivity
        total = 0.2 + caught * (kept + handling * (1 - kept))
        exposed = numbers * (1 - np.exp(-total)) / total
        history.append((numbers, exposed * caught * kept, exposed * caught * (1 - kept)))
        numbers = np.array(GROWTH) @ (numbers * np.exp(-total)) + [recruits * AREA, 0, 0]
    return np.array(history).transpose(1, 0, 2)


def long_table(**columns):
    values = {name: column.ravel() for name, column in columns.items()}
    return pd.DataFrame({"year": np.repeat(YEARS, 3), "size": np.tile(SIZES, len(YEARS)), **values})


def survey_of(numbers, spread=0.05):
    """Forty tows a year, whose mean is exact."""
    rng = np.random.default_rng(1)
    table = long_table(number=numbers / AREA).merge(
        pd.DataFrame({"x": rng.uniform(1, 199, 40), "y": rng.uniform(1, 99, 40)}), how="cross"
    )
    noise = rng.lognormal(0, spread, (numbers.size, 40))
    return table.assign(area_swept=1.0, number=table.number * (noise / noise.mean(1, keepdims=True)).ravel())


def model(survey, catch, kind="implicit", biology=BIOLOGY, **options):
    survey = stssm.Survey(survey, family="lognormal")
    return stssm.SizeStructured(
        survey=survey, catch=catch, mesh=mesh(), biology=stssm.Biology(**biology), kind=kind, **options
    )


def test_the_survey_index_is_the_mean_over_tows_with_its_standard_error():
    table = survey_of(by_hand()[0], spread=0.8)
    series = pool_survey(model(table, None).stock, effective=False)
    by_tow = table.groupby(["year", "x"])["number"].sum().groupby("year")
    np.testing.assert_allclose(series.amount.sum(axis=1), by_tow.mean())
    np.testing.assert_allclose(np.expm1(series.log_sd**2), (by_tow.sem() / by_tow.mean()) ** 2)
    assert (series.sample_size == 40).all()


def test_the_effective_size_of_a_multinomial_survey_is_the_number_counted():
    table = survey_of(by_hand()[0]).sort_values(["year", "x", "size"])
    table["number"] = np.random.default_rng(2).multinomial(50, [0.3, 0.3, 0.4], len(table) // 3).ravel()
    assert pool_survey(model(table, None).stock, effective=True).sample_size[0] == pytest.approx(
        2000, rel=0.1
    )


def test_catch_adds_up_over_areas_and_a_missing_area_is_not_a_zero():
    numbers, landed, _ = by_hand()
    halves = long_table(number=landed / 2).merge(pd.DataFrame({"area": ["west", "east"]}), how="cross")
    catch = stssm.Catch(halves.query("not (year == 2002 and area == 'east')"), log_sd=0.2)
    series = pool_catch(model(survey_of(numbers), catch).stock, effective=False)["landed number"]
    np.testing.assert_allclose(np.delete(series.amount * AREA, 1, 0), np.delete(landed, 1, 0))
    np.testing.assert_allclose(series.amount[1] * AREA, landed[1], rtol=0.3)
    assert not series.listed[3].any()


def test_exact_data_with_discards_a_closure_and_a_gap_give_back_the_truth():
    numbers, landed, discarded = by_hand(kept=special.expit(0.4 * (SIZES - 27)), handling=0.3)
    catch = stssm.Catch(
        long_table(number=landed, discard_number=discarded), log_sd=0.01, handling_mortality=0.3
    )
    fit = stssm.fit(model(survey_of(numbers).query("year != 2006"), catch, penalties=False))
    assert fit.converged
    np.testing.assert_allclose(fit.abundance["estimate"], numbers, rtol=0.005)
    np.testing.assert_allclose(fit.discards["estimate"], discarded, rtol=0.005)
    assert fit.estimate["retention_l50"] == pytest.approx(27, abs=0.05)
    cv = (fit.total_abundance["se"] / fit.total_abundance["estimate"]).values
    assert cv[5] > max(cv[4], cv[6])


def test_the_flexible_model_finds_a_dome_from_a_model_file(tmp_path):
    numbers, landed, _ = by_hand(selectivity=np.array([0.2, 1.0, 0.6]))
    survey_of(numbers).to_csv(tmp_path / "survey.csv", index=False)
    long_table(number=landed).to_csv(tmp_path / "catch.csv", index=False)
    pd.DataFrame({"x": [0, 200, 200, 0], "y": [0, 0, 100, 100]}).to_csv(tmp_path / "edge.csv", index=False)
    biology = "\n".join(f"{key} = {json.dumps(value)}" for key, value in BIOLOGY.items())
    (tmp_path / "model.toml").write_text(
        'model = "implicit-flexible"\nsurvey = { file = "survey.csv", family = "lognormal" }\n'
        'catch = { file = "catch.csv", log_sd = 0.02 }\nmesh = { polygon = "edge.csv", knots = 5 }\n'
        f"[biology]\n{biology}\n"
    )
    assert main(["fit", str(tmp_path / "model.toml"), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    fit = stssm.open_fit(tmp_path / "out" / "fit.nc")
    assert fit.kind == "implicit-flexible"
    np.testing.assert_allclose(
        fit.selectivity["estimate"][FISHING > 0], np.tile([0.2, 1, 0.6], (9, 1)), atol=0.03
    )
    np.testing.assert_allclose(fit.abundance["corrected"], numbers, rtol=0.02)
    assert "Spatially-implicit" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")

"""The table of options, closures, refusals and the command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from advice_cases import M, S, on_knots, one_class, random_stock
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import stssm
from stssm.assessment import Check, checks_group
from stssm.cli import main
from stssm.io.store import Group
from stssm.management.advice import Assessed, advise
from stssm.management.settings import Settings, read_settings
from stssm.size_structured.implicit import dynamics
from stssm.size_structured.results._advice import _closed_share
from stssm.space import Mesh

SAVED = Path(__file__).parents[1] / "cases" / "format_1"
F35 = 0.392945
B35 = 0.35 * 100 / (1 - S) * np.exp(-M / 2)


def advice_on(estimate, draws, closures=None, **keys):
    areas = {} if estimate.space is None else {"area": estimate.space.area, "pattern": estimate.space.area}
    stock = Assessed(
        estimate=estimate, draws=draws, assumptions=[], warnings=[], areas=areas, closures=closures or {}
    )
    return advise(stock, Settings(**{"years": 3} | keys))


def lognormal_stock(median=260.0, sd=0.3, count=2000):
    return one_class(median), one_class(
        median * np.exp(sd * stats.norm.ppf((np.arange(count) + 0.5) / count)), count
    )


def test_risks_and_the_largest_catch_against_a_lognormal_stock():
    advice = advice_on(*lognormal_stock(), catches=[40, 120], risk=0.2)
    before = stats.lognorm(0.3, scale=260 * np.exp(-M / 2))  # at the fishery, so that B = this - catch
    for row in advice.options.itertuples():
        assert row.p_below_target == approx(before.cdf(B35 + row.catch), abs=1e-3)
        assert row.p_below_limit == approx(before.cdf(B35 / 2 + row.catch), abs=1e-3)
        assert row.p_short == approx(before.cdf(row.catch), abs=1e-3)
        assert row.biomass == approx(before.median() - row.catch, rel=1e-4)
    facts, options = advice.summary, advice.options.set_index("option")
    assert facts["ofl"] == approx(before.median() * (1 - np.exp(-F35)), rel=1e-5)
    assert facts["abc"] == approx(0.8 * facts["ofl"])
    assert options.p_overfishing["OFL"] == approx(0.5, abs=1e-3)
    assert facts["largest_catch"]["below_limit"]["catch"] == approx(before.ppf(0.2) - B35 / 2, rel=2e-3)
    assert facts["largest_catch"]["below_target"]["catch"] == approx(before.ppf(0.2) - B35, rel=2e-3)


def test_options_share_their_random_numbers():
    stock = random_stock(7, draws=30)
    few, many = (advice_on(stock.first(1), stock, catches=each).options for each in ([40], [30, 40, 40.001]))
    pd.testing.assert_series_equal(
        *(each[each.catch == 40].iloc[0] for each in (few, many)), check_names=False
    )
    assert_allclose(*many[many.catch.between(40, 40.01)].last_biomass, rtol=1e-4)


def test_a_closure_under_each_movement_and_displacement():
    stock = on_knots(one_class(), [0.2, 0.8], 0.5)
    table = advice_on(
        stock, on_knots(one_class(draws=20), [0.2, 0.8], 0.5), {"bay": np.array([1.0, 0])}
    ).closures
    lost, moved, kept = (rows.set_index("movement") for _, rows in table.groupby("displacement", sort=False))

    def left(spared):
        return spared / (1 - S * spared)

    fished = np.exp(-0.2)
    none, mixed = "none (fidelity 1)", "full mixing (fidelity 0)"
    assert lost.long_run_biomass_change[none] == approx(0.2 * (left(1) / left(fished) - 1))
    assert lost.long_run_biomass_change[mixed] == approx(left(0.2 + 0.8 * fished) / left(fished) - 1)
    assert moved.long_run_biomass_change[mixed] == approx(left(0.2 + 0.8 * fished**2) / left(fished) - 1)
    assert lost.f_target[none] > lost.f_target["estimated"] > lost.f_target[mixed]
    assert_allclose(kept[["landings_change", "biomass_change", "long_run_biomass_change"]], 0, atol=1e-6)


@pytest.mark.parametrize(
    "rule", ["tier-4", {"biomass": [50, 200], "rate": [0.1, 0.3]}, lambda b, aim: 0.2 * b]
)
def test_every_rule_has_a_page(rule, tmp_path):
    advice_on(*lognormal_stock(count=20), rule=rule, fishing=[0.1]).write(tmp_path)
    page = (tmp_path / "advice.html").read_text(encoding="utf-8")
    assert page.index("The stock is") < page.index(">Outlook</h2>") < page.index(">Options</h2>")
    assert "nan" not in page and "NaN" not in (tmp_path / "advice.json").read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"catches": [50, 1e4]}, "10,000, which cannot be taken"),
        ({"fishing": [500]}, "limited to 200"),
        ({"rule": lambda biomass, aim: 2 * biomass}, "more than can be caught"),
        ({"risk": 10}, "risk"),
    ],
)
def test_what_cannot_be_done_gets_no_number(keys, message):
    with pytest.raises(stssm.InputError, match=message):
        advice_on(*lognormal_stock(count=20), **keys)


def test_a_closure_is_a_share_of_each_knot_and_must_be_on_the_mesh(tmp_path):
    def box(left, right):
        return pd.DataFrame({"x": [left, right, right, left], "y": [0, 0, 100, 100]})

    mesh = Mesh.from_polygon(box(0, 100), knots=12)
    assert _closed_share(mesh, "west", box(-50, 30)) @ mesh.area[mesh.knots] == approx(3000, rel=0.03)
    box(-50, 30)[["y", "x"]].to_csv(tmp_path / "west.csv", index=False)
    (tmp_path / "advice.toml").write_text('closures.west = { file = "west.csv" }')
    from_file = read_settings(tmp_path / "advice.toml", {}).closures["west"]
    assert_allclose(_closed_share(mesh, "west", from_file), _closed_share(mesh, "west", box(-50, 30)))
    with pytest.raises(stssm.InputError, match=r"write \{ file = "):
        _closed_share(mesh, "west", "west.csv")
    with pytest.raises(stssm.InputError, match="'far' cannot be placed on the mesh"):
        _closed_share(mesh, "far", box(500, 600))


@pytest.fixture(scope="module")
def implicit():
    return stssm.open_fit(SAVED / "implicit.nc")


def test_the_dynamics_of_an_implicit_fit_repeat_its_last_year(implicit):
    estimate = {name: np.asarray(value)[None] for name, value in implicit.estimate.items()}
    # Projections average the last years' selectivity; here it must be the last year's own.
    estimate["selectivity_deviation"] = estimate["selectivity_deviation"][:, [-1] * 6]
    stock, size = dynamics(implicit._stock, estimate), implicit._stock.life.size
    season = stock.season(stock.start(), np.exp(estimate["log_f"][:, -1]))
    assert_allclose(np.bincount(size, season.numbers[0, 0]), implicit.abundance.estimate[-1])
    assert_allclose(np.bincount(size, season.landed[0]), implicit.catch.estimate[-1])


def test_the_command_gives_what_python_does(implicit, tmp_path, capsys):
    (tmp_path / "advice.toml").write_text("draws = 20\nyears = 3\n[rule]\nspr = 0.4\nbuffer = 0.25\n")
    assert (
        main(["advise", str(SAVED / "implicit.nc"), str(tmp_path / "advice.toml"), "--out", str(tmp_path)])
        == 0
    )
    assert "target of 40%" in capsys.readouterr().out
    facts = json.loads((tmp_path / "advice.json").read_text())
    advice = implicit.advise(rule=stssm.management.Tier3(spr=0.4, buffer=0.25), draws=20, years=3)
    for key in ("f_target", "b_target", "biomass", "f_ofl", "ofl", "abc"):
        assert facts[key] == approx(advice.summary[key])
    columns = ["catch", "p_below_limit", "p_below_target"]
    assert_allclose(pd.read_csv(tmp_path / "options.csv")[columns], advice.options[columns])


def changed(fit, **groups):
    return stssm.Fit(fit._stock, fit._groups | groups)


def test_unsound_fits_are_refused_with_the_reason(implicit):
    facts = implicit._groups["summary"].attrs
    failed = checks_group([Check("dynamics", "warning", "It is 1.3 times the change.")])
    cases = {
        "did not converge": changed(implicit, summary=Group({}, {**facts, "converged": 0})),
        "without standard errors": changed(implicit, summary=Group({}, {**facts, "standard_errors": "none"})),
        "outweighs its dynamics. It is 1.3 times": changed(implicit, checks=failed),
        'model = "two-scale"': stssm.open_fit(SAVED / "small.nc"),
    }
    for message, fit in cases.items():
        with pytest.raises(stssm.InputError, match=message):
            fit.advise()
    with pytest.raises(stssm.InputError, match="has one area"):
        implicit.advise(closures=["north"])
    with pytest.raises(stssm.InputError, match="Did you mean 'catches'"):
        implicit.advise(catchs=[1])

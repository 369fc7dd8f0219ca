"""Reference points and rules against closed forms and the 2025 Bering assessment."""

from dataclasses import replace

import numpy as np
import pytest
from advice_cases import M, S, bering, on_knots, one_class, random_stock
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize

from stssm import InputError
from stssm.management import ControlRule, SouthernGulf, Tier3, Tier4
from stssm.management._rules import as_rule
from stssm.management.dynamics import spawners
from stssm.management.projection import project
from stssm.management.reference import best_yield, long_run, required_target, target_fishing
from stssm.size_structured.dynamics._variants import with_pattern


def closed(stock, share, effort_kept=False):
    return stock.closing(np.array(share, dtype=float), effort_kept=effort_kept)


def under(rule, stock, years=1):
    marks = rule.benchmarks(stock)
    return marks, project(stock, [rule.ceiling(marks)] * years, None)


def test_one_class():
    assert required_target(one_class(), 0.35) == approx(0.392945, abs=1e-6)
    assert required_target(one_class(pulse=None), 0.35) == approx(np.log((1 - 0.65 * S) / 0.35))


@pytest.mark.parametrize(("fidelity", "right"), [(1, 0.752887), (0, 0.521159)])
def test_a_fifth_closed_whether_as_a_knot_or_as_a_share_of_each(fidelity, right):
    stock = on_knots(one_class(), [0.2, 0.8], fidelity)
    for share in ([1, 0], [0.2, 0.2]):
        assert required_target(closed(stock, share), 0.35) == approx(right, abs=1e-6)


@pytest.mark.parametrize("share", [0.35, 0.5])
def test_too_much_closed_has_no_target(share):
    with pytest.raises(InputError, match="No fishing mortality brings"):
        required_target(closed(on_knots(one_class(), [share, 1 - share], 1), [1, 0]), 0.35)


@pytest.mark.parametrize("seed", range(3))
def test_even_fishing_gives_the_one_area_target(seed):
    stock = random_stock(seed, even=True)
    assert_allclose(
        target_fishing(stock, 0.35).fishing, target_fishing(stock.pooled(), 0.35).fishing, rtol=1e-5
    )


def test_the_slope_and_the_closure_of_tier_3():
    f35, b35 = np.log((1 - 0.65 * S) / 0.35), 0.35 * 100 / (1 - S) * np.exp(-M / 2)
    at_mating = np.array([0.55 * np.exp(f35 / 2), 0.249, 5]) * b35
    for numbers, right in zip(at_mating * np.exp(M / 2), (f35 / 2, 0, f35), strict=True):
        marks, path = under(Tier3(), one_class(numbers))
        assert path.fishing[0, 0] == approx(right, rel=1e-6)
        assert path.dead[0, 0] == approx(numbers * np.exp(-M / 2) * (1 - np.exp(-right)), rel=1e-6)
        acceptable = project(one_class(numbers), [Tier3(buffer=0.25).policy(marks)], None)
        assert acceptable.dead[0, 0] == approx(0.75 * path.dead[0, 0], rel=1e-6)


def test_fishing_at_the_limit_settles_at_the_target():
    marks, path = under(Tier3(), random_stock(5, draws=1), years=60)
    assert path.spawners[0, -1] == approx(marks.b_target[0], rel=1e-5)


def test_tier_4():
    marks, _ = under(Tier4(gamma=0.5, years=(2021, 2023)), one_class())
    assert (marks.f_target[0], marks.b_target[0]) == approx((M / 2, 300 * np.exp(-M / 2)))
    with pytest.raises(InputError, match="from 2020 to 2024"):
        under(Tier4(years=(2000, 2023)), one_class())


@pytest.mark.parametrize(("tonnes", "rate"), [(51_786, 0.3573), (27_000, 0), (27_075.7, 0.2), (2e5, 0.45)])
def test_the_gulf_rule(tonnes, rate):
    _, path = under(SouthernGulf(), one_class(tonnes * 1e3))
    assert path.landings[0, 0] / tonnes / 1e3 == approx(rate, abs=5e-5)


def test_a_users_rules():
    target = 100 / (1 - S * np.exp(-0.392945))
    _, path = under(
        as_rule({"biomass": [0.2, 1], "fishing": [0, 0.4], "relative": True}), one_class(0.6 * target)
    )
    assert path.fishing[0, 0] == approx(0.2, rel=1e-5)
    _, path = under(as_rule(lambda biomass, aim: 0.5 * max(biomass - aim, 0)), one_class(500.0))
    assert path.landings[0, 0] == approx(0.5 * (500 - target), rel=1e-5)
    with pytest.raises(InputError, match="catch from your rule"):
        under(ControlRule(function=lambda biomass, aim: -1), one_class())


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("tier3", "Did you mean 'tier-3'"),
        ({"spr": 35}, "rule.spr"),
        ({"kind": "tier-4", "spr": 0.4}, "unknown key"),
        ({"biomass": [2, 1], "rate": [0, 0.2]}, "rising"),
        ({"biomass": [1, 2], "rate": [0, 20]}, "rule.rate"),
        ({"biomass": [1, 2]}, "one of"),
    ],
)
def test_bad_rules(rule, message):
    with pytest.raises(InputError, match=message):
        as_rule(rule)


def test_msy_against_the_closed_form_of_one_class():
    def landings(fishing):
        per_recruit = np.exp(-M / 2 - fishing) / (1 - S * np.exp(-fishing))
        a = 100 * np.exp(-M / 2) / (1 - S) * (1 - 0.7) / (4 * 0.7)
        b = 1 - a / (300 * np.exp(-M / 2))
        return (100 * per_recruit - a) / b * np.expm1(fishing)

    right = optimize.minimize_scalar(lambda f: -landings(f), bounds=(0, 2), options={"xatol": 1e-9}).x
    stock = one_class(steepness=0.7)
    found = best_yield(stock, per_recruit=False)
    assert found.fishing[0] == approx(right, rel=1e-4)
    assert long_run(stock, found.fishing, per_recruit=False)["landings"][0] == approx(landings(right))
    assert not best_yield(stock, per_recruit=True).reached[0]


def test_scaling_a_pattern_changes_no_fishing():
    stock = random_stock(6)
    scaled = with_pattern(stock)
    assert_allclose(*(spawners(each.equilibrium(each.recent_fishing)) for each in (stock, scaled)))
    exploitable = np.einsum("dks,ds->dk", stock.numbers, stock.fleets[0].landing * stock.weight)
    assert_allclose(np.average(scaled.fleets[0].pattern, axis=1, weights=exploitable), 1)


@pytest.mark.parametrize(
    ("smallest", "right"),
    [(0, (38.0501, 180.061, 33.0998, 56.7002)), (95, (0.74912, 91.2199, 0.19336, 3.05709))],
)
def test_bering(shared, smallest, right):
    marks, path = under(Tier3(), bering(shared, smallest))
    assert (marks.f_target[0], marks.b_target[0], path.fishing[0, 0], path.dead[0, 0]) == approx(
        right, rel=3e-5
    )


def test_bering_as_published(shared):
    stock = bering(shared, published=True)
    marks, path = under(Tier3(), stock)
    assert (marks.f_target[0], marks.b_target[0], path.fishing[0, 0]) == approx(
        (39.5169, 180.061, 34.3745), rel=1e-4
    )


def test_bering_on_three_knots(shared):
    stock = on_knots(bering(shared, 95), [0.2, 0.3, 0.5], 1, pattern=[1.8, 0.9, 0.3])
    stocks = stock, closed(stock, [1, 0, 0]), closed(stock, [1, 0, 0], effort_kept=True)
    assert [required_target(each, 0.35) for each in stocks] == approx([1.35311, 4.10655, 1.64262], rel=1e-5)
    nearly = replace(stock, space=replace(stock.space, fidelity=stock.space.fidelity - 1e-9))
    assert required_target(nearly, 0.35) == approx(1.35311, rel=1e-5)

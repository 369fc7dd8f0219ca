from dataclasses import replace

import numpy as np
import pytest
from advice_cases import S, one_class, random_stock
from numpy.testing import assert_allclose

from stssm import InputError
from stssm.management._rules import Benchmarks, Tier3
from stssm.management.projection import at_catch, at_fishing, project, seasons


@pytest.mark.parametrize("pulse", [0.6, None])
def test_a_year_agrees_with_loops_over_knots_and_fleets(pulse):
    stock = replace(random_stock(1), pulse=pulse, mating=0.7)
    (_, first), (_, second) = seasons(stock, [at_fishing(0.8)] * 2, None)
    for draw in range(stock.draws):
        m, landings, dead, spawners, stay = stock.natural_mortality[draw], 0, 0, 0, []
        levels = [0.8, stock.fleets[1].past_fishing[draw, -6:-1].mean()]
        for knot, n in enumerate(stock.numbers[draw]):
            caught = [
                f * each.pattern[draw, knot] * each.selectivity[draw]
                for f, each in zip(levels, stock.fleets, strict=True)
            ]
            kept = [each.retention[draw] for each in stock.fleets]
            f = sum(c * (r + 0.3 * (1 - r)) for c, r in zip(caught, kept, strict=True))
            killed = n * (
                np.exp(-0.6 * m) * (1 - np.exp(-f)) if pulse else f / (f + m) * (1 - np.exp(-f - m))
            )
            landings += killed * caught[0] * kept[0] / f @ stock.weight
            dead += killed @ stock.weight
            spawners += n * np.exp(-0.7 * m - (f if pulse else 0.7 * f)) @ stock.weight
            recruits = stock.past.recruits[draw, :-1].mean(axis=0) * stock.space.habitat[draw, knot]
            stay.append(stock.transition[draw] @ (n * np.exp(-m - f)) + recruits)
        rho = stock.space.fidelity[draw]
        shares = np.array(stay) ** rho * stock.space.habitat[draw] ** (1 - rho)
        assert_allclose(second.numbers[draw], shares / shares.sum(axis=0) * np.sum(stay, axis=0))
        found = first.landings[draw], first.dead[draw], first.area_spawners[draw].sum()
        assert_allclose(found, (landings, dead, spawners))


@pytest.mark.parametrize("measure", ["landings", "landed_numbers", "dead"])
def test_every_draw_takes_the_catch_or_is_marked_short(measure):
    catches = [60.0, 25.0, 1e6]
    years = list(seasons(random_stock(2, draws=20), [at_catch(each, measure) for each in catches], 1))
    for catch, (decision, season) in zip(catches[:2], years, strict=False):
        is_open = decision.fishing > 0
        assert is_open.any() and not decision.short.any()
        assert_allclose(getattr(season, measure)[is_open], catch, rtol=1e-6)
        assert (getattr(season, measure)[~is_open] >= catch).all()
    assert years[2][0].short.all()
    assert_allclose(years[2][0].fishing, 200)


@pytest.mark.parametrize("pulse", [0.6, None])
def test_a_search_on_groups_of_knots_finds_what_one_on_all_knots_does(pulse):
    stock, rng = replace(random_stock(2, draws=20, knots=90), pulse=pulse), np.random.default_rng(0)
    pattern = rng.gamma(1, 1, (1, 90)) * (rng.random(90) < 0.7)
    fleets = replace(stock.fleets[0], pattern=pattern), replace(stock.fleets[1], pattern=None)
    stock = replace(stock, fleets=fleets)
    assert stock.sketch(stock.start()) is not None
    most = project(stock, [at_fishing(200)], None).landings[:, 0]
    for share in (0.01, 0.3, 0.9):
        assert_allclose(
            project(stock, [at_catch(share * most)], None).landings[:, 0], share * most, rtol=5e-4
        )
    assert project(stock, [at_catch(1.01 * most)], None).short.all()
    marks = Benchmarks(np.full(20, 0.8), 1.5 * project(stock, [at_fishing(0)], None).spawners[:, 0], None)
    path = project(stock, [Tier3().ceiling(marks)], None)
    assert_allclose(path.fishing, 0.8 * (path.spawners / marks.b_target[:, None] - 0.1) / 0.9, rtol=1e-4)


def test_no_catch_is_no_fishing():
    path = project(random_stock(2), [at_catch(0.0)], 1)
    assert not path.fishing.any() and not path.landings.any() and (path.dead > 0).all()


def test_even_fishing_gives_the_one_area_answer_with_the_same_errors():
    stock, plan = random_stock(3, even=True), [at_catch(30.0)] * 6
    assert stock.pooled().numbers.shape[1] == 1
    assert_allclose(project(stock, plan, 5).numbers, project(stock.pooled(), plan, 5).numbers, rtol=1e-6)


def test_lognormal_error_has_a_median_of_one():
    sd, draws = 0.2, 40_000
    stock = one_class(draws=draws, process_error=np.full((1, 1, 1), sd))
    last = project(stock, [at_fishing(0)] * 50, 1).numbers[:, -1, 0]
    g = np.exp(sd**2 / 2)
    assert abs(last.mean() - g * 100 / (1 - g * S)) < 3 * last.std() / np.sqrt(draws)


def test_recruits_come_in_runs_of_the_reference_years():
    stock = one_class(draws=4000, transition=np.zeros((1, 1, 1)))
    stock = replace(stock, past=replace(stock.past, recruits=np.arange(5.0)[None, :, None]))
    recruits = project(stock, [at_fishing()] * 6, 1).numbers[:, 1:, 0]
    assert_allclose(np.bincount(recruits.astype(int).ravel()) / recruits.size, [0.25] * 4, atol=0.01)
    assert np.mean(np.diff(recruits) % 4 == 1) == pytest.approx(0.8 + 0.2 / 4, abs=0.01)


@pytest.mark.parametrize("fidelity", [0.0, 0.6, 1.0])
def test_the_equilibrium_is_where_a_long_projection_ends(fidelity):
    stock = random_stock(4)
    stock = replace(stock, space=replace(stock.space, fidelity=np.full((1, 5), fidelity)))
    *_, (_, last) = seasons(stock, [at_fishing(0.7)] * 150, None)
    assert_allclose(stock.equilibrium(np.full(3, 0.7)).numbers, last.numbers, rtol=1e-7)


@pytest.mark.parametrize("growth", [1 / S, 1.5])
def test_a_stock_without_bound_is_refused(growth):
    with pytest.raises(InputError, match="without bound"):
        one_class(transition=np.full((1, 1, 1), growth * (1 + 1e-12))).unfished()


def test_a_stock_without_fleets_can_be_projected():
    assert_allclose(project(one_class(fleets=()), [at_fishing()] * 2, None).numbers[0, 1], 1000 * S + 100)


def test_given_recruits_come_before_resampled_ones():
    stock = one_class(transition=np.zeros((1, 1, 1)), future_recruits=np.array([[[7.0], [8.0]]]))
    for seed in (None, 1):
        assert_allclose(project(stock, [at_fishing()] * 4, seed).numbers[0, 1:, 0], [7, 8, 100])

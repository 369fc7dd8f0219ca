"""Projections and reference points, against the authors' outputs and against plain loops."""

import numpy as np
import pandas as pd
import pytest
from multi_area_cases import LIFE, MOVEMENT, system

from stssm import InputError, multi_area
from stssm.experiments.multi_area._hake import HAKE, scenarios, two_areas

UNROUNDED = [0.10089, 0.27344, 0.3772, 0.47267, 0.54513, 0.62176, 0.6738, 0.75382, 0.80497, 0.83257]
UNROUNDED += [0.90944, 0.95247, 0.93824, 0.91753, 0.98189]
LATE = [0, 0.12, 0.54, 0.66, 0.81] + [1] * 10


def authors_case(name):
    if name in "AG":
        return scenarios()[5 if name == "A" else 30].system(weight=UNROUNDED)
    changes = {} if name == "B" else {"larval_movement": np.eye(2)}
    if name in "DEF":
        changes["spawning_time"] = 0.0
    if name in "EF":
        changes |= {"maturity": LATE, "selectivity": LATE}
    if name == "F":
        changes["maturity"] = [
            [0.32, 0.79, 0.88, 0.94, 0.98] + [1] * 10,
            [0, 0.41, 0.69, 0.84, 0.98] + [1] * 10,
        ]
        changes["movement"] = [
            two_areas(1 - share, 1) for share in [0] + [0.05] * 3 + [0.15] * 4 + [0.25] * 7
        ]
    return scenarios()[5].system((0.8, 0.2) if name == "F" else (0.3, 0.7), **changes)


@pytest.mark.parametrize("name", "ABCDEFG")
def test_the_authors_cases_match_to_five_figures(shared, name):
    case = pd.read_csv(shared / "data/multi-area/brp_authors.csv", index_col="case").loc[name]
    state = authors_case(name).equilibrium([case.F1, case.F2])
    found = np.r_[state.catch, state.spawning_biomass, state.biomass.sum(), state.harvest_rate]
    wanted = case[["yield1", "yield2", "ssb1", "ssb2", "biomass_total", "u1", "u2"]].to_numpy(float)
    np.testing.assert_allclose(found[np.isfinite(wanted)], wanted[np.isfinite(wanted)], rtol=1e-5)


def test_msy_of_one_stock_is_the_peak_of_the_closed_form():
    """Equilibrium recruitment follows from spawners per recruit, with no projection."""
    weight, selected, steepness = np.array(HAKE["weight"]), np.array(HAKE["maturity"]), HAKE["steepness"]
    fishing = np.arange(0, 1, 1e-4)[:, None]
    total = 0.226 + fishing * selected
    alive = np.exp(total - total.cumsum(axis=1))
    alive[:, -1] /= 1 - np.exp(-total[:, -1])
    spawners = alive @ (weight * selected)
    recruits = (
        HAKE["recruits"] * (4 * steepness - (1 - steepness) * spawners[0] / spawners) / (5 * steepness - 1)
    )
    catch = recruits * ((alive * fishing * selected / total * (1 - np.exp(-total))) @ weight)
    stock = scenarios()[1].system(spawning_time=0.0)
    best = stock.msy()
    assert best.attained and best.settled
    assert best.fishing[0] == pytest.approx(fishing[catch.argmax(), 0], abs=1e-4)
    assert best.catch[0] == pytest.approx(catch.max(), rel=1e-7)
    at_target = stock.target(spr=0.4).fishing[0]
    assert np.interp(at_target, fishing[:, 0], spawners / spawners[0]) == pytest.approx(0.4, abs=1e-6)


def test_no_point_of_a_grid_beats_msy_with_or_without_a_floor():
    stock = scenarios()[14].system()
    grid = [
        stock.equilibrium([first, second])
        for first in np.linspace(0, 2, 9)
        for second in np.linspace(0, 0.6, 9)
    ]
    free, floored = stock.msy(), stock.msy(floor=0.3)
    assert free.depletion.min() < 0.3 and floored.depletion.min() == pytest.approx(0.3, abs=1e-6)
    assert free.catch.sum() >= max(state.catch.sum() for state in grid)
    assert floored.catch.sum() >= max(state.catch.sum() for state in grid if state.depletion.min() >= 0.3)


def test_targets_are_met_or_say_that_they_are_not():
    stock = scenarios()[18].system()
    whole = stock.target(depletion=0.35, pattern=[2, 1])
    assert whole.table().loc["system", "depletion"] == pytest.approx(0.35)
    assert whole.fishing[0] == pytest.approx(2 * whole.fishing[1])
    each = stock.target(depletion=0.35, by_area=True)
    assert each.attained and each.depletion == pytest.approx([0.35, 0.35])
    assert not scenarios()[11].system().target(depletion=0.35, pattern=[1, 0]).attained


def test_a_stock_managed_by_its_own_msy_yields_it_and_by_anothers_less():
    truth = scenarios()[14].system()
    best = truth.msy()
    np.testing.assert_allclose(truth.managed_by(best).fishing, best.fishing, rtol=1e-4)
    wrong = truth.managed_by(scenarios()[1].system().msy())
    assert wrong.harvest_rate == pytest.approx([0.1906] * 2, abs=1e-4)
    assert wrong.catch.sum() / best.catch.sum() == pytest.approx(0.78, abs=0.005)
    assert not truth.harvested_at(0.95).attained


@pytest.mark.parametrize("structure", ["metapopulation", "natal-homing", "natal-return"])
def test_four_areas_and_two_fleets_follow_a_plain_loop(structure):
    rng = np.random.default_rng(1)
    years, areas, ages, natural = 6, 4, 5, 0.3
    rates = rng.dirichlet(np.ones(areas), (years, ages, areas))
    weight, selected = rng.uniform(1, 2, (areas, ages)), rng.uniform(0, 1, (areas, 2, ages))
    fishing, recruits = rng.uniform(0, 0.5, (years, areas, 2)), rng.uniform(50, 100, (years, areas))
    initial = np.column_stack([recruits[0], rng.uniform(10, 50, (areas, ages - 1))])
    homing = {"return_age": 3, "return_share": 0.7} if structure == "natal-return" else {}
    stock = system(
        structure=structure,
        areas=areas,
        recruits=1.0,
        weight=weight,
        selectivity=selected,
        movement=rates,
        **homing,
    )
    path = stock.project(fishing, recruits=recruits, initial=initial)

    fish = np.eye(areas)[:, :, None] * initial[None]  # (natal, area, age)
    for year in range(years):
        moved, catch = np.zeros_like(fish), np.zeros((areas, 2))
        for natal, source, age in np.ndindex(fish.shape):
            row = rates[year, age, source if structure == "metapopulation" else natal]
            if homing and age > 0:
                row = (1 - 0.7 * (age == 2)) * np.eye(areas)[source] + 0.7 * (age == 2) * np.eye(areas)[natal]
            moved[natal, :, age] += fish[natal, source, age] * row
        fish = np.zeros_like(fish)
        for natal, area, age in np.ndindex(fish.shape):
            by_fleet = fishing[year, area] * selected[area, :, age]
            total = natural + by_fleet.sum()
            mass = moved[natal, area, age] * weight[area if structure == "metapopulation" else natal, age]
            catch[area] += mass * by_fleet / total * (1 - np.exp(-total))
            fish[natal, area, min(age + 1, ages - 1)] += moved[natal, area, age] * np.exp(-total)
        fish[..., 0] = np.diag(recruits[min(year + 1, years - 1)])
        np.testing.assert_allclose(path.catch[year], catch, rtol=1e-12)


def test_crowding_conserves_fish_and_sends_them_to_the_emptier_areas():
    rule = multi_area.DensityDependent(most=0.4, shape=9.0, midpoint=[500.0, 1000.0, 2000.0, 4000.0])
    rates = system(areas=4, recruits=4000.0, movement=rule).project(np.zeros((2, 4))).movement[-1, 0, :, :, 0]
    np.testing.assert_allclose(rates.sum(axis=1), 1.0)
    assert (np.diff(np.diag(rates)) > 0).all() and (np.diff(rates[0, 1:]) > 0).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"movement": MOVEMENT.T}, "Transpose it"),
        ({"movement": 0.9 * MOVEMENT}, "sums to 0.9"),
        ({"structure": "closed"}, "has no movement"),
        ({"structure": "metapop"}, "Did you mean 'metapopulation'"),
        ({"maturity": LIFE["maturity"][1:]}, r"maturity has shape \(4,\)"),
        ({"recruits": [1.0, 0.0]}, "no recruits"),
        ({"steepness": 0.2}, "steepness"),
        ({"structure": "natal-return"}, "needs a return_share"),
        ({"spawning_migration": 0.5}, "use natal-homing"),
    ],
)
def test_impossible_systems_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        system(**changes)

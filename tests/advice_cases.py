"""Stocks with known answers, for the tests of advice."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stssm.size_structured.dynamics import Fleet, MapError, Past, SizeDynamics, Space

M = 0.3
S = np.exp(-M)


def steady_past(numbers, natural, recruits, years=6):
    def repeated(by_state, count=years):
        return np.tile(by_state, (1, count, 1))

    return Past(
        years=2020 + np.arange(years),
        numbers=repeated(numbers),
        survivors=repeated(numbers * np.exp(-natural)),
        landed=repeated(0 * numbers),
        natural_mortality=repeated(natural),
        recruits=repeated(recruits, years - 1),
    )


def one_class(numbers=1000.0, draws=1, **changes):
    """One class that never leaves, with 100 recruits a year."""
    stock = SizeDynamics(
        numbers=np.broadcast_to(np.reshape(numbers, (-1, 1, 1)), (draws, 1, 1)),
        transition=np.ones((1, 1, 1)),
        natural_mortality=np.full((1, 1), M),
        pulse=0.5,
        weight=np.ones(1),
        fleets=(Fleet(selectivity=np.ones((1, 1)), past_fishing=np.full((1, 6), 0.2)),),
        past=steady_past(np.array([300.0]), np.array([M]), np.array([100.0])),
    )
    return replace(stock, **changes)


def on_knots(stock, shares, fidelity, pattern=None):
    """The same stock on knots of equal area, which have these shares of the animals."""
    states = stock.numbers.shape[2]
    habitat = np.tile(np.array(shares, dtype=float)[None, :, None], (1, 1, states))
    space = Space(area=np.ones(len(shares)), habitat=habitat, fidelity=np.full((1, states), float(fidelity)))
    fleets = tuple(
        replace(each, pattern=None if pattern is None else np.array([pattern])) for each in stock.fleets
    )
    return replace(stock, numbers=stock.numbers * habitat, space=space, fleets=fleets)


def random_stock(seed, draws=3, knots=4, states=5, even=False):
    """Two fleets with discards, uneven in space, and errors of both kinds."""
    rng, years = np.random.default_rng(seed), 8
    growth = np.tril(rng.random((draws, states, states)))
    habitat = rng.gamma(2, size=(draws, knots, states))
    natural = rng.uniform(0.2, 0.4, (draws, states))
    numbers = rng.gamma(20, 10, (draws, years, states))
    fleets = tuple(
        Fleet(
            selectivity=np.sort(rng.random((draws, states))),
            retention=np.sort(rng.random((draws, states))),
            handling_mortality=0.3,
            pattern=None if even else rng.gamma(3, 1 / 3, (draws, knots)),
            past_fishing=rng.random((draws, years)) * level,
            bycatch=level < 0.1,
        )
        for level in (0.5, 0.05)
    )
    return SizeDynamics(
        numbers=rng.gamma(5, 40 / knots, (draws, knots, states)),
        transition=growth / growth.sum(axis=1, keepdims=True),
        natural_mortality=natural,
        pulse=0.6,
        weight=np.linspace(0.2, 1, states),
        fleets=fleets,
        past=Past(
            years=2000 + np.arange(years),
            numbers=numbers,
            survivors=0.6 * numbers,
            landed=0.05 * numbers,
            natural_mortality=np.repeat(natural[:, None], years, axis=1),
            recruits=rng.gamma(3, 50, (draws, years - 1, states)) * (np.arange(states) < 2),
        ),
        space=Space(
            area=rng.uniform(1, 2, knots),
            habitat=habitat / habitat.sum(axis=1, keepdims=True),
            fidelity=rng.uniform(0.2, 0.8, (draws, states)),
            error=MapError(
                rng.normal(0, 0.3, (draws, knots, knots)) / np.sqrt(knots), rng.random((1, states, 2))
            ),
        ),
        process_error=rng.normal(0, 0.05, (draws, states, 2)),
    )


def bering(shared, smallest=0, published=False):
    """The 2025 assessment in kt: males alone without bycatch, or else as it was published."""
    folder = shared / "data" / "ebs_snow_crab_assessment"
    table = {
        name: pd.read_csv(folder / f"{name}.csv")
        for name in ("at_size", "growth", "terminal_molt", "natural_mortality", "numbers_2025")
    }
    table = {name: each[each.sex == "male"] for name, each in table.items()}
    setting = pd.read_csv(folder / "settings.csv", index_col=0).value
    size = table["at_size"]
    growth = np.zeros((22, 22))
    molts = table["growth"]
    growth[(molts.to_size_lo - 25) // 5, (molts.from_size_lo - 25) // 5] = molts.probability
    last = table["terminal_molt"].query("year == 1982").probability.to_numpy()[:, None]
    rates = table["natural_mortality"].query("year == 2017").set_index("maturity").natural_mortality
    natural = np.repeat([rates["immature"], rates["mature"]], 22)
    numbers = table["numbers_2025"].sort_values(["maturity", "size_lo"]).thousands.to_numpy()
    fleets = [
        Fleet(
            selectivity=np.tile(size.pot_selectivity, (1, 2)),
            retention=np.tile(size.pot_retention, (1, 2)),
            handling_mortality=setting.handling_mortality_pot_in_reference_points if published else 0.3,
            past_fishing=np.ones((1, 6)),
        )
    ]
    if published:
        bycatch = np.full((1, 6), setting.f_bycatch)
        fleets.append(
            Fleet(selectivity=np.tile(size.bycatch_selectivity, (1, 2)), past_fishing=bycatch, bycatch=True)
        )
    return SizeDynamics(
        numbers=numbers[None, None],
        transition=np.block([[(1 - last) * growth, np.zeros((22, 22))], [last * growth, np.eye(22)]])[None],
        natural_mortality=natural[None],
        pulse=0.63,
        weight=np.r_[size.weight_immature_kg, size.weight_mature_kg] / 1000,
        counted=np.r_[np.zeros(22), size.size_lo >= smallest],
        fleets=tuple(fleets),
        past=steady_past(
            numbers, natural, np.r_[size.recruit_share, np.zeros(22)] * setting.mean_male_recruits_thousands
        ),
        unit="kt",
    )

"""Whether the biology or the process error accounts for the changes in a stock."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stssm.assessment import Check, judged
from stssm.size_structured.results._totals import site_areas

if TYPE_CHECKING:
    from stssm.size_structured.inputs import Stock
    from stssm.size_structured.population import Population

_GROUPS = 5  # of sizes, so that fine and coarse classes are judged alike
_HARMLESS = 0.15  # a steady stock changes less than even a small error
_MOST_LASTING = 1.5  # the factor on natural mortality or growth, either way


def dynamics_check(stock: Stock, population: Population) -> Check:
    """It fails if "no change" follows the fitted stock better than its biology does."""
    life = stock.life
    group = life.size * min(_GROUPS, len(life.midpoints)) // len(life.midpoints)
    members = group[:, None] == np.unique(group)
    numbers = np.log(site_areas(stock, population) @ population.density.value @ members)
    error, change = (
        float(np.sqrt(np.mean((numbers[1:] - before) ** 2)))
        for before in (np.log(population.foreseen @ members), numbers[:-1])
    )
    finding = f"In logs, stock-wide process error is {error:.2f} and the yearly change {change:.2f}."
    remedy = "Check growth, natural mortality and the catchability, or let them be estimated."
    if not population.surveys:
        remedy = 'Fit model = "two-scale", which tells movement and survey errors from births and deaths.'
    return judged(
        "dynamics",
        finding,
        "" if error <= max(change, _HARMLESS) else f"Process error outweighs the dynamics. {finding}",
        f"The fit describes the past, but cannot forecast. {remedy}",
    )


def lasting_check(mortality: float, growth: float) -> Check:
    finding = (
        f"The lasting process error acts as {mortality:.2f} times the natural mortality, and as {growth:.2f} "
        "times the growth."
    )
    return judged(
        "lasting error",
        finding,
        finding if np.abs(np.log([mortality, growth])).max() > np.log(_MOST_LASTING) else "",
        "Forecasts and reference points follow the stock as fitted, and a higher mortality lowers the target "
        "biomass. Look for unreported catch or a wrong catchability, name any die-off in "
        "biology.mortality_years, and compare with process.lasting_error = false.",
    )

"""The report's figures of observed and predicted size compositions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from stssm.io.store import Group
from stssm.plots import Chart, Page
from stssm.size_structured.results._observed import row_fleets
from stssm.size_structured.results._report_maps import spread_years
from stssm.size_structured.results._selection import class_word

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock, SurveyData

OBSERVED = "#d55e00"
_MOST_YEARS = 48


def add_survey_sizes(
    page: Page, stock: Stock, survey: SurveyData, totals: Mapping[str, np.ndarray], suffix: str
) -> None:
    of_size = np.eye(len(stock.life.midpoints))[survey.category_size]
    observed, predicted = (
        np.nan_to_num(totals[name]) @ of_size for name in ("observed", "predicted_at_tows")
    )
    add_compositions(page, stock, observed, predicted, "survey", suffix)


def add_catch_sizes(page: Page, stock: Stock, groups: Mapping[str, Group]) -> None:
    """Reports of total weight say nothing of sizes, and are left out."""
    shape = len(stock.years), len(stock.life.midpoints)
    for fleet, catch in enumerate(stock.catches):
        for name, result, is_discard in (("landings", "catch", False), ("discards", "discards", True)):
            rows = (catch.size >= 0) & (catch.discarded == is_discard)
            if not rows.any() or result not in groups:
                continue
            cells, observed, predicted = (
                (catch.year[rows], catch.size[rows]),
                np.zeros(shape),
                np.zeros(shape),
            )
            np.add.at(observed, cells, catch.amount[rows])
            if "catch_fit" in groups:
                np.add.at(
                    predicted, cells, groups["catch_fit"]["predicted"][row_fleets(stock) == fleet][rows]
                )
            else:
                predicted[cells] = groups[result]["estimate"][cells]
            add_compositions(page, stock, observed, predicted, name, f"_{catch.name}" * (fleet > 0))


def add_compositions(
    page: Page, stock: Stock, observed: np.ndarray, predicted: np.ndarray, of: str, suffix: str
) -> None:
    """Two figures from numbers by (year, size): each year's shares, and their summary over the years.

    `suffix` tells a later survey or fleet from the first.
    """
    sizes, word = stock.life.midpoints, class_word(stock.life)
    sampled = (observed.sum(axis=1) > 0) & (predicted.sum(axis=1) > 0)
    if np.count_nonzero(observed.any(axis=0)) < 2 or not sampled.any():
        return
    years = stock.years[sampled]
    seen, fitted = (
        each[sampled] / each[sampled].sum(axis=1, keepdims=True) for each in (observed, predicted)
    )

    def panel(chart: Chart, x: np.ndarray, seen: np.ndarray, fitted: np.ndarray) -> Chart:
        return chart.line(x, fitted, "Predicted").points(x, seen, "Observed", colour=OBSERVED)

    page.heading(f"{word.title()} composition of the {of}" + f" ({suffix[1:]})" * bool(suffix))
    overall = Chart("Mean of the years", x_label=word.title(), y_label="Share")
    summary = [
        panel(overall, sizes, seen.mean(axis=0), fitted.mean(axis=0)),
        panel(Chart(f"Mean {word}", zero=False), years, seen @ sizes, fitted @ sizes),
    ]
    page.figure(summary, f"Shares of the numbers in the {of}.", name=f"{of}_composition{suffix}")
    yearly = [
        panel(Chart(f"{years[at]}", x_label=word.title(), shape=0.75), sizes, seen[at], fitted[at])
        for at in spread_years(len(years), _MOST_YEARS)
    ]
    name = f"{of}_composition_by_year{suffix}"
    page.figure(yearly, "Each year's shares.", columns=5, same_y=True, name=name)

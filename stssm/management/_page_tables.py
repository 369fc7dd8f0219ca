"""The tables of the advice page, and how their numbers are written."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from stssm.management._findings import Findings
from stssm.plots import Page, readable

_EVENTS = {"below_limit": "Below the limit", "below_target": "Below the target", "overfishing": "Overfishing"}
_HARVEST_RATE = "The harvest rate is the landings over the spawning biomass at the start of the year."


class Amounts(NamedTuple):
    """The unit in which catches and biomass are shown."""

    unit: str
    size: float

    @classmethod
    def of(cls, unit: str, typical: float) -> Amounts:
        if unit == "kg":
            return cls("t", 1e3) if typical >= 1e4 else cls(unit, 1.0)
        size, word = (
            (1e6, "million ") if typical >= 1e7 else (1e3, "thousand ") if typical >= 1e5 else (1.0, "")
        )
        return cls(word + unit, size)

    def number(self, value: float) -> str:
        rounded = float(f"{value / self.size:.3g}")
        return f"{rounded:,.0f}" if rounded >= 100 else readable(rounded)

    def text(self, value: float) -> str:
        return f"{self.number(value)} {self.unit}"


def chance(share: float) -> str:
    """Draws cannot show that something is certain or impossible."""
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"


def add_options(page: Page, advice: Findings, amounts: Amounts) -> None:
    facts, table, rule = advice.summary, advice.options, advice._settings.rule
    year, years = facts["year"], advice._settings.years
    page.section("Options", f"Amounts are in {amounts.unit}. Each catch is held in later years.")
    if facts["abc"] is not None:
        table = table[table["option"] != "rule"]  # its first year is the ABC's
    option = {
        "Option": ["" if name == "catch" else name[0].upper() + name[1:] for name in table["option"]],
        "Catch": [amounts.number(each) for each in table["catch"]],
    }
    risks = {
        **{label: map(chance, table[f"p_{name}"]) for name, label in _EVENTS.items()},
        f"Decline by {year + 1}": map(chance, table["p_decline"]),
        f"Below the limit by {year + years - 1}": map(chance, table["p_ever_below_limit"]),
    }
    if table["p_short"].any():
        risks["Cannot be caught"] = map(chance, table["p_short"])
    page.heading("The chance of each outcome")
    caption = (
        "The limit and the target are compared with the first "
        f"{'count of spawners' if rule.biomass_at == 'spawners' else 'survey'} after the {year} fishery. "
        "Overfishing is a catch above what the rule would allow if the truth were known."
    )
    page.table(option | risks, caption, numeric=["Catch", *risks])
    effects = {
        "Landed": map(amounts.number, table["landings"]),
        "Harvest rate": [f"{each:.0%}" for each in table["exploitation_rate"]],
        f"Spawners in {year}": _ranges(table, "biomass", amounts.number),
        f"Spawners in {year + 1}": _ranges(table, "next_biomass", amounts.number),
        "Change": [f"{each:+.0%}".replace("-", "\N{MINUS SIGN}") for each in table["change"]],
    }
    page.heading("Landings and spawning biomass")
    caption = f"Medians, with 90% intervals. {_HARVEST_RATE}"
    page.table(option | effects, caption, numeric=["Catch", *effects])
    page.heading(f"The largest catch with a risk of at most {facts['risk']:.0%}")
    largest = facts["largest_catch"]
    page.facts({_EVENTS[name]: each["note"] or amounts.text(each["catch"]) for name, each in largest.items()})


def add_closures(page: Page, advice: Findings) -> None:
    if advice.closures.empty:
        return
    years = advice._settings.years
    page.section(
        "Closures",
        f"Changes from fishing at an F of {advice.summary['closure_fishing']:.3g} without the closure. Its "
        "effort is lost, or moves to the open grounds, or the fleet fishes there until it has the same "
        "landings. What a closure is worth depends on how much the animals move.",
    )
    for name, table in advice.closures.groupby("closure", sort=False):
        page.heading(str(name))
        columns = {
            "Movement": table["movement"],
            "Fleet": table["displacement"],
            f"Spawners in year {years}": _ranges(table, "biomass_change", _signed),
            f"Landings over {years} years": _ranges(table, "landings_change", _signed),
            "Spawners, long run": [
                _signed(each, "out of reach") for each in table["long_run_biomass_change"]
            ],
            "Landings, long run": [
                _signed(each, "out of reach") for each in table["long_run_landings_change"]
            ],
            "F for the SPR target": [
                readable(each) if np.isfinite(each) else "none reaches it" for each in table["f_target"]
            ],
        }
        page.table(columns, "Medians, with 90% intervals.", numeric=list(columns)[2:])


def add_reference_points(page: Page, advice: Findings, amounts: Amounts) -> None:
    table = advice.reference_points
    page.section(
        "The long run", "Where a steady F leads, without yearly errors. Estimates, with 90% intervals."
    )
    columns = {
        "Fishing": [name[0].upper() + name[1:] for name in table["point"]],
        "F": _ranges(table, "fishing", readable),
        "Harvest rate": _ranges(table, "exploitation_rate", "{:.0%}".format),
        "Spawners per recruit, of unfished": _ranges(table, "spr", "{:.0%}".format),
        f"Spawners, {amounts.unit}": _ranges(table, "biomass", amounts.number),
        f"Landings, {amounts.unit}": _ranges(table, "landings", amounts.number),
    }
    caption = "Recruitment is at its mean in every row but MSY. The largest yield per recruit is not MSY."
    page.table(columns, caption, numeric=list(columns)[1:])


def _ranges(table: Any, name: str, write: Any) -> list[str]:
    rows = (
        map(write, row) for row in zip(table[name], table[f"{name}_low"], table[f"{name}_high"], strict=True)
    )
    return [middle if low == high else f"{middle} ({low} to {high})" for middle, low, high in rows]


def _signed(change: float, missing: str = "") -> str:
    if not np.isfinite(change):
        return missing
    return "0%" if abs(change) < 0.0005 else f"{change:+.1%}".replace("-", "\N{MINUS SIGN}")

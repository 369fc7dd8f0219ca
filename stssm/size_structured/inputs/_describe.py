"""A stock in a few lines, so that the user can see that it was read as meant."""

import textwrap

import numpy as np

from stssm.io.tables import listing
from stssm.size_structured.inputs._cost import available_gigabytes, estimate_cost
from stssm.size_structured.inputs._overview import overview
from stssm.size_structured.inputs._stock import CatchData, Stock, SurveyData

_SLOW_SECONDS = 120
_CHEAPER = {
    "two-scale": "Half the knots take about a third of the time; fewer classes save little.",
    "spatiotemporal": 'Fewer knots or states save the most. Also try covariance = "ar1", boundary = '
    '"reflecting", or the two-scale model.',
}


def describe(stock: Stock, kind: str) -> str:
    life, mesh = stock.life, stock.mesh
    groups = [name for name in dict.fromkeys([*life.sex, *life.maturity]) if name != "all"]
    lines = {
        "Model": f"{kind}, {stock.years[0]}-{stock.years[-1]}",
        "States": f"{len(life.size)}, in {len(life.midpoints)} classes from {life.size_edges[0]:g} to "
        f"{life.size_edges[-1]:g}{f' ({listing(groups)})' if groups else ''}",
        "Mesh": f"{len(mesh.knots)} knots and {len(mesh.vertices)} vertices over {mesh.area.sum():,.0f} km2",
    }
    for title, parts in (
        ("Survey", {each.name: _describe_survey(each) for each in stock.surveys}),
        ("Catch", {each.name: _describe_catch(each) for each in stock.catches}),
    ):
        named = (f"{name}: " * (len(parts) > 1) + words for name, words in parts.items())
        lines[title] = ". ".join(named) or "none"
    if not kind.startswith("implicit"):
        cost = estimate_cost(stock, kind)
        lines["Size"] = f"about {cost.random_effects:,} random effects"
        lines["Memory"] = f"about {cost.gigabytes:.1f} GB, of {available_gigabytes():.0f} GB"
        lines["Time"] = f"roughly {_duration(cost.seconds)} on two cores"
        if cost.seconds > _SLOW_SECONDS:
            lines["Time"] += f". {_CHEAPER[kind]} Approximate standard errors save about a third."
    facts, notes = (
        [
            textwrap.fill(text, 100, initial_indent=f"{title:<8}", subsequent_indent=" " * 8)
            for title, text in part
        ]
        for part in (lines.items(), [("Note", note) for note in stock.notes])
    )
    return "\n".join([*facts, overview(stock), *notes])


def _describe_survey(survey: SurveyData) -> str:
    return (
        f"{len(survey.tow_year):,} tows in {len(np.unique(survey.tow_year))} years, "
        f"{survey.tow_swept.mean():.3g} km2 each on average; {len(survey.number):,} numbers that sum to "
        f"{_amount(survey.number.sum())}, {np.mean(survey.number == 0):.0%} of them zero; {survey.family}"
    )


def _describe_catch(catch: CatchData) -> str:
    totals = []
    for discarded, fate in ((False, "landed"), (True, "discarded")):
        for as_weight, unit in ((False, "animals"), (True, "kg")):
            rows = (catch.discarded == discarded) & ((catch.size < 0) == as_weight)
            if rows.any():
                totals.append(f"{_amount(catch.amount[rows].sum())} {unit} {fate}")
    where = (
        listing(catch.region_label) if len(catch.region_label) <= 6 else f"{len(catch.region_label)} regions"
    )
    return f"{listing(totals)} in {len(np.unique(catch.year))} years, from {where}"


def _amount(total: float) -> str:
    return f"{total:,.7g}" if total < 1e6 else f"{total:,.0f}"


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(round(seconds, -1), 10):.0f} seconds"

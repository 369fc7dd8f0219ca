"""The page that a manager reads: status, then the outlook, the options and the maps."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from stssm.management._findings import Findings
from stssm.management._page_tables import Amounts, add_closures, add_options, add_reference_points, chance
from stssm.management._rules import ControlRule, Tier
from stssm.plots import Chart, ColourScale, Page, readable

_BLUE, _RED, _GREEN, _GREY, _BLACK = "#0072b2", "#d55e00", "#009e73", "#999999", "#222222"
_PATHS = (
    ("past", "Estimated", _BLACK),
    ("rule", "Under the rule", _BLUE),
    ("no fishing", "No fishing", _GREY),
    ("last year's catch", "Last year's catch", "#cc79a7"),
)
_SIGNALS: dict[str, Any] = {
    "above the target": "good",
    "below the target": "warning",
    "below the limit": "bad",
}


def advice_page(advice: Findings, title: str) -> Page:
    facts = advice.summary
    amounts = Amounts.of(facts["unit"], facts["b_target"])
    counted = "are landings" if facts["catch_is"] == "landings" else "count all that fishing kills"
    page = Page(title, f"For the fishery of {facts['year']}. Catches {counted}.")
    _status(page, advice, amounts)
    _outlook(page, advice, amounts)
    _phases(page, advice, amounts)
    add_options(page, advice, amounts)
    _areas(page, advice, amounts)
    add_closures(page, advice)
    add_reference_points(page, advice, amounts)
    page.section("What was assumed")
    page.bullets(facts["assumptions"])
    return page


def _status(page: Page, advice: Findings, amounts: Amounts) -> None:
    facts, is_tier = advice.summary, advice.summary["ofl"] is not None
    low, high = facts["intervals"]["b_ratio"]
    overfished = ": it is overfished" if is_tier and facts["status"] == "below the limit" else ""
    page.banner(
        _SIGNALS[facts["status"]],
        f"The stock is {facts['status']}{overfished}.",
        f"{'If the whole overfishing level is caught, its' if is_tier else 'At the survey, its'} spawning "
        f"biomass is {facts['b_ratio']:.0%} of the target (90% interval {low:.0%} to {high:.0%}). The "
        f"chance that it is below the target is {chance(facts['p_below_target'])}, and below the limit "
        f"{chance(facts['p_below_limit'])}.",
    )
    catches = (
        {"Acceptable catch (ABC)": "abc", "Overfishing level (OFL)": "ofl"} if is_tier else {"Quota": "quota"}
    )
    keys = catches | {"Spawning biomass": "biomass", "Target": "b_target", "Limit": "b_limit"}
    page.facts({label: amounts.text(facts[key]) for label, key in keys.items()})
    if is_tier:
        page.paragraph(
            "A catch above the OFL is overfishing. The ABC leaves a margin for error below it. Under the "
            "target, fishing is cut back; under the limit, the stock is overfished."
        )
    for warning in facts["warnings"]:
        page.banner("warning", "", warning)


def _outlook(page: Page, advice: Findings, amounts: Amounts) -> None:
    page.section("Outlook")
    table, facts = advice.projection, advice.summary
    past, charts = table[table["option"] == "past"], []
    for column, title in (("biomass", "Spawning biomass"), ("catch", "Catch")):
        chart = Chart(title, x_label="Year", y_label=amounts.unit)
        for name, label, colour in _PATHS:
            rows = table[table["option"] == name]
            if len(rows):
                rows = rows if name == "past" else pd.concat([past.iloc[-1:], rows])
                middle, low, high = (rows[column + end] / amounts.size for end in ("", "_low", "_high"))
                band = {"low": low, "high": high} if name in ("past", "rule") else {}
                chart.line(rows["year"], middle, label, colour=colour, **band)
        charts.append(chart)
    span = table["year"].min(), table["year"].max()
    for name, colour in (("target", _GREEN), ("limit", _RED)):
        charts[0].line(span, facts[f"b_{name}"] / amounts.size, name.capitalize(), colour=colour, dashed=True)
    page.figure(charts, "Lines are medians, and bands hold 90% of the outcomes.", name="outlook")


def _phases(page: Page, advice: Findings, amounts: Amounts) -> None:
    page.section("Stock and fishing")
    table, rule, facts = advice.projection, advice._settings.rule, advice.summary
    past, now = table[table["option"] == "past"], table[table["option"] == "rule"].iloc[:1]
    status = np.linspace(0, 1.1 * max(past["b_ratio"].max(), now["b_ratio"].max(), 1.1), 400)
    column, label, line = "exploitation_rate", "Harvest rate", None
    if isinstance(rule, Tier):
        column, label, line = (
            "f_ratio",
            "F over the target F",
            rule.share_of_target(status) * (status > rule.beta),
        )
    elif isinstance(rule, ControlRule) and rule.function is None:
        line = rule._level(status * (1 if rule.relative else facts["b_target"]))
        column, label = (column, label) if rule.fishing is None else ("fishing", "F")
    phase = Chart("Past years against the rule", x_label="Biomass over its target", y_label=label)
    if line is not None:
        phase.line(status, line, "Most that the rule allows", colour=_BLACK, dashed=True)
    phase.line(past["b_ratio"], past[column], colour=_GREY).points(
        past["b_ratio"], past[column], colour=_GREY
    )
    for rows, name, colour in (
        (past.iloc[:1], "", "#e69f00"),
        (past.iloc[-1:], "", _BLACK),
        (now, ", as advised", _BLUE),
    ):
        phase.points(rows["b_ratio"], rows[column], f"{rows['year'].iloc[0]}{name}", colour=colour)
    options = advice.options[~advice.options["option"].str.startswith("F =")]
    risks = Chart("Risk by catch", x_label=f"Catch, {amounts.unit}", y_label="Chance, %", y_limits=(0, 100))
    for name, colour in (("below_target", _GREEN), ("below_limit", _RED), ("overfishing", "#cc79a7")):
        label = name.replace("_", " ").capitalize()
        risks.line(options["catch"] / amounts.size, 100 * options[f"p_{name}"], label, colour=colour)
    caption = "Left: years above the dashed line were fished harder than the rule now allows."
    page.figure([phase, risks], caption, name="status_and_risk")


def _areas(page: Page, advice: Findings, amounts: Amounts) -> None:
    areas, map_of = advice.areas, advice._map_of
    if areas.empty:
        return
    shares = {
        f"At the {at} F": areas[f"depletion_at_{at}_f"]
        for at in ("recent", "target")
        if f"depletion_at_{at}_f" in areas
    }
    left = "Spawners left in the long run, as a share of each place's unfished level."
    if map_of is None:
        page.section("Areas")
        columns = {
            "Area": areas["area"],
            "Spawners": areas["spawners"] / amounts.size,
            "Relative F": areas["pattern"],
        }
        page.table(columns | {name: [f"{each:.0%}" for each in shares[name]] for name in shares}, left)
        return
    page.section("Maps")
    density = areas["spawners"] / areas["km2"]
    scale = ColourScale(density, f"{advice.summary['unit']} per km²", log=True)
    spawners = map_of(density.to_numpy(), f"Spawners in {advice.summary['year']}, if unfished")
    page.maps([spawners], scale, name="spawner_map")
    if np.ptp(areas["pattern"]) < 1e-9:
        depletion = readable(100 * float(areas["depletion_at_recent_f"].iloc[0]), 2)
        page.paragraph(
            f"Fishing is taken to be even. At the recent F it leaves about {depletion}% of the spawners."
        )
    else:
        scale = ColourScale(np.r_[0, areas["pattern"]], "F over the stock's F")
        page.maps([map_of(areas["pattern"].to_numpy(), "Where the fishery is")], scale, name="fishery_map")
        maps = [map_of(100 * each.to_numpy(), name) for name, each in shares.items()]
        page.maps(maps, ColourScale([0, 100], "% of unfished"), left, name="depletion_map")
    if closed := [name for name in areas if name.startswith("closed: ")]:
        maps = [map_of(100 * areas[name].to_numpy(), name.capitalize()) for name in closed]
        caption = "Each closure, as the model's knots see it."
        page.maps(maps, ColourScale([0, 100], "% closed"), caption, name="closure_map")

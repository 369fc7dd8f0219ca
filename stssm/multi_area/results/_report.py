"""The HTML report of a multi-area fit."""

from itertools import product
from typing import Any

import numpy as np

from stssm._base.intervals import NORMAL_95
from stssm.assessment import add_checks, add_verdict
from stssm.io.store import Group
from stssm.multi_area.inputs._problem import Problem
from stssm.plots import Chart, Page, readable

_QUANTITIES = {
    "fishing": "F",
    "harvest_rate": "Harvest rate",
    "catch": "Catch",
    "spawning_biomass": "Spawning biomass",
    "depletion": "Share of unfished",
}


def report(problem: Problem, groups: dict[str, Group], title: str) -> Page:
    facts = problem.facts()
    page = Page(title, f"{facts['Structure']}, {facts['Years']}")
    add_verdict(page, groups)
    _population(page, groups)
    if "movement" in groups:
        _movement(page, groups["movement"])
    if "reference_points" in groups:
        _reference_points(page, groups["reference_points"], groups["spawning_biomass"])
    page.section("Fits to the data")
    _totals(page, groups["catch"], "fleet", "Catch")
    _totals(page, groups["index"], "survey", "Index")
    _ages(page, groups["catch_ages"], "fleet")
    _ages(page, groups["survey_ages"], "survey")
    if "recaptures" in groups:
        _tags(page, groups["recaptures"])
    add_checks(page, groups, {})
    page.section("Parameters")
    parameters = groups["natural_parameters"]
    page.table({"Parameter": parameters["parameter"], "Estimate (95% interval)": _stated(parameters, ...)})
    for gear in ("fleet", "survey"):
        curves = groups[f"{gear}_selectivity"]
        charts = [Chart(area, x_label="Age", y_label="Selectivity", zero=True) for area in curves["area"]]
        for (area, chart), (at, name) in product(enumerate(charts), enumerate(curves[gear])):
            _banded(chart, curves["age"], curves, (area, at), name)
        page.figure(charts, f"Selectivity of each {gear}.", name=f"{gear}_selectivity")
    page.section("The model")
    page.table({"Part": list(facts), "As fitted": list(facts.values())})
    if notes := groups["summary"].attrs["notes"]:
        page.bullets(notes.splitlines())
    return page


def _banded(chart: Chart, x: np.ndarray, group: Group, place: tuple, label: str = "") -> Chart:
    return chart.line(x, group["estimate"][place], label, low=group["low"][place], high=group["high"][place])


def _stated(group: Group, place: Any) -> list[str]:
    return [
        readable(estimate) + (f" ({readable(low)} to {readable(high)})" if np.isfinite(low) else "")
        for estimate, low, high in zip(
            *(group[name][place].ravel() for name in ("estimate", "low", "high")), strict=True
        )
    ]


def _population(page: Page, groups: dict[str, Group]) -> None:
    page.section("The stock", "Bands are 95% intervals. Weights are in the unit of the catch.")
    for name, label in (("spawning_biomass", "Spawning biomass"), ("recruitment", "Recruits")):
        group = groups[name]
        areas = group["area"] if len(group["area"]) > 2 else group["area"][:1]
        charts = [
            _banded(Chart(area, y_label=label, zero=True), group["year"], group, (slice(None), at))
            for at, area in enumerate(areas)
        ]
        page.figure(charts, f"{label}, by area.", name=name)
    fishing = groups["fishing_mortality"]
    charts = [Chart(area, y_label="F", zero=True) for area in fishing["area"]]
    for (area, chart), (fleet, name) in product(enumerate(charts), enumerate(fishing["fleet"])):
        _banded(chart, fishing["year"], fishing, (slice(None), area, fleet), name)
    page.figure(charts, "Fully selected fishing mortality.", name="fishing")


def _movement(page: Page, movement: Group) -> None:
    page.section(
        "Movement", "The share of the fish in one area that is in each area after a year's movement."
    )
    areas, periods, ages = movement["from_area"], movement["period"], movement["age_group"]
    columns: dict[str, Any] = {"From age": np.repeat(ages, len(areas)), "From": np.tile(areas, len(ages))}
    columns |= {f"To {area}": _stated(movement, (-1, ..., at)) for at, area in enumerate(areas)}
    page.table(columns, f"Movement since {periods[-1]}, with 95% intervals.", folded=len(ages) > 4)
    views: list[tuple] = []
    if len(periods) > 1:
        views = [
            (periods, (slice(None), at), "", f"By period, from age {age}.") for at, age in enumerate(ages)
        ]
    elif len(ages) > 2:
        views = [(ages, (0, slice(None)), "Age", "By age.")]
    for x, place, x_label, caption in views:
        charts = [Chart(f"From {area}", x_label=x_label, y_label="Share", zero=True) for area in areas]
        for (source, chart), (destination, area) in product(enumerate(charts), enumerate(areas)):
            _banded(chart, x, movement, (*place, source, destination), f"To {area}")
        page.figure(charts, caption, name="movement")


def _reference_points(page: Page, points: Group, spawners: Group) -> None:
    steepness = points.attrs["steepness"]
    recruits = f"Recruitment follows a Beverton-Holt curve with steepness {steepness:g}."
    if steepness == 1:
        recruits = (
            "Recruitment stays at its mean, so MSY is only the largest yield per recruit times that mean."
        )
    page.section(
        "Reference points",
        f"{recruits} Movement, the balance of the fleets and, for targets, the balance of F between areas "
        f"are those of the last {points.attrs['recent_years']} years. Intervals hold 95% of the draws from "
        "the fit, with the biology and steepness taken as known.",
    )
    for at, name in enumerate(points["point"]):
        page.heading(name)
        columns = {"Area": list(points["area"])}
        for column, quantity in enumerate(points["quantity"]):
            columns[_QUANTITIES[quantity]] = _stated(points, (at, slice(None), column))
        reference = points["estimate"][at, :, list(points["quantity"]).index("spawning_biomass")]
        columns[f"Spawners in {spawners['year'][-1]}, relative"] = list(
            spawners["estimate"][-1] / np.where(reference > 0, reference, np.nan)
        )
        page.table(columns, f"Attained in {points['attained_share'][at]:.0%} of the draws.")


def _series(group: Group, gear: str) -> list[tuple[str, tuple]]:
    """The title and the place of each area and gear that has observations."""
    return [
        (f"{area}, {name}" if len(group[gear]) > 1 else area, (slice(None), row, column))
        for (row, area), (column, name) in product(enumerate(group["area"]), enumerate(group[gear]))
        if np.isfinite(group["observed"][:, row, column]).any()
    ]


def _totals(page: Page, group: Group, gear: str, label: str) -> None:
    charts = []
    for title, place in _series(group, gear):
        observed, factor = group["observed"][place], np.exp(NORMAL_95 * group["log_sd"][place])
        chart = Chart(title, y_label=label, zero=True)
        chart.points(group["year"], observed, "Observed", low=observed / factor, high=observed * factor)
        charts.append(chart.line(group["year"], group["expected"][place], "Expected"))
    spread = np.sqrt(np.nanmean(group["residual"] ** 2))
    caption = f"{label}. Residuals have a root mean square of {spread:.2f} stated standard deviations."
    page.figure(charts, caption, name=f"{label}_fit")


def _ages(page: Page, group: Group, gear: str) -> None:
    shapes, means = [], []
    for title, place in _series(group, gear):
        observed, expected = group["observed"][place], group["expected"][place]
        sampled = np.isfinite(observed[:, 0])
        chart = Chart(title, x_label="Age", y_label="Proportion", zero=True)
        chart.points(group["age"], observed[sampled].mean(axis=0), "Observed")
        shapes.append(chart.line(group["age"], expected[sampled].mean(axis=0), "Expected"))
        chart = Chart(title, y_label="Mean age").points(group["year"], observed @ group["age"], "Observed")
        means.append(chart.line(group["year"][sampled], expected[sampled] @ group["age"], "Expected"))
    page.figure(shapes, f"Ages of each {gear}, averaged over the sampled years.", name=f"{gear}_composition")
    page.figure(means, f"Mean age of each {gear}'s samples.", name=f"{gear}_mean_age")


def _tags(page: Page, group: Group) -> None:
    charts, liberty = [], group["years_at_liberty"]
    for (row, source), (column, area) in product(
        enumerate(group["release_area"]), enumerate(group["recapture_area"])
    ):
        chart = Chart(f"{source} to {area}", x_label="Years at liberty", y_label="Tags", zero=True)
        chart.points(liberty, group["observed"][:, row, column].sum(axis=-1), "Observed")
        charts.append(chart.line(liberty, group["expected"][:, row, column].sum(axis=-1), "Expected"))
    page.figure(charts, "Tag returns, summed over releases.", name="tags")

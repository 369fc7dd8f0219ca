"""The report's sections on how well the model fits and predicts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from stssm._base.intervals import interval
from stssm.io.store import Group
from stssm.plots import Chart, ColourScale, Page, ordered_colours, qq_chart
from stssm.size_structured.results._observed import by_year_and_category, row_fleets, swept_area_se
from stssm.size_structured.results._report_maps import StockMap, spread_years
from stssm.size_structured.results._report_pools import pools, survey_pools
from stssm.size_structured.results._report_sizes import OBSERVED, add_catch_sizes, add_survey_sizes
from stssm.size_structured.results._residuals import survey_of
from stssm.size_structured.results._selection import class_word

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock, SurveyData

_MOST_POINTS = 3000
RETROSPECTIVE_TITLES = {
    "total_abundance": "Abundance",
    "spawning_biomass": "Spawning biomass",
    "recruitment": "Recruitment",
    "fishing_mortality": "Fishing mortality",
}


def add_survey_fit(page: Page, stock: Stock, groups: Mapping[str, Group], chart: StockMap | None) -> None:
    page.section("Fit to the survey")
    totals, first = groups["survey_totals"], 0
    names = [
        name for name in ("observed", "predicted_at_tows", "corrected", "without_error") if name in totals
    ]
    for survey in stock.surveys:
        columns = {name: totals[name][:, first : first + len(survey.category_label)] for name in names}
        first += len(survey.category_label)
        suffix = f"_{survey.name}" * (survey is not stock.survey)
        if stock.other_surveys:
            page.heading(survey.name)
        _survey_totals(page, stock, survey, columns, f"survey_fit{suffix}")
        add_survey_sizes(page, stock, survey, columns, suffix)
    if "residuals" in groups and chart is not None:
        _residuals(page, stock, groups, chart)


def _survey_totals(
    page: Page, stock: Stock, survey: SurveyData, columns: Mapping[str, np.ndarray], name: str
) -> None:
    caption = (
        "The mean density over each year's tows, times the area of the domain. Whiskers are 95% intervals as "
        "for a simple random sample. The dashed line differs if the tows do not cover the domain evenly."
    )
    lines = {"predicted_at_tows": "Predicted at the same tows", "corrected": "Predicted over the domain"}
    if "without_error" in columns:
        lines["without_error"] = "Without the year's survey error"
        caption += (
            " The green line is what the stock's dynamics predict. The model takes its gap from the others "
            "for an error of that year's survey, so a gap that lasts for years is a misfit."
        )
    colours, charts = {"corrected": "#566170", "without_error": "#009e73"}, []
    for label, members in survey_pools(stock.life, survey).items():
        panel = Chart(label, y_label="Number")
        for column, meaning in lines.items():
            total = columns[column][:, members].sum(axis=1)
            panel.line(stock.years, total, meaning, dashed=column == "corrected", colour=colours.get(column))
        observed = columns["observed"][:, members].sum(axis=1)
        low, high = interval(observed, swept_area_se(stock, survey, members))
        charts.append(panel.points(stock.years, observed, "Observed", low=low, high=high, colour=OBSERVED))
    page.figure(charts, caption, name=name)


def _residuals(page: Page, stock: Stock, groups: Mapping[str, Group], chart: StockMap) -> None:
    rows = groups["residuals"]
    survey = survey_of(stock, rows)
    residual, year = rows["residual"], survey.tow_year[survey.tow]
    page.heading("Residuals")
    page.paragraph(
        "Randomised quantile residuals, given one random draw of the densities from their uncertainty. If "
        "the model is right they are standard normal, with no trend over years, classes or space."
    )
    labels, years = list(survey.category_label), np.unique(year)
    by_year = Chart("By year", y_label="Residual", shape=0.85).rule(0)
    by_year.boxes(stock.years[years], [residual[year == each] for each in years])
    names = (
        labels
        if max(map(len, labels)) * len(labels) < 27
        else [str(place + 1) for place in range(len(labels))]
    )
    by_class = Chart("By class, in order", y_label="Residual", categories=names, shape=0.85).rule(0)
    by_class.boxes(range(len(labels)), [residual[survey.category == each] for each in range(len(labels))])
    charts = [qq_chart(residual, "All observations"), by_year, by_class]
    thinned = spread_years(len(residual), _MOST_POINTS)
    against = Chart("By prediction", x_label="Predicted number", y_label="Residual", log_x=True, shape=0.85)
    charts.append(against.rule(0).points(rows["predicted"][thinned], residual[thinned]))
    if not survey.number.all():
        expected, observed = (
            by_year_and_category(stock, survey, each) / by_year_and_category(stock, survey)
            for each in (rows["chance_of_zero"], survey.number == 0)
        )
        empty = Chart(
            "Share of empty tows, by year and class", x_label="Predicted", y_label="Observed", shape=0.85
        )
        charts.append(empty.diagonal().points(expected, observed))
    caption = "Boxes hold half of the residuals, and whiskers 90%."
    page.figure(charts, caption, columns=4 if len(charts) == 4 else 3, name="residuals")
    _residual_maps(page, stock, survey, residual, chart)


def _residual_maps(
    page: Page, stock: Stock, survey: SurveyData, residual: np.ndarray, chart: StockMap
) -> None:
    years = np.unique(survey.tow_year)
    scale = ColourScale([3.0], "Residual (red: more caught than predicted)", diverging=True)
    counts = np.bincount(survey.tow, minlength=len(survey.tow_year))
    by_tow = np.bincount(survey.tow, residual, minlength=len(counts)) / np.sqrt(counts)
    maps = []
    for index in years[spread_years(len(years), 24)]:
        tows = survey.tow_year == index
        maps.append(chart.frame.dots(survey.tow_position[tows], by_tow[tows], f"{stock.years[index]}"))
    page.maps(
        maps,
        scale,
        "One dot a tow: the sum of its residuals over the square root of their number. Large patches of one "
        "colour mean structure that the mesh is too coarse to follow.",
        name="residual_map",
    )
    knots = stock.mesh.vertices[stock.mesh.knots]
    knot, maps = cKDTree(knots).query(survey.tow_position)[1][survey.tow], []
    for category in spread_years(len(survey.category_label), 24):
        rows = survey.category == category
        counts, sums = (np.bincount(knot[rows], each, len(knots)) for each in (None, residual[rows]))
        maps.append(chart.frame.dots(knots, sums / np.sqrt(counts), survey.category_label[category]))
    caption = "The same for each class, with the tows of all years pooled at their nearest knot."
    page.maps(maps, scale, caption, name="residual_map_by_class")


def add_catch_fit(page: Page, stock: Stock, groups: Mapping[str, Group]) -> None:
    if stock.catch is None or not len(stock.catch.amount):
        return
    if "catch_fit" in groups or (stock.catch.size >= 0).any():
        page.section("Fit to the catch")
    if "catch_fit" in groups:
        _reported_catches(page, stock, groups["catch_fit"])
    add_catch_sizes(page, stock, groups)


def _reported_catches(page: Page, stock: Stock, rows: Group) -> None:
    charts = []
    page.paragraph(f"The error of a reported catch has a log sd of {rows.attrs['log_sd']:.3g}.")
    size, fleets = np.concatenate([each.size for each in stock.catches]), row_fleets(stock)
    for fleet, discarded in np.unique(np.c_[fleets, rows["discarded"]], axis=0):
        own = (fleets == fleet) & (rows["discarded"] == discarded)
        panels = {"total weight": own & (size < 0)}
        if (sized := own & (size >= 0)).any():
            classes = np.unique(size[sized])
            for label, members in pools(stock.life, classes).items():
                panels[f"{class_word(stock.life)} {label}"] = own & np.isin(size, classes[members])
        for label, chosen in panels.items():
            if chosen.any():
                title = f"{'Discards' if discarded else 'Landings'}, {label}"
                title += f" ({stock.catches[fleet].name})" * (len(stock.catches) > 1)
                charts.append(_catch_chart(stock, rows, chosen, title, is_weight=label == "total weight"))
    caption = "Summed over the regions that reported in each year. Gaps are years closed or unreported."
    page.figure(charts, caption, name="catch_fit")
    thinned = spread_years(len(size), _MOST_POINTS)
    each = Chart(
        "Each reported catch", x_label="Predicted", y_label="Reported", log_x=True, log_y=True, shape=0.85
    )
    each.diagonal().points(rows["predicted"][thinned], rows["observed"][thinned])
    page.figure(
        [each, qq_chart(rows["residual"], "Log residuals over their sd")],
        "Fishing mortality follows the catch, so these residuals tend to be smaller than standard normal. "
        "A catch of 0 is drawn on the axis, and has no residual.",
        columns=3,
        name="catch_residuals",
    )


def _catch_chart(stock: Stock, rows: Group, chosen: np.ndarray, title: str, is_weight: bool) -> Chart:
    year, years = rows["year"][chosen] - stock.years[0], stock.years
    scale = np.where(np.bincount(year, minlength=len(years)) > 0, 1e-3 if is_weight else 1.0, np.nan)
    observed, predicted = (
        scale * np.bincount(year, rows[name][chosen], len(years)) for name in ("observed", "predicted")
    )
    chart = Chart(title, y_label="Tonnes" if is_weight else "Number").line(years, predicted, "Predicted")
    return chart.points(years, observed, "Reported", colour=OBSERVED)


def add_retrospective(page: Page, groups: Mapping[str, Group]) -> None:
    if "retrospective" not in groups:
        return
    runs = groups["retrospective"]
    page.section(
        "Retrospective runs",
        "The model refitted without its last years. Mohn's rho is the mean relative difference between each "
        "run's last estimate and the full fit's for that year. Far from 0, it means that estimates get "
        "revised in one direction as data accumulate.",
    )
    colours, charts = ["#222222", *ordered_colours(len(runs["peel"]))[1:]], []
    for place, name in enumerate(runs["quantity"]):
        rho, factor = runs["mohns_rho"][place], 1e-3 if name == "spawning_biomass" else 1.0
        title = RETROSPECTIVE_TITLES[name] + (f": rho = {rho:.3f}" if np.isfinite(rho) else "")
        units = {"spawning_biomass": "Tonnes", "fishing_mortality": "Per year"}.get(name, "Number")
        chart = Chart(title, y_label=units)
        for peel in runs["peel"][runs["converged"]]:
            values, last = factor * runs["estimate"][peel, :, place], len(runs["year"]) - 1 - peel
            chart.line(runs["year"], values, f"To {runs['year'][last]}", colour=colours[peel])
            chart.points(runs["year"][last], values[last], colour=colours[peel])
        charts.append(chart)
    page.figure(charts, name="retrospective")
    for peel in runs["peel"][~runs["converged"]]:
        page.banner("warning", f"The run to {runs['year'][-1 - peel]} is left out.", runs["message"][peel])


def add_cross_validation(page: Page, stock: Stock, groups: Mapping[str, Group]) -> None:
    if "cross_validation" not in groups:
        return
    scores = groups["cross_validation"]
    survey = survey_of(stock, scores)
    page.section(
        "Cross-validation",
        f"The tows were split at random into {len(scores['fold'])} folds, and each fold was predicted from a "
        "fit to the others. The score is the mean log predictive density of an observation: higher is "
        "better. The baseline has the same distribution, with one mean for each year and class.",
    )
    for fold in np.flatnonzero(~scores["converged"]):
        page.banner("warning", f"The fit without fold {fold} did not converge.", scores["message"][fold])
    attrs = scores.attrs
    page.facts(
        {
            "Model": f"{attrs['mean_log_score']:.4f}",
            "Baseline": f"{attrs['mean_baseline']:.4f}",
            "Gain (standard error)": f"{attrs['gain']:.4f} ({attrs['gain_se']:.4f})",
        }
    )
    rows = np.bincount(survey.category)
    model, baseline = (
        np.bincount(survey.category, scores[name]) / rows for name in ("log_score", "baseline")
    )
    columns = {"Class": survey.category_label, "Model": model, "Baseline": baseline, "Gain": model - baseline}
    page.table(columns, digits=4)

"""The report's section on hindcasts."""

from __future__ import annotations

import numpy as np

from stssm.assessment import Groups
from stssm.io.store import Group
from stssm.plots import Chart, Page, ordered_colours
from stssm.size_structured.results._hindcast import skill


def add_hindcast(page: Page, groups: Groups) -> None:
    if "hindcast" not in groups:
        return
    runs = groups["hindcast"]
    page.section(
        "Hindcasts",
        "The model was refitted up to each of several years, the origins, and forecast the surveys that "
        "followed. MASE is the summed absolute error of the log totals, over that of forecasting no change "
        "from the last survey. Below 1 is skill.",
    )
    for origin, converged, message in zip(runs["origin"], runs["converged"], runs["message"], strict=True):
        if not converged:
            page.banner("warning", f"The refit to {origin} did not converge, and has no forecast.", message)
    pooled = skill(runs)
    page.facts(
        {
            "MASE": f"{pooled['mase']:.2f}",
            "MASE of the mean of past surveys": f"{pooled['mase_of_past_mean']:.2f}",
            "Held by 90% intervals": f"{pooled['coverage']:.0%}",
        }
    )
    page.figure(
        [_forecasts(runs, at) for at in range(len(runs["group"]))],
        "Surveys by size group, and the forecasts from each origin. Whiskers are the 90% intervals of the "
        "forecasts one year ahead.",
        columns=2,
        name="hindcast",
    )
    by_horizon = {
        f"{ahead} year{'s' * int(ahead > 1)} ahead": runs["mase"][ahead - 1] for ahead in runs["horizon"]
    }
    page.table({"Sizes": runs["group"], **by_horizon}, "MASE by size group and horizon.", digits=2)


def _forecasts(runs: Group, group: int) -> Chart:
    chart = Chart(f"Sizes {runs['group'][group]}", y_label="Number", log_y=True)
    chart.line(runs["year"], runs["survey"][:, group], "Survey", colour="#222222")
    colour, median, low, high = (
        ordered_colours(3)[1],
        *(runs[n][..., group] for n in ("forecast", "low", "high")),
    )
    for origin, path in zip(runs["origin"], median, strict=True):
        chart.line(
            origin + runs["horizon"],
            np.where(origin + runs["horizon"] <= runs["year"][-1], path, np.nan),
            colour=colour,
        )
    return chart.points(
        runs["origin"] + 1, median[:, 0], "Forecast", low=low[:, 0], high=high[:, 0], colour=colour
    )

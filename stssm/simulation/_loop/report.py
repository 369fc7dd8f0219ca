"""The page of a closed-loop study."""

import numpy as np
import pandas as pd

from stssm.plots import Chart, Page, readable
from stssm.replicates import Study

_MEASURES = {
    "landings": "Mean landings, kg",
    "catch_variation": "Yearly change in landings, as a share of them",
    "closed": "Share of years closed",
    "b_ratio": "Median biomass over its target",
    "below_limit": "Share of years below the limit",
    "ever_below_limit": "Chance of ever being below the limit",
    "overfishing": "Share of years with overfishing",
    "years_rebuilding": "Years from below the limit back to the target",
    "lowest_area": "Most depleted area, as a share of unfished",
    "quota_error": "Error of the quota, relative",
    "quota_bias": "Bias of the quota, relative",
    "failed_fits": "Share of assessments that failed",
}
_SERIES = {
    "b_ratio": "Biomass over its target",
    "landings": "Landings, kg",
    "below_limit": "Chance below the limit",
}


def loop_page(
    study: Study, years: pd.DataFrame, summary: pd.DataFrame, differences: pd.DataFrame, lost: pd.DataFrame
) -> Page:
    page = Page("Closed-loop evaluation", f"{study.replicates} replicates · seed {study.seed}")
    if len(lost):
        page.banner("bad", f"{len(lost)} replicates ended in an error.", "They are missing from all below.")
        page.table(lost, "Replicates that ended in an error", folded=True)
    failed, assessments = years[years["failure"] != ""], (years["cpu_seconds"] > 0).sum()
    if len(failed):
        page.banner(
            "warning", f"{len(failed):,} of {assessments:,} assessments failed.", "Each kept the last quota."
        )
        page.table(
            failed[["scenario", "procedure", "replicate", "year", "failure"]][:200], "Failures", folded=True
        )
    elif assessments:
        page.banner(
            "good", f"All {assessments:,} assessments converged.", "They are judged by the gradient alone."
        )
    for scenario, own in years.groupby("scenario", sort=False):
        page.section(str(scenario).capitalize())
        charts = {name: Chart(title, x_label="Year") for name, title in _SERIES.items()}
        for procedure, rows in own.groupby("procedure", sort=False):
            means = rows.groupby("year")[list(_SERIES)].mean()
            for name, chart in charts.items():
                chart.line(means.index, means[name], str(procedure))
        page.figure(list(charts.values()), "Means over the replicates.")
        for period, rows in summary[summary["scenario"] == scenario].groupby("period", sort=False):
            caption = f"{str(period).capitalize()} years: means ± Monte Carlo errors."
            _add_table(page, rows, "procedure", caption, folded=period != "all")
        rows = differences[(differences["scenario"] == scenario) & (differences["period"] == "all")]
        if len(rows):
            last = rows["procedure"].iloc[-1]
            caption = f"The procedure '{last}' less each other one, paired by replicate, over all years."
            _add_table(page, rows[rows["procedure"] == last], "less", caption, folded=False)
    return page


def _add_table(page: Page, rows: pd.DataFrame, by: str, caption: str, *, folded: bool) -> None:
    columns = {
        str(name): [
            readable(mean) + f" ± {readable(se, 2)}" * bool(np.isfinite(se) and se > 0)
            for mean, se in own.set_index("measure").loc[list(_MEASURES), ["mean", "se"]].to_numpy()
        ]
        for name, own in rows.groupby(by, sort=False)
    }
    page.table({"": _MEASURES.values(), **columns}, caption, folded=folded, numeric=list(columns))

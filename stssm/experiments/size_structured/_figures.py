"""The parts of a report that the size-structured experiments share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stssm.experiments._summary import open_report
from stssm.experiments.size_structured._outcome import Outcome
from stssm.plots import Chart, ColourScale, MapFrame, Page
from stssm.replicates import Study
from stssm.size_structured.results import size_labels

TRUTH = "#222222"
_ESTIMATORS = {
    "published": "The spatiotemporal model is set up as in the paper: no priors, and a catch sd of 0.3.",
    "default": "The spatiotemporal model has its default settings: weak priors and an estimated catch sd.",
    "tuned": "The spatiotemporal model's settings were chosen by trials against the truth, and it starts "
    "from a pilot fit. That is not the paper's estimator, nor the default one.",
    "two-scale": "The two-scale model, with its default settings, stands in for the spatiotemporal one.",
}
_HEADINGS = {
    "scenario": "Scenario",
    "size_class": "Class",
    "converged": "Converged %",
    "published_converged": "Published converged %",
    "rmse": "RMSE %",
    "published_rmse": "Published RMSE %",
    "rb": "RB %",
    "published_rb": "Published RB %",
    "coverage": "Coverage %",
    "map_correlation": "Map correlation",
}


def open_page(title: str, study: Study, outcomes: Sequence[Outcome], introduction: str) -> Page:
    exact = all(outcome.standard_errors != "approximate" for outcome in outcomes)
    page = open_report(title, study, {outcome.name: outcome.records for outcome in outcomes}, exact=exact)
    page.paragraph(f"{introduction} {_ESTIMATORS[outcomes[0].scenario.estimator]}")
    page.paragraph(
        "The grids are stand-ins with the published cell counts, over our own outlines of the survey areas, "
        "and the true population is one draw, set by the seed. The published figures (Cao, Thorson, Punt and "
        "Szuwalski) come from another draw, so the comparison is inexact."
    )
    return page


def add_summary(page: Page, summary: pd.DataFrame) -> None:
    page.section("Summary")
    shown = summary.assign(scenario=summary["scenario"].str.replace("-", "\N{NON-BREAKING HYPHEN}"))
    page.table(
        {heading: shown[name] for name, heading in _HEADINGS.items() if name in shown},
        "Abundance by size class, bias-corrected. RMSE and RB are the root mean square and the mean of the "
        "relative error over years and converged replicates. Coverage is that of the 95% interval. The map "
        "correlation is between true and estimated log density over the cells.",
    )


def add_totals(page: Page, outcome: Outcome) -> None:
    if not outcome.converged:
        return
    truth = outcome.setting.truth
    low, middle, high = np.percentile(outcome.stacked("abundance"), [5, 50, 95], axis=0)
    charts = [
        Chart(f"Size {label}", x_label="Year", y_label="Number")
        .line(truth.years, middle[:, size], "Estimated", low=low[:, size], high=high[:, size])
        .points(truth.years, truth.abundance[:, size], "True", colour=TRUTH)
        for size, label in enumerate(size_labels(truth.life))
    ]
    page.figure(charts, f"{outcome.name}: abundance, with the median and 5-95% range of the estimates.")


def add_errors(page: Page, outcomes: Mapping[str, Outcome], totals: Mapping[str, str] | None = None) -> None:
    """Errors by year, for each size class and for `totals`. The outcomes share one species."""
    fitted = {label: outcome for label, outcome in outcomes.items() if outcome.converged}
    if not fitted:
        return
    truth = next(iter(fitted.values())).setting.truth
    panels = {f"Size {label}": ("abundance", (size,)) for size, label in enumerate(size_labels(truth.life))}
    panels |= {title: (name, ()) for name, title in (totals or {"total_abundance": "All sizes"}).items()}  # type: ignore[misc]
    charts = []
    for title, (name, place) in panels.items():
        chart = Chart(title, x_label="Year", y_label="Relative error %").rule(0)
        for label, outcome in fitted.items():
            low, middle, high = np.percentile(outcome.errors(name)[(..., *place)], [5, 50, 95], axis=0)
            chart.line(truth.years, middle, label, low=low, high=high)
        charts.append(chart)
    page.figure(charts, "Errors by year: the median and 5-95% range over replicates.", same_y=True)


def add_selectivity(page: Page, outcomes: Mapping[str, Outcome]) -> None:
    """Add estimated and true selectivity in a few years. The outcomes share one truth."""
    fitted = {label: outcome for label, outcome in outcomes.items() if outcome.converged}
    if not fitted:
        return
    first = next(iter(fitted.values()))
    truth, true = first.setting.truth, first.selectivity()[0]
    # Evenly spread years, and the one with the deepest dome.
    years = sorted({0, len(true) // 2, len(true) - 1, int(true[:, -1].argmin())})
    charts = []
    for year in years:
        chart = Chart(f"Year {truth.years[year]}", x_label="Size", y_limits=(0, 1.05))
        for label, outcome in fitted.items():
            low, middle, high = np.percentile(outcome.selectivity()[1][:, year], [5, 50, 95], axis=0)
            chart.line(truth.life.midpoints, middle, label, low=low, high=high)
        charts.append(chart.points(truth.life.midpoints, true[year], "True", colour=TRUTH))
    page.figure(
        charts, "Stock-level selectivity: the median and 5-95% range over replicates.", columns=len(charts)
    )


def add_maps(page: Page, outcome: Outcome) -> None:
    if not outcome.converged or not outcome.scenario.is_spatial:
        return
    truth, record = outcome.setting.truth, outcome.converged[0]
    frame, labels = MapFrame(truth.grid.position), size_labels(truth.life)
    source = f"{outcome.name}, replicate {record.index + 1}"
    surfaces = {
        "True": truth.by_size(truth.density[-1]),
        "Estimated": outcome.setting.on_cells(record.values["density"][-1:])[0],
    }
    relative = {name: surface / surfaces["True"].mean(axis=0) for name, surface in surfaces.items()}
    page.maps(
        [
            frame.cells(relative[name][:, size], f"{name}, {label}")
            for name in relative
            for size, label in enumerate(labels)
        ],
        ColourScale(list(relative.values()), "Density over the true mean of the class", log=True),
        f"Density by size class in the last year ({source}).",
        columns=len(labels),
    )
    years = np.unique(np.linspace(0, len(truth.years) - 1, len(labels)).round().astype(int))
    fishing = {
        "True": truth.fishing[years],
        "Estimated": outcome.setting.on_cells(record.values["fishing"][years]),
    }
    page.maps(
        [
            frame.cells(fishing[name][at], f"{name}, year {truth.years[year]}")
            for name in fishing
            for at, year in enumerate(years)
        ],
        ColourScale(list(fishing.values()), "Fully selected fishing mortality", log=True),
        f"Fishing mortality ({source}).",
        columns=len(years),
    )

"""Running the three estimation studies, and summarising each as its paper does."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stssm.experiments._summary import open_report
from stssm.experiments.multi_area import _structure_mismatch, _tag_design, _yellowtail
from stssm.experiments.multi_area._operating import reference_folder
from stssm.io.text import write_csv
from stssm.plots import Chart
from stssm.replicates import Record, Study, relative_error

Pick = Callable[[np.ndarray], Any]
_ERRORS = "Errors are in percent, and summarise the fits that converged."
_TRUTH = {
    True: "The true trajectories are the authors' own.",
    False: "STAND-IN: the true trajectories are not the authors' own, but drawn from their settings.",
}


def counts(name: str, records: Sequence[Record]) -> dict[str, Any]:
    converged, run = sum(record.converged for record in records), len(records)
    return {
        "scenario": name,
        "replicates": run,
        "converged": converged,
        "converged_percent": 100 * converged / run,
    }


def paired(
    records: Sequence[Record], name: str, pick: Pick = np.asarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The converged fits' estimates and their truths, replicate first, or None if there are none."""
    found = [record.values for record in records if record.converged and name in record.values]
    estimate, true = (np.array([pick(values[key]) for values in found]) for key in (name, f"true_{name}"))
    return (estimate, true) if found else None


def chosen(summary: pd.DataFrame, prefix: str, *first: str) -> pd.DataFrame:
    """The columns `first`, then those that start with `prefix`, without it."""
    names = [*first, *summary.filter(regex=f"^{prefix}")]
    return summary[names].rename(columns=lambda name: name.removeprefix(prefix))


def _at(*place: Any) -> Pick:
    return lambda values: values[place]


def _total(values: np.ndarray) -> np.ndarray:
    return values.sum(axis=1)


_TAG_COLUMNS: dict[str, tuple[str, Pick]] = {
    "B1": ("biomass", _at(..., 0)),
    "B2": ("biomass", _at(..., 1)),
    "Bs": ("biomass", _total),
    "F1": ("fishing", _at(..., 0)),
    "F2": ("fishing", _at(..., 1)),
    "R1": ("recruits", _at(..., 0)),
    "R2": ("recruits", _at(..., 1)),
    "Rs": ("recruits", _total),
    "T12": ("movement", _at(..., 0, 1)),
    "T21": ("movement", _at(..., 1, 0)),
}
_SHORT = {"SSB": "spawning_biomass", "F": "fishing", "R": "recruits"}
_YELLOWTAIL_COLUMNS: dict[str, tuple[str, Pick]] = {
    **{
        f"{short}_{area}": (name, _at(-1, place))
        for place, area in enumerate(_yellowtail.AREAS)
        for short, name in _SHORT.items()
    },
    "reporting_CC": ("reporting", _at(0)),
    "T_CC_GB": ("movement", _at(-1, 0, 1)),
    "T_CC_SN": ("movement", _at(-1, 0, 2)),
}


def tag_design(study: Study) -> None:
    past = _tag_design.history(study.seed, reference_folder())
    results = study.run("tag-design", _tag_design.task, _tag_design.scenarios(past))
    rows: list[dict[str, Any]] = []
    for name, records in results.items():
        costs = [record.values["cost"] for record in records if record.error is None]
        errors = {
            label: relative_error(*pair) if (pair := paired(records, *column)) else np.array(np.nan)
            for label, column in _TAG_COLUMNS.items()
        }
        row = counts(name, records) | {"cost": np.mean(costs or [np.nan])}
        row |= {f"mre_{label}": error.mean() for label, error in errors.items()}
        rows.append(row | {f"mare_{label}": np.median(abs(error)) for label, error in errors.items()})
    summary = pd.DataFrame(rows)
    write_csv(study.folder / "summary.csv", summary.assign(authors_truth=past.from_authors))
    page = open_report("Tag-release designs", study, results)
    page.paragraph(f"After Goethel et al. (2019). {_TRUTH[past.from_authors]} {_ERRORS}")
    page.paragraph(
        "B is biomass, F fully selected fishing mortality, R recruits and T emigration, in areas 1 and 2 or "
        "the system (s). STAND-INS: the years of Tag_Mid_5 and Tag_Evy_10, the residency of unmixed tags, "
        "and the life histories SL and LL."
    )
    page.section("Error against cost", "Releasing 5000 tags in one area in one year costs 1.")
    designs = [
        row
        for row in rows
        if row["scenario"].startswith(("Tag_", "Opp_")) or row["scenario"] in ("Base", "No_Tag")
    ]
    charts = [
        Chart(label, x_label="Cost", y_label="MARE (%)", zero=True) for label in ("B1", "B2", "T12", "T21")
    ]
    for chart in charts:
        for row in designs:
            chart.points(row["cost"], row[f"mare_{chart.title}"], row["scenario"])
    page.figure(charts if designs else [], "Median absolute relative error of each release design.")
    page.section("Median absolute relative error")
    page.table(chosen(summary, "mare_", "scenario", "converged_percent", "cost"))
    page.section("Mean relative error")
    page.table(chosen(summary, "mre_", "scenario"))
    page.write(study.folder / "report.html")


def structure_mismatch(study: Study) -> None:
    folder = reference_folder()
    scenarios = _structure_mismatch.scenarios(study.seed, folder)
    results = study.run("structure-mismatch", _structure_mismatch.task, scenarios)
    medians = {name: median_errors(records, scenarios[name].assumed) for name, records in results.items()}
    rows = [counts(name, records) for name, records in results.items()]
    for label in ("SSB", "R", "F", "movement"):
        capes = [abs(each.get(label, np.full((1, 1), np.nan))).sum(axis=0) for each in medians.values()]
        largest = np.nanmax(np.concatenate([*capes, [1e-300]]))
        for row, cape in zip(rows, capes, strict=True):
            row |= {f"cape_{label}": cape.sum(), f"scape_{label}": cape.sum() / largest}
    summary = pd.DataFrame(rows)
    write_csv(study.folder / "summary.csv", summary.assign(authors_truth=folder is not None))
    page = open_report("The wrong population structure", study, results)
    page.paragraph(f"After Bosley et al. (doi 10.1111/faf.12616). {_TRUTH[folder is not None]} {_ERRORS}")
    page.paragraph(
        "A scenario is named by the assumed structure, the true one, and the movement and tags of the fit. "
        "CAPE sums over years the absolute median error. It is scaled by the largest of any scenario and "
        "area, then summed over areas. STAND-IN: the error in movement is that of residency averaged over "
        "ages."
    )
    if len(results) < len(scenarios):
        page.banner("warning", "Not every scenario was run", "The scaling differs from the published one.")
    page.section("Cumulative scaled CAPE")
    page.table(chosen(summary, "scape_", "scenario", "converged_percent"))
    page.table(chosen(summary, "cape_", "scenario"), "Before scaling", folded=True)
    page.section("Spawning biomass through time")
    charts = []
    for name, errors in medians.items():
        if "SSB" in errors:
            charts.append(Chart(name, x_label="Year", y_label="Median error (%)").rule(0))
            for area, series in enumerate(errors["SSB"].T, start=1):
                label = f"Area {area}" if errors["SSB"].shape[1] > 1 else "System"
                charts[-1].line(np.arange(len(series)) + 1, series, label)
    page.figure(charts)
    page.write(study.folder / "report.html")


def median_errors(records: Sequence[Record], assumed: str) -> dict[str, np.ndarray]:
    """Median relative errors, (year, area). What a model has no areas for is judged for the system."""
    errors = {}
    for label, name in (_SHORT | {"movement": "movement"}).items():
        if (pair := paired(records, name)) is None:
            continue
        estimate, true = pair
        if label == "movement":
            estimate, true = (np.diagonal(rates, axis1=2, axis2=3) for rates in pair)
        elif label != "F" and assumed in ("Panmictic", "FAA"):
            estimate, true = (values.sum(axis=2, keepdims=True) for values in pair)
        elif assumed == "Panmictic":
            fish = next(record for record in records if record.converged).values["true_abundance"]
            true = np.average(true, axis=2, weights=np.broadcast_to(fish, true.shape), keepdims=True)
        errors[label] = np.median(relative_error(estimate, true), axis=0)
    return errors


def yellowtail(study: Study) -> None:
    results = study.run("yellowtail", _yellowtail.task, _yellowtail.scenarios())
    rows: list[dict[str, Any]] = []
    for name, records in results.items():
        row = counts(name, records)
        for label, column in _YELLOWTAIL_COLUMNS.items():
            estimate, true = paired(records, *column) or (np.full(1, np.nan),) * 2
            spread = estimate.std(ddof=1) if len(estimate) > 1 else np.nan
            row |= {
                f"mre_{label}": relative_error(estimate, true).mean(),
                f"cv_{label}": 100 * spread / estimate.mean(),
            }
        rows.append(row)
    summary = pd.DataFrame(rows)
    write_csv(study.folder / "summary.csv", summary)
    note = "STAND-IN: recruitment, fishing and selectivity are not published, so only patterns compare."
    page = open_report("Tags in a three-stock assessment", study, results)
    page.paragraph(f"After Goethel, Legault and Cadrin (2015). {note} {_ERRORS}")
    page.paragraph(
        "Results are for the last year. CLOSED has no movement and no tags, TAG NM tags alone, SPAT movement "
        "alone, and TAG both. Movement is constant (CNST), in two-year blocks (11TB), yearly (YRLY) or a "
        "random walk (RW); RE marks random effects and DD a density-dependent truth. Set 2 has four years of "
        "tags, set 3 a wrong reporting rate, and set 4 noisier data."
    )
    page.section("Mean relative error")
    page.table(chosen(summary, "mre_", "scenario", "converged_percent"), digits=2)
    page.section("Coefficient of variation between replicates")
    page.table(chosen(summary, "cv_", "scenario"), digits=2)
    page.section("Spawning biomass through time")
    charts, years = [], _yellowtail.FIRST_YEAR + np.arange(_yellowtail.YEARS)
    for name, records in results.items():
        if pair := paired(records, "spawning_biomass"):
            low, median, high = np.percentile(relative_error(*pair), [25, 50, 75], axis=0)
            charts.append(Chart(name, y_label="Error (%)").rule(0))
            for at, area in enumerate(_yellowtail.AREAS):
                charts[-1].line(years, median[:, at], area, low=low[:, at], high=high[:, at])
    page.figure(charts, "Median and quartiles of the relative error.")
    page.write(study.folder / "report.html")

"""The two experiments of Goethel and Berger (2017): spatial MSY, and managing by the wrong one."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize

from stssm.experiments.multi_area._hake import Connectivity, scenarios, snappers
from stssm.experiments.multi_area._summary import Row, as_columns, run_once
from stssm.io.text import write_csv
from stssm.multi_area.population._reference import Equilibrium
from stssm.multi_area.population._system import System
from stssm.plots import Chart, Page
from stssm.replicates import Replicate, Study

_SOURCE = "After Goethel and Berger (2017)"
_EVEN_SETS: dict[str, dict[str, Any]] = {
    "Adult_Move": {"larval": "none"},
    "Larval_Move": {"adult": "none"},
    "All_Move": {},
}
_MAIN_SET = "Move+Prod"


def reference_points(study: Study) -> None:
    listed = {str(number): scenario for number, scenario in scenarios().items()}
    rows = [row for values in run_once(study, "reference-points", _msy_task, listed) for row in _rows(values)]
    main = as_columns(row for row in rows if row["set"] == _MAIN_SET)
    del main["set"]
    even = as_columns(row for row in rows if row["set"] != _MAIN_SET)
    write_csv(study.folder / "summary.csv", main)
    write_csv(study.folder / "even_split.csv", even)
    page = Page("Reference points under spatial structure", _SOURCE)
    page.section(
        "Recruitment split 30/70", "Adult and larval levels are of residency. Weights are in tonnes."
    )
    charts = [
        Chart(title, x_label="Scenario", zero=True).bars(main["scenario"], main[name])
        for name, title in (("msy", "MSY"), ("ssb_msy", "Spawning biomass at MSY"), ("u_msy", "Harvest rate"))
    ]
    by_area = Chart("Harvest rate by area", x_label="Scenario", zero=True)
    for area in (1, 2):
        by_area.points(main["scenario"], main[f"u_{area}"], f"Area {area}")
    page.figure([*charts, by_area], "The system's MSY hardly depends on structure; where to take it does.")
    page.table(main, "Every scenario.")
    page.section("Recruitment split evenly", "STAND-IN: the paper does not list the scenarios of these sets.")
    page.table(even, "The same scenarios with adult movement, larval movement, or both.", folded=True)
    page.write(study.folder / "report.html")


def harvest_mismatch(study: Study) -> None:
    truths = {f"{case} {name}": (case, name) for case in ("hake", "snapper") for name in _systems(case)}
    rows = [
        row for values in run_once(study, "harvest-mismatch", _mismatch_task, truths) for row in _rows(values)
    ]
    write_csv(study.folder / "summary.csv", as_columns(rows))
    page = Page("Harvest rates from the wrong structure", _SOURCE)
    page.paragraph(
        "One stock's MSY harvest rates are applied to another for 200 years. Spawning biomass (ssb) and "
        "yield are relative to the true stock's at its own MSY; the columns marked 'assumed' use the assumed "
        "stock's."
    )
    if hake := [row for row in rows if row["case"] == "hake"]:
        page.section(
            "Hake", "Scenarios are those of the reference-points experiment with no or little movement."
        )
        for quantity, title in (("ssb", "Spawning biomass"), ("yield", "Yield")):
            grid: dict[str, Row] = {}
            for row in hake:
                grid.setdefault(row["assumed"], {"Assumed": row["assumed"]})[row["truth"]] = row[quantity]
            page.table(as_columns(grid.values()), f"{title} of the system; columns are the truth.", digits=2)
        page.table(as_columns(hake), "By area", folded=True)
    if snapper := [row for row in rows if row["case"] == "snapper"]:
        page.section("Snapper, managed as one stock", "STAND-IN: the life history is not published.")
        shown = ("truth", "ssb_1", "ssb_2", "ssb", "yield", "u_shortfall")
        for effort, caption in (
            ("even", "Even effort: the panmictic harvest rate in both areas."),
            (
                "uneven",
                "Uneven effort: half of that rate in area 1, made up for in area 2 as far as it can be.",
            ),
        ):
            subset = [row for row in snapper if (row["assumed"], row["effort"]) == ("panmictic", effort)]
            if subset:
                page.table(as_columns({name: row[name] for name in shown} for row in subset), caption)
        page.table(as_columns(snapper), "Every pair", folded=True)
    page.write(study.folder / "report.html")


def _rows(columns: dict[str, np.ndarray]) -> list[Row]:
    return [
        dict(zip(columns, row, strict=True))
        for row in zip(*(v.tolist() for v in columns.values()), strict=True)
    ]


def _by_area(name: str, values: np.ndarray) -> Row:
    """A panmictic stock has no values by area."""
    return {f"{name}_{area + 1}": values[area] if len(values) == 2 else np.nan for area in range(2)}


def _msy_task(scenario: Connectivity, replicate: Replicate) -> dict[str, list]:
    sets = {_MAIN_SET: (scenario, (0.3, 0.7))}
    sets |= {name: (replace(scenario, **change), (0.5, 0.5)) for name, change in _EVEN_SETS.items()}
    rows = []
    for name, (connectivity, shares) in sets.items():
        best = connectivity.system(shares).msy()
        system = best.table().loc["system"]
        rows.append(
            {"scenario": int(replicate.scenario), "set": name, **vars(connectivity)}
            | {"msy": system["catch"], "ssb_msy": system["spawning_biomass"], "u_msy": system["harvest_rate"]}
            | {"f_msy": system["fishing"]}
            | _by_area("f", best.fishing)
            | _by_area("u", best.harvest_rate)
            | _by_area("yield", best.catch)
            | _by_area("ssb", best.spawning_biomass)
        )
    return as_columns(rows)


@cache
def _systems(case: str) -> dict[str, System]:
    if case == "snapper":
        return snappers()
    return {
        str(number): scenario.system()
        for number, scenario in scenarios().items()
        if "low" not in (scenario.adult, scenario.larval)
    }


@cache
def _msy(case: str, name: str) -> Equilibrium:
    return _systems(case)[name].msy()


def _mismatch_task(settings: tuple[str, str], replicate: Replicate) -> dict[str, list]:
    case, name = settings
    truth, rows = _systems(case)[name], []

    def add(assumed: str, effort: str, outcome: Equilibrium, shortfall: float) -> None:
        row: Row = {"case": case, "assumed": assumed, "truth": name, "effort": effort}
        for prefix, msy in (("", _msy(case, name)), ("assumed_", _msy(case, assumed))):
            for label, found, best in (
                ("ssb", outcome.spawning_biomass, msy.spawning_biomass),
                ("yield", outcome.catch, msy.catch),
            ):
                ratio = found / np.where(best > 0, best, np.nan) if len(found) == len(best) else found[:1]
                row |= _by_area(prefix + label, ratio) | {prefix + label: found.sum() / best.sum()}
        rows.append(row | {"u": outcome.system_harvest_rate, "u_shortfall": shortfall})

    for assumed in _systems(case):
        add(assumed, "even", truth.managed_by(_msy(case, assumed)), np.nan)
    if case == "snapper" and len(truth.areas) == 2:
        wanted = _msy(case, "panmictic").system_harvest_rate
        outcome = uneven_effort(truth, wanted)
        add("panmictic", "uneven", outcome, max(0.0, round(wanted - outcome.system_harvest_rate, 7)))
    return as_columns(rows)


def uneven_effort(truth: System, wanted: float) -> Equilibrium:
    """Area 1 at half the `wanted` harvest rate; area 2 rises until the system is as near it as can be."""

    def state(second: float) -> Equilibrium:
        return truth.harvested_at([wanted / 2, second])

    def shortfall(second: float) -> float:
        return wanted - state(second).system_harvest_rate

    trials = np.geomspace(wanted, 1.0, 16)
    shortfalls = np.array([shortfall(second) for second in trials])
    if (shortfalls <= 0).any():
        return state(optimize.brentq(shortfall, wanted / 2, trials[(shortfalls <= 0).argmax()], xtol=1e-10))
    nearest = int(shortfalls.argmin())
    around = trials[max(nearest - 1, 0)], trials[min(nearest + 1, len(trials) - 1)]
    return state(optimize.minimize_scalar(shortfall, bounds=around, method="bounded").x)

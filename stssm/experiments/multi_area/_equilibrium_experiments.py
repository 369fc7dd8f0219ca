"""The two experiments of Goethel and Berger (2017): spatial MSY, and managing by the wrong one."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from stssm._base.errors import FitError
from stssm.experiments.multi_area._hake import Connectivity, scenarios, snappers
from stssm.io.text import write_csv
from stssm.multi_area import System
from stssm.plots import Chart, Page
from stssm.replicates import Replicate, Study, Task

_SOURCE = "After Goethel and Berger (2017)"
_EVEN_SETS: dict[str, dict[str, Any]] = {
    "Adult_Move": {"larval": "none"},
    "Larval_Move": {"adult": "none"},
    "All_Move": {},
}
_MAIN_SET = "Move+Prod"


def reference_points(study: Study) -> None:
    listed = {str(number): scenario for number, scenario in scenarios().items()}
    rows = _run_once(study, "reference-points", _msy_task, listed)
    main, even = rows[rows["set"] == _MAIN_SET].drop(columns="set"), rows[rows["set"] != _MAIN_SET]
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
    rows = _run_once(study, "harvest-mismatch", _mismatch_task, truths)
    write_csv(study.folder / "summary.csv", rows)
    page = Page("Harvest rates from the wrong structure", _SOURCE)
    page.paragraph(
        "One stock's MSY harvest rates are applied to another for 200 years. Spawning biomass (ssb) and "
        "yield are relative to the true stock's at its own MSY; the columns marked 'assumed' use the assumed "
        "stock's."
    )
    if len(hake := rows[rows["case"] == "hake"]):
        page.section(
            "Hake", "Scenarios are those of the reference-points experiment with no or little movement."
        )
        for quantity, title in (("ssb", "Spawning biomass"), ("yield", "Yield")):
            grid = (
                hake.pivot_table(quantity, "assumed", "truth", sort=False)
                .rename_axis("Assumed")
                .reset_index()
            )
            page.table(grid, f"{title} of the system; columns are the truth.", digits=2)
        page.table(hake, "By area", folded=True)
    if len(snapper := rows[rows["case"] == "snapper"]):
        page.section("Snapper, managed as one stock", "STAND-IN: the life history is not published.")
        shown = ("truth", "ssb_1", "ssb_2", "ssb", "yield", "u_shortfall")
        for effort, caption in (
            ("even", "Even effort: the panmictic harvest rate in both areas."),
            (
                "uneven",
                "Uneven effort: half of that rate in area 1, made up for in area 2 as far as it can be.",
            ),
        ):
            if len(subset := snapper[(snapper["assumed"] == "panmictic") & (snapper["effort"] == effort)]):
                page.table(subset[list(shown)], caption)
        page.table(snapper, "Every pair", folded=True)
    page.write(study.folder / "report.html")


def _run_once(study: Study, name: str, task: Task, scenarios: dict[str, Any]) -> pd.DataFrame:
    """The rows of the chosen scenarios, which are quick and have nothing random in them."""
    results = replace(study, replicates=1, workers=0, scheduler=None).run(name, task, scenarios)
    for (record,) in results.values():
        if record.error is not None:
            raise FitError(f"Scenario {record.scenario} failed: {record.error}")
    return pd.concat([pd.DataFrame(record.values) for (record,) in results.values()], ignore_index=True)


def _by_area(name: str, values: np.ndarray) -> dict[str, Any]:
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
    return pd.DataFrame(rows).to_dict("list")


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
def _msy(case: str, name: str) -> Any:
    return _systems(case)[name].msy()


def _mismatch_task(settings: tuple[str, str], replicate: Replicate) -> dict[str, list]:
    case, name = settings
    truth, rows = _systems(case)[name], []

    def add(assumed: str, effort: str, outcome: Any, shortfall: float) -> None:
        row: dict[str, Any] = {"case": case, "assumed": assumed, "truth": name, "effort": effort}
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
    return pd.DataFrame(rows).to_dict("list")


def uneven_effort(truth: System, wanted: float) -> Any:
    """The equilibrium with area 1 at half the `wanted` rate, and area 2 making up what it can."""

    def state(second: float) -> Any:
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

"""Fits that ignore slow movement, on snow crab, and fits that estimate fast movement, on a small stock."""

import numpy as np
import pandas as pd

from stssm.experiments.size_structured import _figures
from stssm.experiments.size_structured._outcome import Outcome, median, run_scenarios
from stssm.experiments.size_structured._trial import KNOTS, Scenario, World
from stssm.io.text import write_csv
from stssm.plots import Chart, Page
from stssm.replicates import Study

_STILL, _SLOW, _FAST = World("crab"), World("crab", outflow=0.4), World("shelf", outflow=80.0)
SCENARIOS = {
    "exact-still": Scenario(_STILL, 200, KNOTS["crab"], error=0.0),
    "exact-moving": Scenario(_SLOW, 200, KNOTS["crab"], error=0.0),
    "error-moving": Scenario(_SLOW, 200, KNOTS["crab"]),
    "rate-ignored": Scenario(_FAST, 100, KNOTS["shelf"]),
    "rate-estimated": Scenario(_FAST, 100, KNOTS["shelf"], fits_movement=True),
}
_TITLES = {
    "exact-still": "Snow crab: no error, no movement",
    "exact-moving": "Snow crab: no error, movement",
    "error-moving": "Snow crab: error and movement",
    "rate-ignored": "Fast movement, ignored",
    "rate-estimated": "Fast movement, estimated",
}
_PARAMETERS = {"l50": "Size at 50% selection", "slope": "Selectivity slope", "rate": "Diffusion"}


def run(study: Study, *, standard_errors: str = "exact", estimator: str = "tuned") -> None:
    outcomes = run_scenarios(study, "movement", SCENARIOS, standard_errors, estimator)
    summary = pd.concat(map(_table, outcomes), ignore_index=True)
    write_csv(study.folder / "summary.csv", summary)
    introduction = (
        "In the three published scenarios a third of the snow crab leave their cell each year, or none do, "
        "and the fit ignores it. In the last two, the animals of a small made-up stock spread from a nursery "
        "over several knots in their lives, and the same data are fitted without and with movement."
    )
    page = _figures.open_page("Movement", study, outcomes, introduction)
    _figures.add_summary(page, summary)
    page.table(
        pd.DataFrame({"scenario": outcome.name, **_parameters(outcome)} for outcome in outcomes).rename(
            columns=lambda name: name.replace("_", " ").capitalize()
        ),
        "Local selectivity and diffusion (km² a year): medians over replicates, and the truth.",
        digits=4,
    )
    for outcome in outcomes:
        page.section(_TITLES[outcome.name])
        _add_rates(page, outcome)
        _figures.add_maps(page, outcome)
        _figures.add_totals(page, outcome)
        _figures.add_errors(page, {"Estimated": outcome})
        _figures.add_selectivity(page, {"Estimated": outcome})
    page.write(study.folder / "report.html")


def _table(outcome: Outcome) -> pd.DataFrame:
    best = outcome.setting.map_correlation(outcome.setting.true_knot_means())
    return outcome.table().assign(knot_map_correlation=best, **_parameters(outcome))


def _true_rate(outcome: Outcome) -> float:
    return outcome.scenario.world.outflow / 4 * outcome.setting.truth.grid.area.mean()


def _parameters(outcome: Outcome) -> dict[str, float]:
    true = {**outcome.setting.operating.selectivity, "rate": _true_rate(outcome)}
    columns: dict[str, float] = {}
    for name, label in _PARAMETERS.items():
        columns |= {name: median(outcome.parameter(label)[:, 0]), f"true_{name}": float(true[name])}
    _, low, high = outcome.parameter(_PARAMETERS["rate"]).T
    covered = (low <= true["rate"]) & (true["rate"] <= high)
    return columns | {"rate_coverage": 100 * covered.mean() if len(covered) else np.nan}


def _add_rates(page: Page, outcome: Outcome) -> None:
    estimate, low, high = outcome.parameter(_PARAMETERS["rate"]).T
    if len(estimate):
        chart = Chart("Diffusion coefficient", x_label="Converged replicate", y_label="km² a year")
        chart.points(np.arange(len(estimate)) + 1, estimate, low=low, high=high).rule(_true_rate(outcome))
        page.figure([chart], "Estimates with 95% intervals. The line is the truth.")

"""The spatiotemporal model against two spatially-implicit ones, on northern shrimp and on a control."""

import numpy as np
import pandas as pd

from stssm.experiments.size_structured import _figures
from stssm.experiments.size_structured._outcome import Outcome, run_scenarios
from stssm.experiments.size_structured._trial import KNOTS, Scenario, World
from stssm.io.text import write_csv
from stssm.replicates import Study

_TOWS = 60
_MODELS = ("spatiotemporal", "implicit", "implicit-flexible")
_STRUCTURES = {"spatial": "With spatial structure", "control": "Control, without spatial structure"}
_TOTALS = {"total_abundance": "Total abundance", "spawning_biomass": "Spawning biomass"}
SCENARIOS = {
    f"{structure}-{model}": Scenario(
        World("shrimp", spatial=structure == "spatial"), _TOWS, KNOTS["shrimp"], model=model
    )
    for structure in _STRUCTURES
    for model in _MODELS
}
# Cao, Thorson, Punt and Szuwalski: RB by class.
PUBLISHED = {
    "spatial-spatiotemporal": (-1.99, -0.99, -0.19, 1.77, 0.26),
    "spatial-implicit": (-5.93, -5.65, -5.35, -5.98, -11.27),
}


def run(study: Study, *, standard_errors: str = "exact", estimator: str = "tuned") -> None:
    outcomes = run_scenarios(study, "comparison", SCENARIOS, standard_errors, estimator)
    summary = pd.concat(map(_table, outcomes), ignore_index=True)
    write_csv(study.folder / "summary.csv", summary)
    totals = pd.DataFrame(
        {
            "scenario": outcome.name,
            "quantity": name,
            **{key: float(value) for key, value in outcome.accuracy(name).items()},
        }
        for outcome in outcomes
        for name in _TOTALS
    )
    write_csv(study.folder / "totals.csv", totals)
    introduction = (
        f"Northern shrimp with {_TOWS} tows a year. All three models are fitted to the same data. The "
        "implicit model has one area, no process error and one selectivity curve; the flexible one adds "
        "process error and selectivity that varies by year and size. In the control, recruitment and fishing "
        "are the same everywhere."
    )
    page = _figures.open_page("Spatiotemporal and spatially-implicit models", study, outcomes, introduction)
    _figures.add_summary(page, summary)
    shown = {
        "scenario": "Scenario",
        "quantity": "Quantity",
        "rmse": "RMSE %",
        "rb": "RB %",
        "coverage": "Coverage %",
    }
    page.table(totals.replace(_TOTALS)[list(shown)].rename(columns=shown), "Totals over all sizes.")
    for structure, title in _STRUCTURES.items():
        chosen = {each.scenario.model: each for each in outcomes if _structure(each) == structure}
        if chosen:
            page.section(title)
            _figures.add_errors(page, chosen, _TOTALS)
            _figures.add_selectivity(page, chosen)
            for outcome in chosen.values():
                _figures.add_maps(page, outcome)
    page.write(study.folder / "report.html")


def _structure(outcome: Outcome) -> str:
    return "spatial" if outcome.scenario.world.spatial else "control"


def _table(outcome: Outcome) -> pd.DataFrame:
    table = outcome.table(structure=_structure(outcome), model=outcome.scenario.model)
    return table.assign(published_rb=PUBLISHED.get(outcome.name, np.nan))

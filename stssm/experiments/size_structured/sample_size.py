"""Accuracy of the spatiotemporal model with 50, 100 and 200 tows a year."""

import pandas as pd

from stssm.experiments.size_structured import _figures
from stssm.experiments.size_structured._outcome import Outcome, run_scenarios
from stssm.experiments.size_structured._trial import KNOTS, Scenario, World
from stssm.io.text import write_csv
from stssm.plots import Chart
from stssm.replicates import Study

# Cao, Thorson, Punt and Szuwalski: (species, tows) -> percent converged, RMSE and RB by class.
PUBLISHED = {
    ("shrimp", 50): (68, (6.13, 5.87, 6.13, 6.31, 6.19), (-0.91, -0.17, 0.36, 3.09, 2.49)),
    ("shrimp", 100): (72, (3.95, 3.65, 3.77, 3.84, 4.26), (-0.70, -0.33, 0.01, 1.65, 1.45)),
    ("shrimp", 200): (82, (2.67, 2.58, 2.56, 2.61, 3.40), (-0.59, -0.24, -0.08, 0.87, 1.00)),
    ("crab", 50): (54, (4.08, 4.02, 3.51, 3.61, 3.58), (-1.05, -0.76, -0.31, 0.50, 0.41)),
    ("crab", 100): (64, (3.21, 2.94, 2.48, 2.59, 2.53), (-1.23, -0.57, -0.29, 0.11, 0.12)),
    ("crab", 200): (74, (2.24, 2.17, 2.02, 1.92, 2.00), (-0.77, -0.51, -0.25, 0.01, 0.09)),
}
SCENARIOS = {
    f"{species}-{tows}": Scenario(World(species), tows, KNOTS[species]) for species, tows in PUBLISHED
}
_TITLES = {"shrimp": "Northern shrimp", "crab": "Snow crab"}


def run(study: Study, *, standard_errors: str = "exact", estimator: str = "tuned") -> None:
    outcomes = run_scenarios(study, "sample-size", SCENARIOS, standard_errors, estimator)
    summary = pd.concat(map(_table, outcomes), ignore_index=True)
    write_csv(study.folder / "summary.csv", summary)
    introduction = "Each replicate draws new tows and new errors from the same true population, and fits it."
    page = _figures.open_page("Sample size", study, outcomes, introduction)
    _figures.add_summary(page, summary)
    for species, title in _TITLES.items():
        chosen = {
            f"{each.scenario.tows} tows": each for each in outcomes if each.scenario.world.species == species
        }
        if chosen:
            page.section(title)
            charts = [_against_published(label, _table(outcome)) for label, outcome in chosen.items()]
            page.figure(charts, "RMSE of abundance by size class.", columns=3, same_y=True)
            _figures.add_errors(page, chosen)
            _figures.add_selectivity(page, chosen)
            _figures.add_maps(page, list(chosen.values())[-1])
    page.write(study.folder / "report.html")


def _table(outcome: Outcome) -> pd.DataFrame:
    converged, rmse, rb = PUBLISHED[outcome.scenario.world.species, outcome.scenario.tows]
    return outcome.table().assign(published_converged=converged, published_rmse=rmse, published_rb=rb)


def _against_published(title: str, table: pd.DataFrame) -> Chart:
    chart = Chart(
        title, x_label="Size class", y_label="RMSE %", categories=table["size_class"].astype(str).tolist()
    )
    places = range(len(table))
    return chart.bars(places, table["rmse"], "stssm").bars(places, table["published_rmse"], "Published")

"""A scenario's replicates beside the truth, and the tables that every experiment writes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stssm.experiments.size_structured._estimators import ESTIMATORS
from stssm.experiments.size_structured._trial import Plan, Scenario, Setting, pilot, trial
from stssm.io.tables import choice
from stssm.replicates import Record, Study, accuracy, relative_error


@dataclass(frozen=True, eq=False)
class Outcome:
    """A scenario's replicates and their truth. Errors are over the converged fits, as published."""

    name: str
    scenario: Scenario
    standard_errors: str  # if "approximate", convergence was judged by the gradient alone
    setting: Setting
    records: list[Record]

    @property
    def converged(self) -> list[Record]:
        return [record for record in self.records if record.converged]

    @property
    def percent_converged(self) -> float:
        return 100 * len(self.converged) / len(self.records)

    def stacked(self, name: str) -> np.ndarray:
        """One value of each converged fit, along a new first axis."""
        return np.array([record.values[name] for record in self.converged])

    def true(self, total: str) -> np.ndarray:
        truth = self.setting.truth
        return truth.abundance.sum(axis=1) if total == "total_abundance" else getattr(truth, total)

    def errors(self, total: str = "abundance") -> np.ndarray:
        return relative_error(self.stacked(total), self.true(total))

    def accuracy(self, total: str = "abundance") -> dict[str, np.ndarray]:
        return accuracy(self.stacked(total), self.stacked(f"{total}_se"), self.true(total))

    def selectivity(self) -> tuple[np.ndarray, np.ndarray]:
        """The stock-level selectivity: true (year, size), and estimated (replicate, year, size)."""
        true, estimated = self.true("fishing_at_size"), self.stacked("fishing_at_size")
        estimated = estimated.reshape(-1, *true.shape)
        return true / true.max(axis=-1, keepdims=True), estimated / estimated.max(axis=-1, keepdims=True)

    def parameter(self, name: str) -> np.ndarray:
        """(replicate, 3): the estimate and its 95% interval, from the converged fits that have it."""
        rows = [
            record.values["parameters"][record.values["parameter_names"] == name] for record in self.converged
        ]
        return np.vstack([np.zeros((0, 3)), *rows])

    def table(self, **labels: Any) -> pd.DataFrame:
        """One row a size class."""
        true, estimated = self.selectivity()
        has_maps = self.converged and self.scenario.is_spatial
        columns = {
            "scenario": self.name,
            "estimator": self.scenario.estimator,
            "species": self.scenario.world.species,
            "tows": self.scenario.tows,
            **labels,
            "size_class": np.arange(true.shape[1]) + 1,
            "replicates": len(self.records),
            "standard_errors": self.standard_errors,
            "converged": self.percent_converged,
            **self.accuracy(),
            "map_correlation": self.stacked("map_correlation").mean(axis=0) if has_maps else np.nan,
            "selectivity_rmse": np.sqrt(((estimated - true) ** 2).mean(axis=(0, 1)))
            if self.converged
            else np.nan,
        }
        return pd.DataFrame(columns)


def run_scenarios(
    study: Study, name: str, scenarios: Mapping[str, Scenario], standard_errors: str, estimator: str
) -> list[Outcome]:
    choice(standard_errors, "standard_errors", ("exact", "probed", "approximate"))
    estimator = choice(estimator, "estimator", ESTIMATORS)
    chosen = {label: replace(each, estimator=estimator) for label, each in study.choose(scenarios).items()}
    pilots = dict(scenario.pilot for scenario in chosen.values() if scenario.is_piloted)
    piloted = replace(study, replicates=1, scenarios=()).run(name, pilot, pilots)
    plans = {
        label: Plan(
            scenario,
            standard_errors if scenario.is_spatial else "exact",
            piloted[scenario.pilot[0]][0].values if scenario.is_piloted else {},
        )
        for label, scenario in chosen.items()
    }
    return [
        Outcome(
            label, chosen[label], plans[label].standard_errors, chosen[label].setting(study.seed), records
        )
        for label, records in replace(study, scenarios=()).run(name, trial, plans).items()
    ]


def median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else np.nan

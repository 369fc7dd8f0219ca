"""The ways of fitting a simulated sample. docs/experiments.md sets them side by side."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from stssm.size_structured.inputs import Biology, Catch, Process, SizeStructured, Survey
from stssm.space import Mesh

ESTIMATORS = ("published", "default", "tuned", "two-scale")
Settings = dict[str, Any]


@dataclass(frozen=True)
class Estimator:
    """The settings that differ from the defaults, by the section of a model file."""

    interpolation: str = "linear"
    survey: Settings = field(default_factory=dict)
    catch: Settings = field(default_factory=dict)  # for the spatial model only
    biology: Settings = field(default_factory=dict)
    process: Settings = field(default_factory=dict)
    fit: Settings = field(default_factory=dict)

    def model(
        self, kind: str, tows: pd.DataFrame, catch: pd.DataFrame, mesh: Mesh, biology: Biology, moves: bool
    ) -> SizeStructured:
        return SizeStructured(
            survey=Survey(tows, **self.survey),
            catch=Catch(catch, **({} if kind.startswith("implicit") else self.catch)),
            mesh=mesh,
            biology=replace(biology, **self.biology),
            process=Process(movement=moves, **self.process),
            kind=kind,
            **self.fit,
        )


_PUBLISHED = Estimator(
    "nearest",
    survey={"family": "lognormal"},
    catch={"log_sd": 0.3},
    process={"recruitment": "published"},
    fit={"penalties": False},
)


def _tuned(species: str) -> Estimator:
    process, shared = {"covariance": "ar1", "boundary": "reflecting"}, Settings(log_sd_initial=1)
    fit, survey = {"reml": True, "shared": shared}, {"family": "gamma"}
    if species == "shrimp":
        return Estimator("linear", survey, {"log_sd": 0.07}, {}, process, fit)
    biology: Settings = {}
    shared |= {"log_dispersion": 1, "log_sd_process": [1, 2, 2, 2] + [2] * (species == "crab")}
    if species == "crab":
        process |= {"covariance": "diagonal", "maturity": "tracked"}
        biology = {"mortality_log_sd": 0.2, "mortality_by": "year"}
    return Estimator("nearest", survey, {"local_selectivity": False}, biology, process, fit)


def estimator_of(name: str, species: str) -> Estimator:
    if name == "published":
        return replace(_PUBLISHED, biology={"maturity_states": False}) if species == "crab" else _PUBLISHED
    return _tuned(species) if name == "tuned" else Estimator()

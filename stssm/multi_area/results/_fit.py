"""A fitted multi-area model."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io import store
from stssm.io.store import Group
from stssm.io.tables import build
from stssm.io.text import write_csv, write_json
from stssm.multi_area.inputs._model import Model
from stssm.multi_area.inputs._options import Movement, Penalties, Recruitment, ReferencePoints
from stssm.multi_area.inputs._problem import Gears, Problem, Surveys, TagData
from stssm.multi_area.population._system import System
from stssm.multi_area.results._reference import reference_points, system_at

if TYPE_CHECKING:
    from xarray import Dataset

_CLASSES = (Problem, Gears, Surveys, TagData, Movement, Recruitment, Penalties, ReferencePoints)
SERIES = ("spawning_biomass", "biomass", "recruitment", "harvest_rate")
_INTERVAL = ("estimate", "se", "low", "high")


def _result(name: str, meaning: str) -> Any:
    def get(fit: Fit) -> Dataset:
        if name not in fit._groups:
            raise AttributeError(f"This model has no {name}.")
        return fit._groups[name].to_xarray()

    return property(get, doc=meaning)


class Fit:
    """Results are xarray datasets of `estimate`, `se` and a 95% interval, `low` and `high`.

    Those of data hold `observed` and `expected`. If the fit did not converge, the uncertainty is NaN.
    """

    kind = Model.kind
    abundance = _result("abundance", "Numbers by year, area and age, after movement.")
    spawning_biomass = _result("spawning_biomass", 'By year and area; the last area, "system", is the total.')
    biomass = _result("biomass", "Of all ages, by year and area.")
    recruitment = _result("recruitment", "By year and area, before movement.")
    fishing_mortality = _result("fishing_mortality", "Fully selected, by year, area and fleet.")
    harvest_rate = _result("harvest_rate", "Catch over biomass, by year and area.")
    movement = _result(
        "movement", "The share that moves; periods and age groups go by their first year and age."
    )
    fleet_selectivity = _result("fleet_selectivity", "By area, fleet and age.")
    survey_selectivity = _result("survey_selectivity", "By area, survey and age.")
    parameters = _result("parameters", "Mean recruits, catchabilities, tag rates and standard deviations.")
    catch = _result("catch", "The fit to the catches.")
    index = _result("index", "The fit to the survey indices.")
    catch_ages = _result("catch_ages", "The fit to the ages of the catches.")
    survey_ages = _result("survey_ages", "The fit to the ages of the surveys.")
    recaptures = _result("recaptures", "The fit to the tag returns, summed over ages.")

    def __init__(self, problem: Problem, settings: ReferencePoints, groups: Mapping[str, Group]) -> None:
        self._problem, self._settings, self._groups = problem, settings, dict(groups)
        verdict = groups["verdict"].attrs
        self.converged, self.message = bool(verdict["converged"]), str(verdict["message"])
        self.objective, self.max_gradient = float(verdict["objective"]), float(verdict["max_gradient"])
        self.positive_definite = (
            None if verdict["positive_definite"] < 0 else bool(verdict["positive_definite"])
        )
        self.standard_errors = str(verdict["standard_errors"])
        self.notes: tuple[str, ...] = tuple(verdict["notes"].splitlines())
        self.warnings: tuple[str, ...] = tuple(verdict["warnings"].splitlines())

    def __repr__(self) -> str:
        return f"<multi-area fit: {self.message}>"

    def reference_points(self, **changes: Any) -> Dataset:
        """By point, area and quantity. `changes` replace keys of the model's `ReferencePoints`."""
        settings = self._changed(changes)
        if settings == self._settings and "reference_points" in self._groups:
            return self._groups["reference_points"].to_xarray()
        return reference_points(self._problem, self._groups["draws"], settings).to_xarray()

    def system(self, *, steepness: float | None = None, recent_years: int | None = None) -> System:
        """The stock as estimated, for projections and for other reference points."""
        changes = {"steepness": steepness, "recent_years": recent_years}
        settings = self._changed({key: value for key, value in changes.items() if value is not None})
        return system_at(self._problem, self._groups["draws"], 0, settings)

    def summary(self) -> dict[str, Any]:
        """The verdict, the model and its parameters, as in summary.json."""
        verdict = (
            "converged",
            "message",
            "objective",
            "max_gradient",
            "positive_definite",
            "standard_errors",
        )
        parameters = self._groups["parameters"]
        return {
            "model": self.kind,
            **{name: getattr(self, name) for name in (*verdict, "warnings", "notes")},
            "description": self._problem.facts(),
            "parameters": {
                str(name): {column: float(parameters[column][at]) for column in _INTERVAL}
                for at, name in enumerate(parameters["parameter"])
            },
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `stssm.open_fit` reads."""
        store.write(path, self.kind, self._groups | {"model": store.pack((self._problem, self._settings))})

    def report(self, path: str | os.PathLike[str], *, title: str = "Multi-area assessment") -> None:
        from stssm.multi_area.results._report import report

        report(self, title).write(path)

    def write(self, folder: str | os.PathLike[str], *, title: str = "Multi-area assessment") -> None:
        """Write the saved fit, the report, summary.json and the main results as CSV files."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.save(folder / "fit.nc")
        write_json(folder / "summary.json", self.summary())
        for name in ("abundance", "fishing_mortality", "movement", "reference_points"):
            if name in self._groups:
                write_csv(folder / f"{name}.csv", long_form(self._groups[name]))
            else:
                (folder / f"{name}.csv").unlink(missing_ok=True)  # an earlier fit's
        series = [long_form(self._groups[name]) for name in SERIES]
        columns = {name: np.concatenate([each[name] for each in series]) for name in series[0]}
        write_csv(folder / "series.csv", {"quantity": np.repeat(SERIES, len(series[0]["year"])), **columns})
        self.report(folder / "report.html", title=title)

    def _changed(self, changes: Mapping[str, Any]) -> ReferencePoints:
        if not self.converged:
            raise InputError(f"Reference points need a fit that converged. {self.message}")
        return build(ReferencePoints, vars(self._settings) | dict(changes), "reference_points")


def long_form(group: Group) -> dict[str, np.ndarray]:
    """One row for each element of `estimate`: its labels, then every array over those axes or the first."""
    axes = group.arrays["estimate"][0]
    places = dict(zip(axes, np.indices(group["estimate"].shape).reshape(len(axes), -1), strict=True))
    names = [*axes, *(name for name in group.arrays if name not in axes)]
    return {name: group[name][tuple(places[axis] for axis in group.arrays[name][0])] for name in names}


def fit(
    model: Model,
    *,
    standard_errors: str = "exact",
    max_steps: int = 300,
    progress: Callable[[str], None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Fit:
    from stssm.multi_area.likelihood._estimate import solve
    from stssm.multi_area.results._assemble import assemble

    say, problem = progress or (lambda line: None), model._problem
    say("compiling, and searching from the data's own starting values")
    solution = solve(
        problem,
        standard_errors=standard_errors,
        max_steps=max_steps,
        progress=progress,
        checkpoint=checkpoint,
    )
    groups = assemble(solution, model.notes)
    if solution.optimum.converged:
        say("reference points")
        groups |= _with_reference_points(problem, groups, model._reference_points)
    return Fit(problem, model._reference_points, groups)


def open_fit(path: str | os.PathLike[str]) -> Fit:
    _, groups = store.read(path, [Model.kind])
    problem, settings = store.unpack(groups.pop("model"), _CLASSES)
    return Fit(problem, settings, groups)


def _with_reference_points(problem: Problem, groups: dict[str, Group], settings: ReferencePoints) -> dict:
    """A fit is kept even if its reference points cannot be had."""
    verdict, found = groups["verdict"], {}
    warnings = verdict.attrs["warnings"].splitlines()
    try:
        points = found["reference_points"] = reference_points(problem, groups["draws"], settings)
        warnings += [
            f"No steady F up to 5 attains {name}; the nearest is reported. Do not use it for advice."
            for name in points["point"][~points["attained"]]
        ]
    except InputError as error:
        warnings.append(f"There are no reference points. {error}")
    return found | {"verdict": replace(verdict, attrs={**verdict.attrs, "warnings": "\n".join(warnings)})}

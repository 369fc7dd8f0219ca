"""A fitted multi-area model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from stssm._base.errors import InputError
from stssm.assessment import (
    BaseFit,
    Check,
    Groups,
    Progress,
    checks_group,
    convergence_checks,
    judged,
    long_form,
    result,
    series,
)
from stssm.io import store
from stssm.io.store import Group
from stssm.io.tables import build, listing
from stssm.multi_area.inputs._model import Model
from stssm.multi_area.inputs._options import Movement, Penalties, Recruitment, ReferencePoints
from stssm.multi_area.inputs._problem import Gears, Problem, Surveys, TagData
from stssm.multi_area.population._system import System
from stssm.multi_area.results._checks import SIMPLER
from stssm.multi_area.results._reference import reference_points, system_at
from stssm.multi_area.results._report import report

if TYPE_CHECKING:
    from xarray import Dataset

    from stssm.management import Advice
    from stssm.plots import Page

_CLASSES = (Problem, Gears, Surveys, TagData, Movement, Recruitment, Penalties, ReferencePoints)
SERIES = ("spawning_biomass", "biomass", "recruitment", "harvest_rate")
_TITLE = "Multi-area assessment"


class Fit(BaseFit):
    """A fitted multi-area model. It never changes: each result is a fresh xarray Dataset.

    Results hold `estimate`, `se` and a 95% interval from `low` to `high`. Those of data hold `observed` and
    `expected`.
    """

    __slots__ = ("_problem", "_settings")

    abundance = result("abundance", "Numbers by year, area and age, after movement.")
    spawning_biomass = result("spawning_biomass", 'By year and area; the last area, "system", is the total.')
    biomass = result("biomass", "Of all ages, by year and area.")
    recruitment = result("recruitment", "By year and area, before movement.")
    fishing_mortality = result("fishing_mortality", "Fully selected, by year, area and fleet.")
    harvest_rate = result("harvest_rate", "Catch over biomass, by year and area.")
    movement = result(
        "movement", "The share that moves; periods and age groups go by their first year and age.", "movement"
    )
    fleet_selectivity = result("fleet_selectivity", "By area, fleet and age.")
    survey_selectivity = result("survey_selectivity", "By area, survey and age.")
    parameters = BaseFit.natural_parameters
    catch = result("catch", "The fit to the catches.")
    index = result("index", "The fit to the survey indices.")
    catch_ages = result("catch_ages", "The fit to the ages of the catches.")
    survey_ages = result("survey_ages", "The fit to the ages of the surveys.")
    recaptures = result("recaptures", "The fit to the tag returns, summed over ages.", "tags")

    def __init__(self, problem: Problem, settings: ReferencePoints, groups: Groups) -> None:
        self._problem, self._settings, self._groups = problem, settings, dict(groups)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._groups["summary"].attrs["notes"].splitlines())

    def __repr__(self) -> str:
        return f"<multi-area fit: {self.message}>"

    def reference_points(self, **changes: Any) -> Dataset:
        """MSY and targets by point, area and quantity. `changes` replace keys of `ReferencePoints`."""
        settings = self._changed(changes)
        if settings == self._settings and "reference_points" in self._groups:
            return self._dataset(self._groups["reference_points"])
        return self._dataset(reference_points(self._problem, self._groups["draws"], settings))

    def system(self, *, steepness: float | None = None, recent_years: int | None = None) -> System:
        """The stock as estimated, for projections and for other reference points."""
        changes = {"steepness": steepness, "recent_years": recent_years}
        settings = self._changed({key: value for key, value in changes.items() if value is not None})
        return system_at(self._problem, self._groups["draws"], 0, settings)

    def advise(self, settings: Any = None, *, progress: Progress = None, **keys: Any) -> Advice:
        """Reference points and a table of catch options. `settings` is an advice file; `keys` override it."""
        from stssm.multi_area.results._advice import advice_from

        return advice_from(self, settings, keys, progress)

    def summary(self) -> dict[str, Any]:
        content = super().summary()
        return content | {"description": self._problem.facts(), "parameters": content["natural_parameters"]}

    def _model_group(self) -> Group:
        return store.pack((self._problem, self._settings))

    def _page(self, title: str | None) -> Page:
        return report(self._problem, self._groups, title or _TITLE)

    def _tables(self) -> dict[str, Any]:
        groups, names = self._groups, ("abundance", "fishing_mortality", "movement", "reference_points")
        tables = {f"{name}.csv": long_form(groups[name]) if name in groups else None for name in names}
        return tables | {"series.csv": series(groups, SERIES)}

    def _changed(self, changes: Mapping[str, Any]) -> ReferencePoints:
        if not self.converged:
            raise InputError(f"Reference points need a fit that converged. {self.message}")
        return build(ReferencePoints, vars(self._settings) | dict(changes), "reference_points")


def fit(model: Model, *, progress: Progress = None, **options: Any) -> Fit:
    from stssm.multi_area.likelihood import solve
    from stssm.multi_area.results._assemble import assemble

    say, problem, settings = progress or (lambda line: None), model._problem, model._reference_points
    say("compiling, and searching from the data's own starting values")
    solution = solve(problem, progress=progress, **options)
    groups = assemble(solution, model.notes)
    if solution.optimum.converged:
        say("reference points")
        remedy = "The nearest is reported. Do not use it for advice."
        try:  # a fit is kept even if its reference points cannot be had
            points = groups["reference_points"] = reference_points(problem, groups["draws"], settings)
            missed = listing(points["point"][~points["attained"]]) if not points["attained"].all() else ""
            fault = missed and f"No steady F up to 5 attains {missed}."
        except InputError as error:
            fault, remedy = "There are no reference points.", str(error)
        check = judged("reference points", "Each is attained.", fault, remedy)
        groups["checks"] = checks_group([check], groups["checks"])
    return Fit(problem, settings, groups)


def restore(groups: dict[str, Group], dynamics: Any) -> Fit:
    if dynamics is not None:
        raise InputError("A multi-area fit has built-in dynamics. Leave out `dynamics`.")
    problem, settings = store.unpack(groups.pop("model"), _CLASSES)
    return Fit(problem, settings, _from_format_1(groups) if "verdict" in groups else groups)


def _from_format_1(groups: dict[str, Group]) -> dict[str, Group]:
    """The groups with a summary and checks, in place of format 1's "verdict" and its list of warnings."""
    facts = dict(groups.pop("verdict").attrs)
    hessian = ("not positive definite", "positive definite", "not computed")[facts.pop("positive_definite")]
    warnings = enumerate(facts.pop("warnings").splitlines(), 1)
    summary = Group({}, facts | {"model": Model.kind, "hessian": hessian, "stssm_version": "0.1.0"})
    checks = list(convergence_checks(summary, (), SIMPLER))
    checks += [Check(f"warning {number}", "warning", text) for number, text in warnings]
    groups["natural_parameters"] = groups.pop("parameters")
    return groups | {"summary": summary, "checks": checks_group(checks)}

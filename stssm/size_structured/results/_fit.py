"""A fitted size-structured model."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io import store
from stssm.io.store import Group
from stssm.io.tables import flag, whole_number
from stssm.laplace._inference.posterior import Posterior
from stssm.size_structured.inputs import Stock, stock_to_group
from stssm.size_structured.population import Population
from stssm.size_structured.results import _validation
from stssm.size_structured.results._assemble import numerics
from stssm.size_structured.results._density import point_densities
from stssm.size_structured.results._observed import survey_residuals
from stssm.size_structured.results._report import build_report
from stssm.size_structured.results._selection import select_animals, select_areas
from stssm.size_structured.results._solve import restore
from stssm.size_structured.results._tables import write_tables
from stssm.size_structured.results._totals import distribution_of, sum_states, totals_in_areas

if TYPE_CHECKING:
    from xarray import Dataset

Progress = Callable[[str], None] | None
_NEEDS_CATCH, _NEEDS_SPACE = "a catch", "a spatiotemporal model"


def _result(name: str, meaning: str, needs: str = "") -> Any:
    def get(fit: Fit) -> Dataset:
        if name not in fit._groups:
            raise InputError(f"This fit has no {name.replace('_', ' ')}. That needs {needs}.")
        return fit._dataset(fit._groups[name])

    return property(get, doc=meaning)


def _fact(name: str, meaning: str, kind: type = str) -> Any:
    return property(lambda fit: kind(fit._groups["summary"].attrs[name]), doc=meaning)


class Fit:
    """What `stssm.fit` and `stssm.open_fit` return. It never changes: each result is a fresh xarray Dataset.

    Results hold `estimate` and `se`, and totals of the stock also `corrected`, the bias-corrected estimate.
    Standard errors are NaN if the fit did not converge, or if none were asked for.
    """

    __slots__ = ("_groups", "_live", "_stock")

    def __init__(
        self, stock: Stock, groups: Mapping[str, Group], population: Population | None = None
    ) -> None:
        self._stock, self._groups, self._live = stock, dict(groups), population

    kind = _fact("model", "The kind of model.")
    converged = _fact(
        "converged", "Whether the gradient is small and the Hessian, if computed, is sound.", bool
    )
    message = _fact("message", "Why the fit counts as converged, or not.")
    objective = _fact("objective", "The negative log marginal likelihood, with any priors.", float)
    max_gradient = _fact("max_gradient", "The largest absolute gradient of the objective.", float)
    steps = _fact("steps", "The number of steps that the optimiser took.", int)
    standard_errors = _fact(
        "standard_errors", 'What `se` holds everywhere: "exact", "approximate" or "none".'
    )

    parameters = _result("parameters", "The fixed effects, on the scale on which they were estimated.")
    natural_parameters = _result("natural_parameters", "Parameters in the user's units, with 95% intervals.")
    checks = _result("checks", "Named checks: their `status`, `finding` and `remedy`.")
    abundance = _result("abundance", "Numbers at the start of the year, by year and size class.")
    total_abundance = _result("total_abundance", "Numbers at the start of the year.")
    biomass = _result("biomass", "Weight of the stock in kg.", "biology.weight")
    spawning_biomass = _result(
        "spawning_biomass", "Mature weight in kg.", "biology.weight and biology.maturity"
    )
    recruitment = _result("recruitment", "Numbers recruited, by year.")
    survey_totals = _result("survey_totals", "Predicted and observed survey totals, by year and category.")
    catchability = _result("catchability", "The survey's catchability, by size class.")
    natural_mortality = _result("natural_mortality", "Natural mortality, by year and size class.")
    catch = _result("catch", "Predicted landings in numbers, by year and size class.", _NEEDS_CATCH)
    catch_weight = _result("catch_weight", "Predicted landings in kg.", "a catch and biology.weight")
    discards = _result("discards", "Predicted discards, dead or alive, in numbers.", "a catch with discards")
    catch_fit = _result("catch_fit", "Each reported catch and its prediction.", f"a catch and {_NEEDS_SPACE}")
    fishing_mortality = _result("fishing_mortality", "Stock-level F: the largest at any size.", _NEEDS_CATCH)
    fishing_mortality_at_size = _result("fishing_mortality_at_size", "Stock-level F at size.", _NEEDS_CATCH)
    selectivity = _result("selectivity", "Stock-level F at size over the year's largest.", _NEEDS_CATCH)
    centre_of_gravity = _result("centre_of_gravity", "The mean position of the animals.", _NEEDS_SPACE)
    area_occupied = _result("area_occupied", "The effective area occupied, in km2.", _NEEDS_SPACE)
    knots = _result("knots", "Density, recruits and fishing mortality at the knots.", _NEEDS_SPACE)

    @property
    def positive_definite(self) -> bool | None:
        """Whether the exact Hessian is; None if it was not computed."""
        hessian = self._groups["summary"].attrs["hessian"]
        return None if hessian == "not computed" else hessian == "positive definite"

    @property
    def estimate(self) -> dict[str, np.ndarray]:
        """Every parameter and random effect by the likelihood's own name."""
        return self._optimum["estimate"]

    @property
    def se(self) -> dict[str, np.ndarray]:
        """The standard errors of `estimate`."""
        return self._optimum["se"]

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the fixed effects, in the order of `parameters`."""
        return self._optimum["covariance"]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was merged, filled in or assumed when the data were read."""
        return self._stock.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """The checks that did not pass, each with its remedy, and any refits that did not converge."""
        checks = self._groups["checks"]
        rows = zip(*(checks[field] for field in ("check", "status", "finding", "remedy")), strict=True)
        found = [
            f"{name}: {finding} {remedy}" for name, status, finding, remedy in rows if status != "passed"
        ]
        for name in ("retrospective", "cross_validation"):
            if name in self._groups and not (converged := self._groups[name]["converged"]).all():
                found.append(f"{name.replace('_', '-')}: {(~converged).sum()} of the fits did not converge.")
        return tuple(found)

    def totals(self, *, area: Any = None, surveyed: bool = False, **animals: Any) -> Dataset:
        """Totals by year, in the whole domain or in `area`: a name, an outline, or a list or dict of them.

        The animals are chosen by `sizes=(smallest, largest)`, `sex` and `maturity`, split by `by` (any of
        "size", "sex" and "maturity") and counted as `measure` ("numbers", "biomass" or "spawning biomass").
        `surveyed` applies the survey's catchability.
        """
        selection, surveyed = select_animals(self._stock.life, animals), flag(surveyed, "surveyed")
        if area is None:
            return self._dataset(sum_states(self._groups["states"], selection, surveyed))
        areas = select_areas(self._stock.mesh, area)
        totals = self._ask(totals_in_areas, selection, areas, surveyed)
        return totals if isinstance(area, Mapping) or _are_names(area) else totals.squeeze("area", drop=True)

    def density(
        self, grid: Any = None, *, by: Any = "size", surveyed: bool = False, **animals: Any
    ) -> Dataset:
        """Densities per km2 at the rows of a table with lon and lat, or x and y; the rest is as in `totals`.

        Without `grid`, the points are the cells that the mesh was built over, or else its knots.
        """
        mesh, selection = self._stock.mesh, select_animals(self._stock.life, {"by": by, **animals})
        positions = mesh.domain if grid is None else mesh.positions(grid)
        return self._ask(point_densities, selection, positions, flag(surveyed, "surveyed"))

    def distribution(self, **animals: Any) -> Dataset:
        """The centre of gravity and the area occupied of the animals chosen as in `totals`."""
        if "by" in animals:
            raise InputError(
                "A distribution is of one set of animals. Leave out `by`, and ask once for each."
            )
        return self._ask(distribution_of, select_animals(self._stock.life, animals))

    def residuals(self, *, seed: int = 0) -> Dataset:
        """Each survey row with its prediction and randomised quantile residual."""
        seed = whole_number(seed, "seed", minimum=0)
        if seed == 0 and "residuals" in self._groups:
            return self._dataset(self._groups["residuals"])
        population = self._population()
        with numerics():
            return self._dataset(
                survey_residuals(self._stock, population, Posterior(population.optimum), seed)
            )

    def retrospective(self, *, peels: int = 5, progress: Progress = None) -> Dataset:
        """Refits without the last 1 to `peels` years, and Mohn's rho."""
        peels = _validation.checked_peels(self._stock, peels)
        return self.validated(peels=peels, progress=progress)._groups["retrospective"].to_xarray()

    def cross_validate(self, *, folds: int = 5, seed: int = 0, progress: Progress = None) -> Dataset:
        """The log predictive density of each survey row from a fit without its fold, and a baseline's."""
        folds = _validation.checked_folds(self._stock, self.kind, folds)
        return self._dataset(
            self.validated(folds=folds, seed=seed, progress=progress)._groups["cross_validation"]
        )

    def validated(self, *, peels: int = 0, folds: int = 0, seed: int = 0, progress: Progress = None) -> Fit:
        """A fit that also holds retrospective runs and cross-validation, in its report and saved file too."""
        stock, groups, seed = self._stock, dict(self._groups), whole_number(seed, "seed", minimum=0)
        peels = peels and _validation.checked_peels(stock, peels)
        folds = folds and _validation.checked_folds(stock, self.kind, folds)
        runs, scores = groups.get("retrospective"), groups.get("cross_validation")
        if peels and (runs is None or len(runs["peel"]) != peels + 1):
            groups["retrospective"] = _validation.retrospective(stock, groups, self.estimate, peels, progress)
        if folds and (scores is None or (len(scores["fold"]), scores.attrs["seed"]) != (folds, seed)):
            groups["cross_validation"] = _validation.cross_validation(
                stock, self.estimate, folds, seed, progress
            )
        return Fit(stock, groups, self._live)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, the settings and all results to one netCDF file, for `stssm.open_fit`."""
        store.write(path, self.kind, {**self._groups, "model": stock_to_group(self._stock)})

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write a self-contained HTML report."""
        if not Path(path).parent.is_dir() or Path(path).is_dir():
            raise InputError(f"Cannot write the report to {path}. Name a file in a folder that exists.")
        with np.errstate(all="ignore"):
            build_report(self._stock, self._groups, title).write(path)

    def write(self, folder: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write fit.nc, report.html, abundance.csv, series.csv and summary.json, as `stssm fit` does."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        # The summary comes last, so that it never vouches for files from another run.
        (folder / "summary.json").unlink(missing_ok=True)
        self.save(folder / "fit.nc")
        self.report(folder / "report.html", title=title)
        write_tables(folder, self._stock, self._groups)

    def __repr__(self) -> str:
        years, verdict = self._stock.years, "converged" if self.converged else "NOT CONVERGED"
        return (
            f"Fit({self.kind}, {years[0]}-{years[-1]}, {verdict}, objective {self.objective:.4f}, "
            f"standard errors: {self.standard_errors})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Between processes the results travel, and the compiled likelihood stays behind."""
        return Fit, (self._stock, self._groups)

    @property
    def _optimum(self) -> dict[str, Any]:
        return store.unpack(self._groups["optimum"], ())

    def _population(self) -> Population:
        if self.kind != "spatiotemporal":
            raise InputError(f"The {self.kind} model has one area only. This needs {_NEEDS_SPACE}.")
        if self._live is None:
            self._live = restore(self._stock, self.estimate, self.covariance, self.objective)
        return self._live

    def _ask(self, question: Callable[..., Group], *details: Any) -> Dataset:
        population = self._population()
        with numerics():
            return self._dataset(question(self._stock, population, *details))

    def _dataset(self, group: Group) -> Dataset:
        """With labels in place of the indices that keep a saved file small, and the kind of its errors."""
        dataset, stock = group.to_xarray(), self._stock
        regions = () if stock.catch is None else stock.catch.region_label
        for name, labels in (("category", stock.survey.category_label), ("region", regions)):
            if f"{name}_index" in group:
                by_row = np.array(labels)[group[f"{name}_index"]]
                dataset = dataset.drop_vars(f"{name}_index").assign_coords({name: ("row", by_row)})
        return dataset.assign_attrs(fit_converged=int(self.converged), standard_errors=self.standard_errors)


def _are_names(area: Any) -> bool:
    return isinstance(area, list | tuple) and all(isinstance(name, str) for name in area)

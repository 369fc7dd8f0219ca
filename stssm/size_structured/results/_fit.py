"""A fitted size-structured model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm._base.errors import InputError
from stssm._base.threads import numerics
from stssm.assessment import BaseFit, Groups, Progress, long_form, result, series
from stssm.io.store import Group
from stssm.io.tables import build, flag, read_table, whole_number
from stssm.size_structured.inputs import SizeStructured, Stock, stock_from_group, stock_to_group
from stssm.size_structured.population import Population
from stssm.size_structured.results import _validation
from stssm.size_structured.results._assemble import assemble
from stssm.size_structured.results._density import point_densities
from stssm.size_structured.results._hindcast import forecast_table, plan_hindcast, skill
from stssm.size_structured.results._hindcast import hindcast as run_hindcast
from stssm.size_structured.results._observed import region_labels
from stssm.size_structured.results._parameters import with_aliases
from stssm.size_structured.results._projection import projection, require_forecasts
from stssm.size_structured.results._report import build_report
from stssm.size_structured.results._residuals import survey_of, survey_residuals
from stssm.size_structured.results._selection import select_animals, select_areas
from stssm.size_structured.results._solve import restored, solve
from stssm.size_structured.results._totals import distribution_of, sum_states, totals_in_areas
from stssm.space import POSITION_COLUMNS

if TYPE_CHECKING:
    from xarray import Dataset

    from stssm.laplace.extend import Estimate
    from stssm.management import Advice
    from stssm.plots import Page

_NEEDS_CATCH, _NEEDS_SPACE = "a catch", "a two-scale or spatiotemporal model"
_SERIES = "total_abundance biomass spawning_biomass recruitment catch_weight fishing_mortality area_occupied"


class Fit(BaseFit):
    """A fitted size-structured model. It never changes: each result is a fresh xarray Dataset.

    Results hold `estimate`, `se` and a 95% interval from `low` to `high`. Totals of the stock also hold
    `corrected`, the bias-corrected estimate, about which their interval lies.
    """

    __slots__ = ("_live", "_stock")

    def __init__(self, stock: Stock, groups: Groups, population: Population | None = None) -> None:
        self._stock, self._groups, self._live = stock, dict(groups), population

    parameters = result("parameters", "The fixed effects, on the scale of estimation.", scale="linear")
    abundance = result("abundance", "Numbers at the start of the year, by year and size class.")
    total_abundance = result("total_abundance", "Numbers at the start of the year.")
    biomass = result("biomass", "Weight of the stock in kg.", "biology.weight")
    spawning_biomass = result(
        "spawning_biomass", "Mature weight in kg.", "biology.weight and biology.maturity"
    )
    recruitment = result("recruitment", "Numbers recruited, by year.")
    survey_totals = result("survey_totals", "Predicted and observed survey totals, by year and category.")
    catchability = result("catchability", "The survey's catchability, by size class.")
    natural_mortality = result("natural_mortality", "Natural mortality, by year and size class.")
    catch = result("catch", "Predicted landings in numbers, by year and size class.", _NEEDS_CATCH)
    catch_weight = result("catch_weight", "Predicted landings in kg.", "a catch and biology.weight")
    discards = result("discards", "Predicted discards, dead or alive, in numbers.", "a catch with discards")
    catch_fit = result("catch_fit", "Each reported catch and its prediction.", f"a catch and {_NEEDS_SPACE}")
    fishing_mortality = result("fishing_mortality", "Stock-level F: the largest at any size.", _NEEDS_CATCH)
    fishing_mortality_at_size = result("fishing_mortality_at_size", "Stock-level F at size.", _NEEDS_CATCH)
    selectivity = result(
        "selectivity", "Stock-level F at size over the year's largest.", _NEEDS_CATCH, "logit"
    )
    centre_of_gravity = result("centre_of_gravity", "The mean position of the stock.", _NEEDS_SPACE, "linear")
    area_occupied = result("area_occupied", "The effective area occupied, in km2.", _NEEDS_SPACE)
    knots = result("knots", "Density, recruits and fishing mortality at the knots.", _NEEDS_SPACE)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the fixed effects, in the order of `parameters`."""
        return self._optimum["covariance"]

    @property
    def notes(self) -> tuple[str, ...]:
        return self._stock.notes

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

        Without `grid`, the points are the cells that the mesh was built over, or else its knots. With a
        column `year`, each row gets the density of its own year.
        """
        mesh, selection = self._stock.mesh, select_animals(self._stock.life, {"by": by, **animals})
        table = None if grid is None else read_table(grid, "positions", expect=(*POSITION_COLUMNS, "year"))
        positions, surveyed = (
            mesh.domain if table is None else mesh.positions(table),
            flag(surveyed, "surveyed"),
        )
        if table is None or not table.has("year"):
            return self._ask(point_densities, selection, positions, surveyed)
        first, last = self._stock.years[[0, -1]]
        year = table.integers("year", minimum=first, maximum=last) - first
        places, place = np.unique(positions, axis=0, return_inverse=True)
        return self._ask(point_densities, selection, places, surveyed).isel(
            year=("point", year), point=("point", place)
        )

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
            return self._dataset(survey_residuals(self._stock, population, seed))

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

    def project(
        self, years: int = 3, *, draws: int = 1000, seed: int = 0, catch: Any = None, fishing: Any = None
    ) -> Dataset:
        """Joint draws of `abundance` and `survey`, by (draw, year, size), in the years after the last fitted.

        `catch` (landings in kg, or in numbers without weights) or `fishing` (F) is one number, or one for
        each fishery from the last fitted year's on. With neither, that year has its reported catch, and the
        others the recent mean F. `survey` is what a survey of the whole domain would find, with its errors.
        """
        return projection(self, years, draws, seed, catch, fishing).to_xarray()

    def hindcast(
        self,
        *,
        origins: Any = None,
        horizon: int = 3,
        groups: Any = None,
        seed: int = 0,
        progress: Progress = None,
    ) -> Dataset:
        """Refits up to each origin, and their forecasts scored against the surveys that followed.

        `origins` are years, or how many of the latest (by default 5). `groups` are the lower edges of size
        groups (by default four). The attributes hold the pooled scores.
        """
        settings = {"origins": origins, "horizon": horizon, "groups": groups}
        return self.validated(hindcast=settings, seed=seed, progress=progress)._groups["hindcast"].to_xarray()

    def validated(
        self,
        *,
        peels: int = 0,
        folds: int = 0,
        hindcast: bool | Mapping[str, Any] = False,
        seed: int = 0,
        progress: Progress = None,
    ) -> Fit:
        """A fit that also holds retrospective runs, cross-validation and hindcasts, in its report and file.

        `hindcast` is True, or a dict with the `origins`, `horizon` or `groups` of `Fit.hindcast`.
        """
        stock, groups, seed = self._stock, dict(self._groups), whole_number(seed, "seed", minimum=0)
        peels = peels and _validation.checked_peels(stock, peels)
        folds = folds and _validation.checked_folds(stock, self.kind, folds)
        if isinstance(hindcast, Mapping) or flag(hindcast, "hindcast"):
            require_forecasts(self.kind)
            settings = {"seed": seed, **(hindcast if isinstance(hindcast, Mapping) else {})}
            plan = build(partial(plan_hindcast, stock), settings, "hindcast")
            if not ("hindcast" in groups and plan.made(groups["hindcast"])):
                groups["hindcast"] = run_hindcast(stock, self.kind, plan, progress)
        runs, scores = groups.get("retrospective"), groups.get("cross_validation")
        if peels and (runs is None or len(runs["peel"]) != peels + 1):
            groups["retrospective"] = _validation.retrospective(stock, groups, self.estimate, peels, progress)
        if folds and (scores is None or (len(scores["fold"]), scores.attrs["seed"]) != (folds, seed)):
            groups["cross_validation"] = _validation.cross_validation(
                stock, self.kind, self.estimate, folds, seed, progress
            )
        return Fit(stock, groups, self._live)

    def advise(self, settings: Any = None, *, progress: Progress = None, **keys: Any) -> Advice:
        """Reference points and a table of catch options. `settings` is an advice file; `keys` override it."""
        from stssm.size_structured.results._advice import advice_from

        return advice_from(self, settings, keys, progress)

    def summary(self) -> dict[str, Any]:
        estimate, se = self.estimate, self.se
        names = with_aliases(self.kind, dict.fromkeys(self._groups["parameters"]["name"].tolist()))
        content = super().summary()
        content["parameters"] = {name: {"estimate": estimate[name], "se": se[name]} for name in names}
        if runs := self._groups.get("retrospective"):
            rho = dict(zip(runs["quantity"], runs["mohns_rho"], strict=True))
            peeled = runs["converged"][1:]
            content["retrospective"] = {"peels": len(peeled), "converged": peeled, "mohns_rho": rho}
        if scores := self._groups.get("cross_validation"):
            folds = scores["converged"]
            content["cross_validation"] = {"folds": len(folds), "converged": folds, **scores.attrs}
        if runs := self._groups.get("hindcast"):
            content["hindcast"] = {"origins": runs["origin"], "converged": runs["converged"], **skill(runs)}
        return content

    def __repr__(self) -> str:
        years, verdict = self._stock.years, "converged" if self.converged else "NOT CONVERGED"
        return (
            f"Fit({self.kind}, {years[0]}-{years[-1]}, {verdict}, objective {self.objective:.4f}, "
            f"standard errors: {self.standard_errors})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Between processes the results travel, and the compiled likelihood stays behind."""
        return Fit, (self._stock, self._groups)

    @classmethod
    def _check_refits(cls, model: Any, *, peels: int, folds: int) -> None:
        if peels:
            _validation.checked_peels(model.stock, peels)
        if folds:
            _validation.checked_folds(model.stock, model.kind, folds)

    def _model_group(self) -> Group:
        return stock_to_group(self._stock)

    def _page(self, title: str | None) -> Page:
        return build_report(self._stock, self._groups, title)

    def _tables(self) -> dict[str, Any]:
        groups = self._groups
        return {
            "abundance.csv": long_form(groups["abundance"]),
            "series.csv": series(groups, _SERIES.split()),
            "hindcast.csv": forecast_table(groups["hindcast"]) if "hindcast" in groups else None,
        }

    @property
    def _optimum(self) -> dict[str, Any]:
        saved = super()._optimum
        return saved | {part: with_aliases(self.kind, saved[part]) for part in ("estimate", "se")}

    def _population(self) -> Population:
        if self.kind.startswith("implicit"):
            raise InputError(f"The {self.kind} model has one area only. This needs {_NEEDS_SPACE}.")
        self._restored()
        assert self._live is not None
        return self._live

    def _restored(self) -> Estimate:
        """The engine's estimate, for which a saved fit must rebuild its likelihood."""
        if self._live is not None:
            return self._live.optimum
        found, self._live = restored(self._stock, self.kind, self.estimate, self.covariance, self.objective)
        return found

    def _ask(self, question: Callable[..., Group], *details: Any) -> Dataset:
        population = self._population()
        with numerics():
            return self._dataset(question(self._stock, population, *details))

    def _dataset(self, group: Group, scale: str = "log") -> Dataset:
        """With labels in place of the indices that keep a saved file small."""
        dataset, stock = super()._dataset(group, scale), self._stock
        categories = survey_of(stock, group).category_label
        for name, labels in (("category", categories), ("region", region_labels(stock))):
            if f"{name}_index" in group:
                by_row = np.array(labels)[group[f"{name}_index"]]
                dataset = dataset.drop_vars(f"{name}_index").assign_coords({name: ("row", by_row)})
        return dataset.drop_vars("band", errors="ignore")


def fit(model: SizeStructured, **options: Any) -> Fit:
    population = solve(model.stock, model.kind, **options)
    return Fit(model.stock, assemble(model.stock, model.kind, population), population)


def restore(groups: dict[str, Group], dynamics: Callable[[Any, Any], Any] | None) -> Fit:
    stock = stock_from_group(groups.pop("model"))
    if dynamics is not None:
        if stock.life.custom is None:
            raise InputError("This fit has built-in dynamics. Leave out `dynamics`.")
        stock = replace(stock, life=replace(stock.life, custom=dynamics))
    return Fit(stock, groups)


def _are_names(area: Any) -> bool:
    return isinstance(area, list | tuple) and all(isinstance(name, str) for name in area)

"""One replicate of a size-structured experiment: sample the truth, fit a model, keep what is compared."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from stssm._base.threads import numerics
from stssm.replicates import Replicate
from stssm.simulation import Movement, OperatingModel, Truth, northern_shrimp, snow_crab
from stssm.simulation.shelf import shelf_stock
from stssm.size_structured.inputs import Catch, Process, SizeStructured, Survey
from stssm.size_structured.results import natural_parameters, solve, stock_totals
from stssm.space import Mesh

KNOTS = {"crab": 100, "shrimp": 50, "shelf": 20}
_PILOT_TOWS = 100
_CURVATURE = "missing_curvature"


@dataclass(frozen=True)
class Estimator:
    """How the spatiotemporal model is set up for a species. docs/experiments.md gives the reasons."""

    interpolation: str
    shared: dict[str, Any]
    covariance: str = "ar1"
    maturity: str = "estimated"
    catch_log_sd: float | None = None
    mortality_log_sd: float | None = None  # of yearly deviations


_ESTIMATORS = {
    "crab": Estimator(
        "nearest",
        {"log_sd_initial": 1, "log_dispersion": 1, "log_sd_process": [1, 2, 2, 2, 2]},
        covariance="diagonal",
        maturity="tracked",
        mortality_log_sd=0.2,
    ),
    "shrimp": Estimator("linear", {"log_sd_initial": 1}, catch_log_sd=0.07),
    "shelf": Estimator("nearest", {"log_sd_initial": 1, "log_dispersion": 1, "log_sd_process": [1, 2, 2, 2]}),
}


@dataclass(frozen=True)
class World:
    """All that sets the true population, but the study's seed."""

    species: str
    outflow: float = 0.0  # yearly rate of leaving a cell, by diffusion
    spatial: bool = True  # false: recruitment and fishing are the same everywhere


@dataclass(frozen=True)
class Scenario:
    world: World
    tows: int
    knots: int
    error: float = 0.3  # log sd of each tow and of each cell's catch
    model: str = "spatiotemporal"
    fits_movement: bool = False

    @property
    def pilot(self) -> tuple[str, Scenario]:
        """The name and design of the fit that gives starting values. Similar scenarios share one."""
        world = replace(self.world, outflow=self.world.outflow if self.world.outflow > 1 else 0.0)
        name = f"pilot {world.species}" + " control" * (not world.spatial) + " moving" * self.fits_movement
        name += " exact" * (not self.error)
        return name, Scenario(world, _PILOT_TOWS, self.knots, self.error, fits_movement=self.fits_movement)


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    standard_errors: str
    piloted: dict[str, Any]  # what `pilot` returned


@dataclass(frozen=True, eq=False)
class Setting:
    operating: OperatingModel
    truth: Truth
    mesh: Mesh

    def on_cells(self, by_knot: np.ndarray) -> np.ndarray:
        """(year, knot, ...) values as the fitted surface gives them at the cells."""
        corners, weights = self.mesh.locate(self.truth.positions_on(self.mesh))
        return np.einsum("ycj...,cj->yc...", by_knot[:, np.searchsorted(self.mesh.knots, corners)], weights)

    def map_correlation(self, by_knot: np.ndarray) -> np.ndarray:
        """By class, the mean over years of the correlation with the true log density; NaN if that is flat."""
        maps = self.on_cells(by_knot), self.truth.by_size(self.truth.density)
        first, second = (logs - logs.mean(axis=1, keepdims=True) for logs in map(np.log, maps))
        spread = first.std(axis=1) * second.std(axis=1)
        return ((first * second).mean(axis=1) / np.where(second.std(axis=1) > 1e-9, spread, np.nan)).mean(
            axis=0
        )

    def true_knot_means(self) -> np.ndarray:
        """(year, knot, size): the true density over the cells nearest to each knot."""
        truth, knots = self.truth, self.mesh.knots
        area = (self.mesh.nearest_knot(truth.positions_on(self.mesh)) == knots[:, None]) * truth.grid.area
        return area / area.sum(axis=1, keepdims=True) @ truth.by_size(truth.density)


@lru_cache(maxsize=4)
def setting(world: World, knots: int, seed: int) -> Setting:
    """The same in every replicate, so that each worker builds it once."""
    if world.species == "shrimp":
        operating = northern_shrimp()
    else:
        operating = {"crab": snow_crab, "shelf": shelf_stock}[world.species](seed=seed)
    if world.outflow:
        operating = replace(operating, movement=Movement.diffusion(world.outflow))
    if not world.spatial:
        even = np.mean(np.asarray(operating.fishing_pattern))
        operating = replace(operating, recruitment_field=None, fishing_field=None, fishing_pattern=even)
    interpolation = _ESTIMATORS[world.species].interpolation
    mesh = Mesh.from_grid(operating.grid.table(), knots=knots, interpolation=interpolation)
    return Setting(operating, operating.simulate(seed), mesh)


def sampled_model(scenario: Scenario, replicate: Replicate, purpose: str = "trial") -> SizeStructured:
    """The model of one sample. Scenarios that differ only in their model see the same data."""
    where, world = setting(scenario.world, scenario.knots, replicate.seed), scenario.world
    rng = replicate.rng(f"{purpose} {astuple(world)} {scenario.tows} {scenario.error:g}")
    survey = where.truth.survey(rng, tows=scenario.tows, dispersion=scenario.error)
    catch, estimator = (
        where.truth.catch(rng, mesh=where.mesh, log_sd=scenario.error),
        _ESTIMATORS[world.species],
    )
    biology = where.operating.biology
    if estimator.mortality_log_sd:
        biology = replace(biology, mortality_log_sd=estimator.mortality_log_sd, mortality_by="year")
    return SizeStructured(
        survey=Survey(survey, family="gamma"),
        catch=Catch(catch, log_sd=estimator.catch_log_sd if scenario.model == "spatiotemporal" else None),
        mesh=where.mesh,
        biology=biology,
        process=Process(
            covariance=estimator.covariance,
            boundary="reflecting",
            maturity=estimator.maturity,
            movement=scenario.fits_movement,
        ),
        reml=True,
        shared=estimator.shared,
        kind=scenario.model,
    )


def pilot(scenario: Scenario, replicate: Replicate) -> dict[str, Any]:
    """A fit to a sample of its own. Replicates start from its estimates, and step by its exact Hessian."""
    optimum = solve(sampled_model(scenario, replicate, "pilot").stock, scenario.model).optimum
    point, values = optimum.point, {"converged": optimum.converged}
    if optimum.converged and optimum.hessian is not None:
        values |= point.layout.unpack(point.x)
        values[_CURVATURE] = optimum.hessian.matrix - point.information
    return values


def trial(plan: Plan, replicate: Replicate) -> dict[str, Any]:
    scenario, stock = plan.scenario, sampled_model(plan.scenario, replicate).stock
    warm: dict[str, Any] = {}
    if _CURVATURE in plan.piloted:
        warm = {"start": plan.piloted, "missing_curvature": plan.piloted[_CURVATURE]}
    population = solve(stock, scenario.model, standard_errors=plan.standard_errors, **warm)
    optimum = population.optimum
    with numerics():
        totals = stock_totals(stock, population)
        parameters = natural_parameters(stock, optimum)
    values = {name: getattr(optimum, name) for name in ("converged", "message", "max_gradient", "steps")}
    values["objective"] = optimum.point.value
    values["fishing_at_size"] = totals["fishing_mortality_at_size"]["estimate"]
    values["parameter_names"] = parameters["parameter"]
    values["parameters"] = np.column_stack([parameters[column] for column in ("estimate", "low", "high")])
    for name in totals.keys() & {"abundance", "total_abundance", "spawning_biomass"}:
        values[name] = totals[name]["corrected"]
        values[f"{name}_se"] = totals[name]["se"] * values[name] / totals[name]["estimate"]
    if population.fishing is not None:
        where = setting(scenario.world, scenario.knots, replicate.seed)
        density = where.truth.by_size(population.corrected[:, stock.mesh.knots])
        values["density"] = density.astype(np.float32)
        values["fishing"] = population.fishing[:, stock.mesh.knots].astype(np.float32)
        values["map_correlation"] = where.map_correlation(density)
    return values

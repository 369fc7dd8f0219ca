"""One replicate of a size-structured experiment: sample the truth, fit a model, keep what is compared."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from stssm._base.threads import numerics
from stssm.experiments.size_structured._estimators import estimator_of
from stssm.replicates import Replicate
from stssm.simulation import Movement, OperatingModel, Truth, northern_shrimp, snow_crab
from stssm.simulation.shelf import shelf_stock
from stssm.size_structured.inputs import SizeStructured
from stssm.size_structured.results import natural_parameters, size_weights, solve, stock_totals
from stssm.space import Mesh

KNOTS = {"crab": 100, "shrimp": 50, "shelf": 20}
_PILOT_TOWS = 100
_CURVATURE = "missing_curvature"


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
    estimator: str = "tuned"

    @property
    def is_spatial(self) -> bool:
        return self.model == "spatiotemporal"

    @property
    def kind(self) -> str:
        return "two-scale" if self.is_spatial and self.estimator == "two-scale" else self.model

    @property
    def is_piloted(self) -> bool:
        """The other estimators start from each sample alone, as a user's fit does."""
        return self.is_spatial and self.estimator == "tuned"

    def setting(self, seed: int) -> Setting:
        interpolation = estimator_of(self.estimator, self.world.species).interpolation
        return setting(self.world, self.knots, interpolation, seed)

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
def setting(world: World, knots: int, interpolation: str, seed: int) -> Setting:
    """The same in every replicate, so that each worker builds it once."""
    if world.species == "shrimp":
        operating = northern_shrimp()
    else:
        operating = snow_crab(seed=seed) if world.species == "crab" else shelf_stock(seed=seed)
    if world.outflow:
        operating = replace(operating, movement=Movement.diffusion(world.outflow))
    if not world.spatial:
        even = np.mean(np.asarray(operating.fishing_pattern))
        operating = replace(operating, recruitment_field=None, fishing_field=None, fishing_pattern=even)
    mesh = Mesh.from_grid(operating.grid.table(), knots=knots, interpolation=interpolation)
    return Setting(operating, operating.simulate(seed), mesh)


def sampled_model(scenario: Scenario, replicate: Replicate, purpose: str = "trial") -> SizeStructured:
    """The model of one sample. Scenarios that differ only in their model see the same data."""
    where, world = scenario.setting(replicate.seed), scenario.world
    rng = replicate.rng(f"{purpose} {astuple(world)} {scenario.tows} {scenario.error:g}")
    survey = where.truth.survey(rng, tows=scenario.tows, dispersion=scenario.error)
    catch = where.truth.catch(rng, mesh=where.mesh, log_sd=scenario.error)
    return estimator_of(scenario.estimator, world.species).model(
        scenario.kind, survey, catch, where.mesh, where.operating.biology, scenario.fits_movement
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
    population = solve(stock, scenario.kind, standard_errors=plan.standard_errors, **warm)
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
        where = scenario.setting(replicate.seed)
        density = population.corrected[:, stock.mesh.knots] @ size_weights(stock.life).T
        values["density"] = density.astype(np.float32)
        values["fishing"] = population.fishing[:, stock.mesh.knots].astype(np.float32)
        values["map_correlation"] = where.map_correlation(density)
    return values

"""One replicate of a size-structured experiment: sample the truth, fit a model, keep what is compared."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from stssm.data import Catch, Process, SizeStructured, Survey
from stssm.simulation._movement import Movement
from stssm.simulation._operating import OperatingModel
from stssm.simulation._replicate import Replicate
from stssm.simulation._shelf import shelf_stock
from stssm.simulation._species import northern_shrimp, snow_crab
from stssm.simulation._truth import Truth
from stssm.space import Mesh

KNOTS = {"crab": 100, "shrimp": 50, "shelf": 30}


@dataclass(frozen=True)
class World:
    """With the study's seed, all that sets the true population."""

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


@dataclass(frozen=True, eq=False)
class Setting:
    operating: OperatingModel
    truth: Truth
    mesh: Mesh

    def on_cells(self, by_knot: np.ndarray) -> np.ndarray:
        """(year, knot, ...) values as the fitted surface gives them at the cells."""
        corners, weights = self.mesh.locate(self.truth.positions_on(self.mesh))
        return np.einsum("ycj...,cj->yc...", by_knot[:, np.searchsorted(self.mesh.knots, corners)], weights)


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
    return Setting(operating, operating.simulate(seed), Mesh.from_grid(operating.grid.table(), knots=knots))


def sampled_model(scenario: Scenario, replicate: Replicate) -> SizeStructured:
    """Scenarios that differ only in the model that is fitted see the same data."""
    where = setting(scenario.world, scenario.knots, replicate.seed)
    world = scenario.world
    rng = replicate.rng(
        f"{world.species} {world.outflow:g} {world.spatial} {scenario.tows} {scenario.error:g}"
    )
    survey = where.truth.survey(rng, tows=scenario.tows, dispersion=scenario.error)
    return SizeStructured(
        survey=Survey(survey, family="lognormal"),
        catch=Catch(where.truth.catch(rng, mesh=where.mesh, log_sd=scenario.error)),
        mesh=where.mesh,
        biology=where.operating.biology,
        process=Process(movement=scenario.fits_movement),
        kind=scenario.model,
    )


def trial(scenario: Scenario, replicate: Replicate) -> dict[str, Any]:
    from stssm.results import fit

    result = fit(sampled_model(scenario, replicate))
    where = setting(scenario.world, scenario.knots, replicate.seed)
    values = {
        name: getattr(result, name) for name in ("converged", "message", "max_gradient", "steps", "objective")
    }
    values["fishing_at_size"] = result.fishing_mortality_at_size["estimate"].values
    totals = ["abundance", "total_abundance"] + ["spawning_biomass"] * (where.truth.life.weight is not None)
    for name in totals:
        total = getattr(result, name)
        values[name] = total["corrected"].values
        values[f"{name}_se"] = (total["se"] * total["corrected"] / total["estimate"]).values
    parameters = result.natural_parameters
    values["parameter_names"] = parameters["parameter"].values.astype(str)
    values["parameters"] = np.column_stack(
        [parameters[column].values for column in ("estimate", "low", "high")]
    )
    if scenario.model == "spatiotemporal":
        density = where.truth.by_size(result.knots["corrected"].values)
        values["density"] = density.astype(np.float32)
        values["fishing"] = result.knots["fishing_mortality"].values.astype(np.float32)
        values["map_correlation"] = _map_correlation(
            where.on_cells(density), where.truth.by_size(where.truth.density)
        )
    return values


def _map_correlation(estimated: np.ndarray, true: np.ndarray) -> np.ndarray:
    """By class, the mean over years of the correlation between log densities over cells; NaN if flat."""
    first, second = (logs - logs.mean(axis=1, keepdims=True) for logs in (np.log(estimated), np.log(true)))
    spread = first.std(axis=1) * second.std(axis=1)
    return ((first * second).mean(axis=1) / np.where(second.std(axis=1) > 1e-9, spread, np.nan)).mean(axis=0)

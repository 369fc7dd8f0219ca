"""What the three estimation studies share: their sources of truth, and one fit to simulated data."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import read_table
from stssm.multi_area.inputs import Problem
from stssm.multi_area.likelihood import solve
from stssm.multi_area.sampling import ObservedStock


def reference_folder() -> Path | None:
    """Where the authors' own trajectories are, if STSSM_SHARED says."""
    shared = os.environ.get("STSSM_SHARED")
    if not shared:
        return None
    folder = Path(shared) / "data" / "multi-area"
    if not folder.is_dir():
        raise InputError(
            f"STSSM_SHARED is set, but {folder} does not exist. Unset it to simulate stand-in trajectories, "
            "or name the folder that holds data/multi-area."
        )
    return folder


def read_grid(file: Path, axes: tuple[str, ...], columns: tuple[str, ...], **where: str) -> np.ndarray:
    """The columns of a complete table as an array (*axes, column)."""
    table = read_table(file, file.name)
    for column, value in where.items():
        table = table.take(table.matches(column, [value]))
    places = tuple(table.integers(axis, minimum=1) - 1 for axis in axes)
    grid = np.full((*(place.max(initial=0) + 1 for place in places), len(columns)), np.nan)
    grid[places] = np.stack([table.numbers(column) for column in columns], axis=-1)
    if np.isnan(grid).any():
        raise InputError(f"{file} lacks some combinations of {', '.join(axes)}. Restore the whole table.")
    return grid


def lognormal(rng: np.random.Generator, sd: Any, years: int) -> np.ndarray:
    """Factors (year, len(sd)) with mean 1."""
    sd = np.asarray(sd)[None, :]
    return np.exp(sd * rng.standard_normal((years, sd.size)) - sd**2 / 2)


def rise_and_fall(least: Any, most: Any, noise: np.ndarray) -> np.ndarray:
    """F (year, area) that climbs for half the years, then declines. `noise` scales the distance covered."""
    least, most = np.asarray(least)[None, :], np.asarray(most)[None, :]
    half, elapsed = (len(noise) - 1) / 2, np.arange(len(noise))[:, None]
    step = (most - least) / half * noise
    fishing = np.where(elapsed < half, least + elapsed * step, most - (elapsed - half) * step)
    return np.where(fishing < 0, least, fishing)


def known_biology(truth: ObservedStock, *, female_share: float = 0.5, first_year: int = 1) -> dict[str, Any]:
    """The fields of a `Problem` that every study takes from the truth."""
    system, life = truth.system, truth.system._life
    return {
        "years": np.arange(len(truth.path.fishing)) + first_year,
        "ages": system.ages,
        "areas": system.areas,
        "weight": life.weight[0],
        "maturity": life.spawning_weight[0] / life.weight[0] / female_share,
        "natural_mortality": life.natural_mortality,
        "female_share": female_share,
        "spawning_time": float(life.spawning_time),
    }


def fit_and_compare(problem: Problem, truth: ObservedStock) -> dict[str, Any]:
    """The verdict, and each quantity as estimated and as it truly was, (year, area, ...)."""
    solution = solve(problem)
    optimum, found, path = solution.optimum, solution.expected, truth.path
    values = {
        "converged": optimum.converged,
        "message": optimum.message,
        "objective": optimum.point.value,
        "max_gradient": optimum.max_gradient,
        "steps": optimum.steps,
        "at_bound": int(optimum.at_bound.sum()),
        "fishing": found["fishing"].sum(axis=2),
        "true_fishing": path.fishing.sum(axis=2),
        "true_abundance": path.numbers.sum(axis=(1, 3)),
    }
    for name in ("biomass", "spawning_biomass", "recruits"):
        values |= {name: found[name], f"true_{name}": getattr(path, name)}
    if found["movement"] is not None and path.movement is not None:
        true = path.movement[:, 0].mean(axis=-1)
        values |= {
            "movement": np.broadcast_to(found["movement"].mean(axis=-1), true.shape),
            "true_movement": true,
        }
    if problem.tags is not None and np.isnan(problem.tags.reporting).all():
        reporting = 1 / (1 + np.exp(-solution.estimate["reporting_logit"]))
        values |= {"reporting": reporting, "true_reporting": truth.sampling.reporting}
    return values

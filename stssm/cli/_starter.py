"""The files of a new project: the model file, and data simulated from the biology that it states."""

import tomllib
from collections.abc import Iterable
from importlib import resources
from typing import Any

import numpy as np

from stssm.biology import advance, logistic, share_caught, survival

_YEARS = range(2015, 2023)
_BURN_IN = 10
_TOWS = 60
_STEP = np.array([0.2, 0.1])  # degrees between cells


def starter_files() -> dict[str, str]:
    model = resources.files("stssm.cli").joinpath("_starter.toml").read_text(encoding="utf-8")
    lon, lat = np.meshgrid(np.arange(-10, 11) * _STEP[0], np.arange(-10, 11) * _STEP[1])
    inside = (lon / 2) ** 2 + lat**2 < 1
    cells = np.column_stack([lon[inside] - 30, lat[inside] + 55])
    area = _STEP.prod() * 111.2**2 * np.cos(np.radians(cells[:, 1]))
    survey, catch = _simulate(tomllib.loads(model)["biology"], cells, area)
    grid = [(*cell, km2, "west" if cell[0] < -30 else "east") for cell, km2 in zip(cells, area, strict=True)]
    return {
        "model.toml": model,
        "survey.csv": _csv("year,tow_id,lon,lat,area_swept,size,number", survey),
        "catch.csv": _csv("year,size,number", catch),
        "grid.csv": _csv("lon,lat,area_km2,zone", grid),
    }


def _simulate(biology: dict[str, Any], cells: np.ndarray, area: np.ndarray) -> tuple[list, list]:
    rng = np.random.default_rng(1)
    growth, natural = np.array(biology["growth"]), biology["natural_mortality"]
    sizes = np.convolve(biology["size_edges"], [0.5, 0.5], "valid")

    def smooth_field() -> np.ndarray:
        waves = np.cos(cells @ (rng.normal(size=(2, 30)) * 0.25 / _STEP[:, None]) + rng.uniform(0, 7, 30))
        return waves.sum(axis=1) / np.sqrt(15)

    nursery, density = smooth_field(), np.zeros((len(cells), len(sizes)))
    survey, catch = [], []
    for year in range(_YEARS.start - _BURN_IN, _YEARS.stop):
        fishing = rng.lognormal(np.log(0.35), 0.25) * logistic(sizes, 50, 0.15)
        density[:, 0] += rng.lognormal(5, 0.4) * np.exp(0.6 * nursery)
        density *= np.exp(0.2 * smooth_field()[:, None] + 0.2 * np.array([smooth_field() for _ in sizes]).T)
        if year in _YEARS:
            landed = area @ density * share_caught(fishing, natural) * rng.lognormal(0, 0.1, len(sizes))
            catch += [(year, size, round(number)) for size, number in zip(sizes, landed, strict=True)]
            for tow, cell in enumerate(rng.choice(len(cells), _TOWS, replace=False), start=1):
                swept = round(rng.uniform(0.035, 0.045), 4)
                numbers = _trawl(swept * density[cell], rng)
                place = (year, f"{year}-{tow}", *cells[cell], swept)
                survey += [(*place, size, number) for size, number in zip(sizes, numbers, strict=True)]
        density = advance(density * survival(fishing, natural), growth, 0)
    return survey, catch


def _trawl(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Animals in groups of two, counted with lognormal error."""
    chance = -np.expm1(-mean / 2)
    return np.round(
        (rng.random(len(mean)) < chance) * mean / chance * rng.lognormal(-0.08, 0.4, len(mean)), 2
    )


def _csv(header: str, rows: Iterable[tuple]) -> str:
    lines = (
        ",".join(f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row) for row in rows
    )
    return "\n".join([header, *lines, ""])

"""Starting values, read off the data."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from stssm.biology import fishing_mortality, logistic, per_recruit, survival
from stssm.size_structured.inputs import CatchData, LifeHistory, Stock
from stssm.size_structured.shared import fit_logistic


@dataclass(frozen=True)
class Start:
    log_level: np.ndarray  # (year, state): the log of the mean density
    log_density: np.ndarray  # (year, vertex, state)
    pattern: np.ndarray  # (vertex, state): the lasting part of log_density - log_level
    process_sd: np.ndarray  # (state,)


def _by_group(group: np.ndarray, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.bincount(group, values, int(np.prod(shape))).reshape(shape)


def _equilibrium(life: LifeHistory) -> np.ndarray:
    """Relative numbers by state under light fishing."""
    if life.custom is not None:
        return np.ones(len(life.size))
    return per_recruit(
        life.transition, survival(0.15, life.natural_mortality.mean(axis=0)), life.recruit_share
    )


def _to_states(by_category: np.ndarray, stock: Stock, split: bool) -> np.ndarray:
    """Give each state the value, or its share, of the finest category that counts it, or else the nearest."""
    members, size = stock.survey.category_states, stock.life.size
    gap = np.abs(stock.survey.category_size[:, None] - size)
    rank = np.where(members, members.sum(axis=1, keepdims=True), members.shape[1] + 1 + gap)
    category, numbers = rank.argmin(axis=0), _equilibrium(stock.life)
    return by_category[..., category] * (numbers / (members @ numbers)[category] if split else 1)


def _yearly_variation(stock: Stock, knot: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """By category, the sd of the departures from `expected` (row,) that neighbouring tows of a year share."""
    survey = stock.survey
    shape = (len(survey.tow_year), len(survey.category_size))
    departure = np.log(0.1 + survey.number / expected)
    cell = knot[survey.tow] * shape[1] + survey.category
    departure -= (np.bincount(cell, departure) / np.maximum(np.bincount(cell), 1))[cell]
    by_tow = np.zeros(shape)
    by_tow[survey.tow, survey.category] = departure
    years_apart = survey.tow_year * (1 + 10 * np.ptp(survey.tow_position))
    places = np.column_stack([survey.tow_position, years_apart])
    nearest = np.minimum(KDTree(places).query(places, k=2)[1], shape[0] - 1)
    neighbour = np.where(nearest[:, 0] == np.arange(shape[0]), nearest[:, 1], nearest[:, 0])
    shared = (by_tow * by_tow[neighbour]).sum(axis=0) / np.maximum((by_tow != 0).sum(axis=0), 1)
    return np.sqrt(np.maximum(shared, 0))


def survey_start(stock: Stock) -> Start:
    """Yearly mean densities, times a smoothed map of where each category is usually found."""
    survey, mesh = stock.survey, stock.mesh
    n_years, n_categories = len(stock.years), len(survey.category_size)
    effort = survey.tow_swept[survey.tow] * survey.catchability[survey.category_size[survey.category]]
    cell = survey.tow_year[survey.tow] * n_categories + survey.category
    caught, swept = (_by_group(cell, v, (n_years, n_categories)) for v in (survey.number, effort))
    trace = 1e-4 * caught.sum() / len(effort)
    overall = (caught.sum(axis=0) + trace) / (swept.sum(axis=0) + effort.mean())
    level = (caught + overall * effort.mean()) / (swept + effort.mean())

    knot = mesh.nearest_knot(survey.tow_position)
    cell = knot[survey.tow] * n_categories + survey.category
    usual = effort * level[survey.tow_year[survey.tow], survey.category]
    seen, expected = (_by_group(cell, v, (len(mesh.area), n_categories)) for v in (survey.number, usual))
    knots = mesh.vertices[mesh.area > 0]
    extent = float(np.ptp(knots, axis=0).max()) or float(np.ptp(mesh.vertices, axis=0).max())
    closeness = 1 / (1 + cdist(mesh.vertices, mesh.vertices, "sqeuclidean") * 4 * len(knots) / extent**2) ** 3
    ratio = np.maximum((closeness @ seen + 1e-12) / (closeness @ expected + 1e-12), 1e-3)
    pattern = np.log(_to_states(ratio, stock, split=False))
    log_level = np.log(_to_states(level, stock, split=True))
    # Part of the variation is carried over from earlier years; and a start too high is the worse mistake.
    variation = _yearly_variation(stock, knot, usual * ratio.ravel()[cell])
    process_sd = _to_states(np.clip(0.8 * variation, 0.04, 0.7), stock, split=False)
    return Start(log_level, log_level[:, None, :] + pattern, pattern, process_sd)


def _exposure(stock: Stock, catch: CatchData, start: Start) -> np.ndarray:
    """For each catch row, the numbers or weight that it is taken from, of shape (row, state)."""
    life = stock.life
    numbers = np.exp(start.log_density) * (stock.mesh.area * catch.effort)[:, :, None]
    present = (catch.region_vertices @ numbers)[catch.year, catch.region] * catch.vulnerable
    weight = 1.0 if life.weight is None else life.weight
    return present * np.where(catch.size[:, None] < 0, weight, catch.size[:, None] == life.size)


def fishing_start(stock: Stock, catch: CatchData, start: Start) -> tuple[np.ndarray, float, float]:
    """log f of shape (year, unit), l50 and slope, from the catch over the surveyed abundance."""
    life, exposure = stock.life, _exposure(stock, catch, start)
    midpoints, span = life.midpoints, float(np.ptp(life.size_edges))
    natural = float(life.natural_mortality.mean())
    l50, slope = catch.selectivity or (float(midpoints.mean()), 6 / span)
    at_size = (catch.size >= 0) & (catch.amount > 0)
    if catch.selectivity is None and len(np.unique(catch.size[at_size])) > 1:
        sizes, which = np.unique(catch.size[at_size], return_inverse=True)
        rate = np.bincount(which, catch.amount[at_size]) / np.bincount(which, exposure[at_size].sum(axis=1))
        rate = fishing_mortality(np.minimum(rate, 0.5), natural, life.pulse)
        l50, slope = fit_logistic(midpoints[sizes], rate, span)

    shape = (len(stock.years), len(catch.region_vertices))
    cell = catch.year * shape[1] + catch.region
    selected = exposure @ logistic(midpoints[life.size], l50, slope)
    reported = _by_group(cell, catch.amount > 0, shape)
    share = _by_group(cell, catch.amount / np.maximum(selected, 1e-300), shape) / np.maximum(reported, 1)
    log_f = np.log(fishing_mortality(np.clip(share, 1e-8, 0.5), natural, life.pulse))
    covers = (catch.region_vertices @ (catch.unit[:, None] == np.arange(catch.is_open.shape[1]))).astype(
        float
    )
    informed = (reported > 0) @ covers
    overall = log_f[reported > 0].mean() if reported.any() else np.log(0.3)
    by_unit = np.where(informed > 0, (log_f * (reported > 0)) @ covers / np.maximum(informed, 1), overall)
    return by_unit, l50, slope

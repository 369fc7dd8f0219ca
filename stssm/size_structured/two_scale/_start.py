"""Starting values, read off the data."""

from dataclasses import dataclass

import numpy as np

from stssm.biology import fishing_mortality, logistic
from stssm.size_structured.inputs import TOTAL_WEIGHT, CatchData, Stock, SurveyData
from stssm.size_structured.shared import fit_logistic
from stssm.size_structured.two_scale._layers import Layers
from stssm.size_structured.two_scale._surface import knot_index

_HEAVIEST_HARVEST = 0.5


@dataclass(frozen=True, eq=False)
class Start:
    per_recruit: np.ndarray  # (state,) numbers at equilibrium without fishing
    log_numbers: np.ndarray  # (year, state)
    log_recruits: np.ndarray  # (year,)
    habitat: np.ndarray  # (knot, hat)
    levels: list[np.ndarray]  # by survey: (year, category)
    catchability: list[tuple[float, float]]  # by survey: l50 and slope
    survey_level: list[float]  # by survey: log catchability at the largest size


def _by_year_and_category(stock: Stock, survey: SurveyData, values: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(stock.years), len(survey.category_size)))
    np.add.at(sums, (survey.tow_year[survey.tow], survey.category), values)
    return sums


def observed_cells(stock: Stock, survey: SurveyData) -> np.ndarray:
    """(year, category) whether any tow observed it."""
    return _by_year_and_category(stock, survey, np.ones(len(survey.tow))) > 0


def _densities(stock: Stock, survey: SurveyData) -> np.ndarray:
    """(year, category) mean densities. A year with few tows, or none, leans on the others."""
    swept = survey.tow_swept[survey.tow]
    caught, effort = (_by_year_and_category(stock, survey, each) for each in (survey.number, swept))
    usual = (caught.sum(axis=0) + 1e-4 * caught.sum() / len(swept)) / (effort.sum(axis=0) + swept.mean())
    return (caught + 5 * usual * swept.mean()) / (effort + 5 * swept.mean())


def _habitat(stock: Stock, layers: Layers, densities: list[np.ndarray]) -> np.ndarray:
    """The log of what was caught near each knot over what an even spread would give."""
    seen, even = np.zeros((2, len(stock.mesh.knots), len(layers.basis)))
    for survey, density in zip(stock.surveys, densities, strict=True):
        tow, layer = survey.tow, layers.of_state[survey.category_states.argmax(axis=1)][survey.category]
        place = knot_index(stock.mesh, survey.tow_vertices[tow]), layer[:, None]
        relative = survey.number / (survey.tow_swept[tow] * density[survey.tow_year[tow], survey.category])
        np.add.at(seen, place, survey.tow_weights[tow] * relative[:, None])
        np.add.at(even, place, survey.tow_weights[tow])
    log_ratio = np.log(((seen + 0.5) @ layers.basis) / ((even + 0.5) @ layers.basis))
    area = stock.mesh.area[stock.mesh.knots]
    return log_ratio - np.log(area @ np.exp(log_ratio) / area.sum())


def _curve(
    stock: Stock, survey: SurveyData, density: np.ndarray, per_recruit: np.ndarray
) -> tuple[float, float]:
    """The catchability that explains why the survey finds fewer small animals than there must be."""
    life = stock.life
    found, expected = (
        np.bincount(survey.category_size, each, len(life.midpoints))
        for each in (density.mean(axis=0), survey.category_states @ per_recruit)
    )
    seen = expected > 0
    relative = np.maximum.accumulate(found[seen] / expected[seen])
    return fit_logistic(
        life.midpoints[seen], np.maximum(relative, 1e-2 * relative.max()), float(np.ptp(life.size_edges))
    )


def find_start(stock: Stock, layers: Layers) -> Start:
    life, km2 = stock.life, stock.mesh.area.sum()
    staying = life.transition * np.exp(-np.maximum(life.natural_mortality.mean(axis=0), 0.02))
    per_recruit = np.linalg.solve(np.eye(len(staying)) - staying, life.recruit_share)
    densities = [_densities(stock, survey) for survey in stock.surveys]
    curves = [_curve(stock, *pair, per_recruit) for pair in zip(stock.surveys, densities, strict=True)]

    log_recruits = []  # by survey, (year, category): the recruits that give its totals at equilibrium
    for survey, density, curve in zip(stock.surveys, densities, curves, strict=True):
        rising = logistic(life.midpoints, *curve)
        caught = survey.catchability if survey.catchability_given else rising / rising[-1]
        log_recruits.append(
            np.log(km2 * density / (caught[survey.category_size] * (survey.category_states @ per_recruit)))
        )
    nearness = np.exp(-50 * np.abs(stock.survey.category_size[:, None] - life.size) / len(life.midpoints))
    log_numbers = np.log(per_recruit) + log_recruits[0] @ (nearness / nearness.sum(axis=0))
    entering = life.recruit_share > 0
    return Start(
        per_recruit=per_recruit,
        log_numbers=log_numbers,
        log_recruits=np.log(np.exp(log_numbers)[:, entering].sum(axis=1) / per_recruit[entering].sum()),
        habitat=_habitat(stock, layers, densities),
        levels=[
            np.log(d) * observed_cells(stock, survey)
            for survey, d in zip(stock.surveys, densities, strict=True)
        ],
        catchability=curves,
        survey_level=[float(each.mean() - log_recruits[0].mean()) for each in log_recruits],
    )


def fishing_start(
    stock: Stock, catch: CatchData, layers: Layers, start: Start
) -> tuple[np.ndarray, tuple[float, float]]:
    """log f by (year, unit), and the selectivity, from the catch over the surveyed abundance."""
    life, mesh = stock.life, stock.mesh
    span, natural = float(np.ptp(life.size_edges)), float(life.natural_mortality.mean())
    shares = np.zeros((len(mesh.area), len(life.size)))
    shares[mesh.knots] = mesh.area[mesh.knots, None] * np.exp(start.habitat @ layers.basis[layers.of_state].T)
    in_region = catch.region_vertices @ shares / shares.sum(axis=0) * catch.vulnerable
    measure = np.where(
        catch.size[:, None] == TOTAL_WEIGHT,
        1.0 if life.weight is None else life.weight,
        catch.size[:, None] == life.size,
    )
    exposed = np.exp(start.log_numbers)[catch.year] * in_region[catch.region] * measure

    curve, at_size = (
        catch.selectivity or (float(life.midpoints.mean()), 6 / span),
        (catch.size >= 0) & (catch.amount > 0),
    )
    sizes, which = np.unique(catch.size[at_size], return_inverse=True)
    if catch.selectivity is None and len(sizes) > 1:
        rate = np.bincount(which, catch.amount[at_size]) / np.bincount(which, exposed[at_size].sum(axis=1))
        rate = np.maximum.accumulate(np.minimum(rate, _HEAVIEST_HARVEST))
        curve = fit_logistic(life.midpoints[sizes], np.maximum(rate, 1e-2 * rate.max()), span)

    caught, available = np.zeros((2, len(stock.years), len(catch.region_label)))
    np.add.at(caught, (catch.year, catch.region), catch.amount)
    np.add.at(available, (catch.year, catch.region), exposed @ logistic(life.midpoints[life.size], *curve))
    covers = catch.region_vertices @ (catch.unit[:, None] == np.arange(catch.is_open.shape[1]))
    caught, available = caught @ covers, available @ covers
    harvest = np.where(caught > 0, caught / np.maximum(available, 1e-300), caught.sum() / available.sum())
    return np.log(
        fishing_mortality(np.clip(harvest, 1e-8, _HEAVIEST_HARVEST), natural, life.pulse).clip(max=2)
    ), curve

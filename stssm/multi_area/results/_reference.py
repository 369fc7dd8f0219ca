"""Reference points of a fit. Their intervals come from solving again at each draw of the parameters."""

from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm._base.progress import working_on
from stssm.io.store import Group
from stssm.multi_area.inputs._options import ReferencePoints
from stssm.multi_area.inputs._problem import Problem
from stssm.multi_area.inputs._read import SYSTEM
from stssm.multi_area.population._system import System

_YEARS = 200
_LONG_YEARS = 1000


def system_at(problem: Problem, draws: Group, draw: int, settings: ReferencePoints) -> System:
    """The stock as one draw has it, with the movement and the balance of fleets of recent years."""
    recent, rule = slice(-settings.recent_years, None), problem.movement
    fishing = recent_fishing(draws, draw, settings) + 1e-12
    movement = None
    if "movement" in draws:
        by_group = draws["movement"][draw][problem.period_of_year[recent]].mean(axis=0)
        movement = by_group[np.broadcast_to(problem.group_of_age, len(problem.ages))]
    recruits, steepness = _stock_recruit(problem, draws, draw, settings.steepness)
    return System(
        structure=problem.structure,
        areas=problem.areas,
        weight=problem.weight,
        maturity=problem.maturity,
        natural_mortality=problem.natural_mortality,
        selectivity=draws["selectivity"][draw],
        fleet_shares=fishing / fishing.sum(axis=1, keepdims=True),
        recruits=recruits,
        steepness=steepness,
        movement=movement,
        movement_timing=rule.timing,
        spawning_migration=rule.spawning_migration,
        return_age=rule.return_age,
        return_share=rule.return_share,
        spawning_time=problem.spawning_time,
        female_share=problem.female_share,
        first_age=problem.ages[0],
    )


def reference_points(problem: Problem, draws: Group, settings: ReferencePoints) -> Group:
    """Reference points with their intervals, (point, area, quantity), and whether each is attained."""
    first = _solved(problem, draws, 0, settings, _YEARS, None)
    years = _YEARS if all(point.settled for point in first.values()) else _LONG_YEARS
    first = first if years == _YEARS else _solved(problem, draws, 0, settings, years, None)
    start = next(iter(first.values())).fishing
    others = [
        _solved(problem, draws, draw, settings, years, start) for draw in range(1, len(draws["fishing"]))
    ]

    def values(points: dict[str, Any]) -> np.ndarray:
        return np.array([np.column_stack(list(point._columns().values())) for point in points.values()])

    estimate, axes = values(first), ("point", "area", "quantity")
    low = high = np.full(estimate.shape, np.nan)
    if others:
        low, high = np.percentile([values(points) for points in others], [2.5, 97.5], axis=0)
    arrays = {
        "point": (("point",), list(first)),
        "area": (("area",), [*problem.areas, SYSTEM]),
        "quantity": (("quantity",), list(next(iter(first.values()))._columns())),
        "attained": (("point",), [point.attained and point.settled for point in first.values()]),
        "attained_share": (
            ("point",),
            [np.mean([each[name].attained for each in [first, *others]]) for name in first],
        ),
    }
    steepness = settings.steepness or problem.recruitment.steepness or 1.0
    attrs = {"steepness": float(steepness), "recent_years": settings.recent_years}
    return Group({"estimate": (axes, estimate), "low": (axes, low), "high": (axes, high), **arrays}, attrs)


def _solved(
    problem: Problem, draws: Group, draw: int, settings: ReferencePoints, years: int, start: np.ndarray | None
) -> dict[str, Any]:
    working_on(f"reference points: draw {draw + 1} of {len(draws['fishing'])}")
    solver = system_at(problem, draws, draw, settings)._solver(years)
    floor = f" with a {settings.floor:.0%} floor" * (settings.floor > 0)
    points = {f"MSY{floor}": solver.msy(np.full(len(problem.areas), settings.floor), start)}
    pattern = recent_fishing(draws, draw, settings).sum(axis=1)
    for name, share in (("SPR", settings.spr), ("depletion", settings.depletion)):
        if share is not None:
            points[f"{name} {100 * share:g}%"] = solver.target(share, pattern, per_recruit=name == "SPR")
    return points


def recent_fishing(draws: Group, draw: int, settings: ReferencePoints) -> np.ndarray:
    """Recent mean F, (area, fleet). A recently closed area keeps a trace of its earlier fleets."""
    fishing = draws["fishing"][draw]
    return fishing[-settings.recent_years :].mean(axis=0) + 1e-6 * fishing.mean(axis=0)


def _stock_recruit(
    problem: Problem, draws: Group, draw: int, asked: float | None
) -> tuple[np.ndarray, float]:
    """Unfished recruits by area, and steepness.

    A curve that the fit did not have is put through the fit's mean recruits and mean spawning biomass.
    """
    recruits, own = draws["mean_recruits"][draw], problem.recruitment.steepness
    if asked is None or own is not None:
        return recruits, asked or own or 1.0
    born, spawners = (
        by_area.reshape(problem.populations, -1).sum(axis=1)
        for by_area in (recruits, draws["mean_spawners"][draw])
    )
    room = 4 * asked * spawners - born * problem.life.unfished_per_recruit * (1 - asked)
    if (room <= 0).any():
        raise InputError(
            f"At a steepness of {asked:g}, the fitted spawning biomass could not have produced the fitted "
            "recruits. Give a higher steepness, or put it in [recruitment] so that the fit uses it."
        )
    return recruits * (5 * asked - 1) * spawners / room, asked

"""The closed loop: observe, advise, fish and advance, year after year."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from stssm._base.errors import StssmError
from stssm.management._rules import Rule
from stssm.management.dynamics import Dynamics, Season, ratio
from stssm.management.projection import at_catch, project

Adviser = Callable[[], float]
"""This year's quota, from the data so far. A `StssmError` is a failed assessment."""


class World(Protocol):
    """A true stock, which keeps the record that advisers sample."""

    @property
    def regions(self) -> np.ndarray:
        """(area, region) 1 or 0: the groups of areas whose depletion is watched."""

    @property
    def usual(self) -> Dynamics:
        """One draw, at its usual rates and mean recruitment: the source of true reference points."""

    @property
    def now(self) -> Dynamics:
        """One draw, at the start of this year and with this year's rates."""

    def advance(self, season: Season) -> None:
        """Record the year, and go on to the next."""


def quota(rule: Rule, estimate: Dynamics) -> float:
    """What the rule advises from a point estimate."""
    stock = estimate.pooled()
    return float(getattr(project(stock, [rule.policy(rule.benchmarks(stock))], None), rule.measure)[0, 0])


def run_loop(
    world: World, rule: Rule, adviser: Adviser | None, overshoot: np.ndarray, last_quota: float
) -> dict[str, np.ndarray]:
    """Series over the years of `overshoot`, which is each catch over its quota.

    Without an adviser the truth is known. A failed assessment keeps the last quota, and is counted.
    """
    marks, rows = rule.benchmarks(world.usual), []
    unfished = world.usual.unfished().area_spawners[0] @ world.regions
    for factor in overshoot:
        stock, failure = world.now, ""
        right, most = (
            float(getattr(project(stock, [policy], None), rule.measure)[0, 0])
            for policy in (rule.policy(marks), rule.ceiling(marks))
        )
        try:
            last_quota = right if adviser is None else adviser()
        except StssmError as error:
            failure = str(error)
        path = project(stock, [at_catch(last_quota * factor, rule.measure)], None)
        season = stock.season(stock.start(), path.fishing[:, 0])
        rows.append(
            {
                "year": stock.first_year,
                "quota": last_quota,
                "right_quota": right,
                "failure": failure,
                "landings": path.landings[0, 0],
                "b_ratio": getattr(path, rule.biomass_at)[0, 0] / marks.b_target[0],
                "below_limit": getattr(path, rule.limit_at)[0, 0] < marks.b_limit[0],
                "overfishing": getattr(path, rule.measure)[0, 0] > most * (1 + 1e-6),
                "lowest_area": ratio(season.area_spawners[0] @ world.regions, unfished)[unfished > 0].min(),
            }
        )
        world.advance(season)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}

"""Running a stock forward under given F, given catches or any other policy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stssm.management._roots import fishing_where
from stssm.management.dynamics import Dynamics, Season, State, spawners


class Decision(NamedTuple):
    fishing: np.ndarray  # (draw,)
    short: np.ndarray  # (draw,) true where even the largest F takes less than was asked


Policy: TypeAlias = Callable[[Dynamics, State], Decision]
"""How one year's F is chosen. A plan is a list of policies, one a year."""


def at_fishing(fishing: ArrayLike | None = None) -> Policy:
    """A given F: one number or one a draw. By default, each draw's recent mean."""

    def policy(dynamics: Dynamics, state: State) -> Decision:
        level = dynamics.recent_fishing if fishing is None else np.asarray(fishing, dtype=float)
        return Decision(np.broadcast_to(level, dynamics.draws), np.zeros(dynamics.draws, bool))

    return policy


def at_catch(catch: ArrayLike, measure: str = "landings") -> Policy:
    """A given catch: one number or one a draw. `measure` is "landings", "landed_numbers" or "dead"."""

    def policy(dynamics: Dynamics, state: State) -> Decision:
        def taken(fishing: np.ndarray) -> np.ndarray:
            return getattr(dynamics.season(state, fishing), measure)

        wanted, none = np.broadcast_to(catch, dynamics.draws), np.zeros(dynamics.draws)
        bycatch = taken(none) if measure == "dead" else none
        is_open = wanted > bycatch

        def excess(fishing: np.ndarray) -> np.ndarray:
            return np.where(is_open, np.log(np.maximum(taken(fishing) - bycatch, 0) / (wanted - bycatch)), 0)

        fishing, reached = fishing_where(excess, none + 0.3, dynamics.most_fishing)
        return Decision(np.where(is_open, fishing, 0.0), ~reached)

    return policy


def seasons(dynamics: Dynamics, plan: Iterable[Policy], seed: Any) -> Iterator[tuple[Decision, Season]]:
    """Each year of a plan in turn. Plans with one `seed` share their random numbers; None is no error."""
    rng = None if seed is None else np.random.default_rng(seed)
    season = None
    for policy in plan:
        state = dynamics.start() if season is None else season.following(rng)
        decision = policy(dynamics, state)
        season = dynamics.season(state, decision.fishing)
        yield decision, season


@dataclass(frozen=True, eq=False)
class Outlook:
    """A stock through the years of a plan. Arrays are (draw, year) unless noted, and named as in `Season`."""

    years: np.ndarray  # (year,)
    numbers: np.ndarray  # (draw, year, class), in the whole stock at the start of the year
    fleet_fishing: np.ndarray  # (draw, year, fleet)
    fishing: np.ndarray
    short: np.ndarray
    landings: np.ndarray
    discards: np.ndarray
    dead: np.ndarray
    spawners: np.ndarray
    surveyed: np.ndarray
    residual: np.ndarray


def project(dynamics: Dynamics, plan: Iterable[Policy], seed: Any) -> Outlook:
    """The stock-wide results of a plan, whose first year is the last one fitted."""
    copied = ("fleet_fishing", "landings", "discards", "dead", "surveyed", "residual")
    rows = [
        decision._asdict()
        | {name: getattr(season, name) for name in copied}
        | {"numbers": season.numbers.sum(axis=1), "spawners": spawners(season)}
        for decision, season in seasons(dynamics, plan, seed)
    ]
    columns = {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}
    return Outlook(years=dynamics.first_year + np.arange(len(rows)), **columns)

"""Running a stock forward under given F, given catches or any other policy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stssm.management._roots import fishing_where
from stssm.management.dynamics import Dynamics, Season, State, spawners

_TINY = 1e-100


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
        taken, wanted = attrgetter(measure), np.broadcast_to(catch, dynamics.draws)
        none = np.zeros(dynamics.draws)
        rough = dynamics.sketch(state) or partial(dynamics.season, state)
        bycatch = taken(rough(none)) if measure == "dead" else none
        is_open = wanted > bycatch

        def excess(_: np.ndarray, amount: np.ndarray) -> np.ndarray:
            return np.where(is_open, np.log(np.maximum(amount - bycatch, 0) / (wanted - bycatch)), 0)

        fishing, reached = fishing_for(dynamics, state, taken, excess, none + 0.3)
        return Decision(np.where(is_open, fishing, 0.0), ~reached)

    return policy


def fishing_for(
    dynamics: Dynamics,
    state: State,
    amount: Callable[[Season], np.ndarray],
    excess: Callable[[np.ndarray, np.ndarray], np.ndarray],
    start: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`fishing_where` for this year's `excess(F, amount)`.

    With a sketch the search runs on that, and again once it is scaled to the real season at the first answer.
    """
    real, sketch = partial(dynamics.season, state), dynamics.sketch(state)

    def search(season: Callable[..., Season], scale: Any, start: np.ndarray, tolerance: float) -> Any:
        return fishing_where(
            lambda f: excess(f, scale * amount(season(f))), start, dynamics.most_fishing, tolerance
        )

    if sketch is None:
        return search(real, 1.0, start, 1e-7)
    first = search(sketch, 1.0, start, 3e-3)[0]
    return search(sketch, (amount(real(first)) + _TINY) / (amount(sketch(first)) + _TINY), first, 1e-5)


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

"""All that management knows of a stock.

Every array has a leading axis of draws, each a possible truth; a point estimate is a single draw.
Fishing is one number a draw, the fully selected F of the directed fishery. The stock knows how that
spreads over areas, fleets and sizes, and adds any bycatch.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

State: TypeAlias = Any  # the stock at the start of a year, in whatever form its `Dynamics` keeps it


class Season(Protocol):
    """One year of a stock under a given F. Amounts are (draw,), in the stock's `unit`."""

    @property
    def numbers(self) -> np.ndarray:
        """(draw, area, class) animals at the start of the year."""

    @property
    def fleet_fishing(self) -> np.ndarray:
        """(draw, fleet) fully selected F."""

    @property
    def landings(self) -> np.ndarray:
        """What the directed fishery keeps."""

    @property
    def landed_numbers(self) -> np.ndarray:
        """The landings as a count of animals."""

    @property
    def discards(self) -> np.ndarray:
        """What the directed fishery throws back, and dies."""

    @property
    def dead(self) -> np.ndarray:
        """All that fishing kills: landings, dead discards and bycatch."""

    @property
    def area_spawners(self) -> np.ndarray:
        """(draw, area) the animals that count as spawners, at mating."""

    @property
    def surveyed(self) -> np.ndarray:
        """Those animals at the start of the year."""

    @property
    def residual(self) -> np.ndarray:
        """Their survivors at the end of the year, before any growth or recruitment."""

    def following(self, rng: np.random.Generator | None) -> State:
        """The start of next year; without `rng`, at mean recruitment and with no error.

        The random numbers that it takes must not depend on F, so that options can share them.
        """


class History(NamedTuple):
    """The fitted years before the first projected one. Arrays are (draw, year), named as in `Season`."""

    years: np.ndarray
    fishing: np.ndarray
    landings: np.ndarray
    dead: np.ndarray
    spawners: np.ndarray
    surveyed: np.ndarray


class Dynamics(Protocol):
    """A stock that can be run forward from the start of its last fitted year."""

    @property
    def draws(self) -> int: ...

    @property
    def first_year(self) -> int: ...

    @property
    def unit(self) -> str:
        """Of catches and biomass."""

    @property
    def most_fishing(self) -> float:
        """The largest F that any search tries."""

    @property
    def recent_fishing(self) -> np.ndarray:
        """(draw,) the mean F of the last years."""

    @property
    def spawns_after_fishery(self) -> bool:
        """Whether the whole of a year's catch is taken before its spawners are counted."""

    @property
    def has_curve(self) -> bool:
        """Whether recruits depend on spawners in the long run, without which there is no MSY."""

    @property
    def mean_recruits(self) -> np.ndarray:
        """(draw,) the recruits behind an equilibrium `per_recruit`."""

    def history(self) -> History: ...

    def start(self) -> State: ...

    def season(self, state: State, fishing: np.ndarray) -> Season: ...

    def sketch(self, state: State) -> Callable[[np.ndarray], Season] | None:
        """A much cheaper `season` whose totals are right to about 1%, if there is need of one."""

    def equilibrium(self, fishing: np.ndarray, *, per_recruit: bool = True, near: Any = None) -> Season:
        """The year that repeats itself without error: at mean recruitment, or else on the curve.

        An earlier equilibrium that is `near` may shorten the work.
        """

    def unfished(self, *, per_recruit: bool = True) -> Season:
        """The equilibrium with neither fishing nor bycatch."""

    def first(self, count: int) -> Dynamics:
        """The same stock with only its first draws."""

    def pooled(self) -> Dynamics:
        """A form with the same totals that may be cheaper to run, and may have lost its areas."""

    def closing(self, share: np.ndarray, *, effort_kept: bool) -> Dynamics:
        """The stock with that share of each area closed. The effort there is lost, or else moves."""

    def movements(self) -> dict[str, Dynamics]:
        """The stock as "estimated", then under any extremes of movement, by name."""


def spawners(season: Season) -> np.ndarray:
    """(draw,) B, the spawners of the whole stock."""
    return season.area_spawners.sum(axis=1)


def ratio(part: Any, whole: Any) -> np.ndarray:
    """The quotient, and 0 where there is no whole."""
    part, whole = np.broadcast_arrays(part, whole)
    return np.divide(part, whole, out=np.zeros(whole.shape), where=whole > 0)

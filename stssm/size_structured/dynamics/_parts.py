"""The arrays that a fitted model hands over. An axis of draws has length 1 if all draws agree."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

TINY = 1e-100  # keeps quotients and logarithms finite where there is no fishing, or there are no animals


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet:
    """Its rate of capture is F x pattern x selectivity."""

    selectivity: np.ndarray  # (draw, state), 0 for animals that it never takes
    past_fishing: np.ndarray  # (draw, year) F in the years of `Past`
    retention: np.ndarray | float = 1.0  # (draw, state) share kept
    handling_mortality: float = 0.0
    pattern: np.ndarray | None = None  # (draw, knot) relative F; None: even
    bycatch: bool = False  # held at its recent mean; the other fleets share the F that is managed

    @property
    def landing(self) -> np.ndarray:
        """(draw, state) the rate of landing at an F of 1."""
        return self.selectivity * self.retention

    @property
    def killing(self) -> np.ndarray:
        """(draw, state) the rate of death at an F of 1."""
        return self.landing + self.handling_mortality * (self.selectivity - self.landing)


@dataclass(frozen=True, eq=False, kw_only=True)
class Past:
    """The whole stock in every fitted year, the last included. Arrays are (draw, year, state)."""

    years: np.ndarray  # (year,)
    numbers: np.ndarray  # at the start of the year
    survivors: np.ndarray  # at its end, before growth
    landed: np.ndarray  # numbers kept by the fleets that are not bycatch
    natural_mortality: np.ndarray
    recruits: np.ndarray  # (draw, year - 1, state): those that enter at the start of years[1:]


class MapError(NamedTuple):
    """A year's error in log shares is over_knots @ z @ over_states', where z is standard normal."""

    over_knots: np.ndarray  # (draw, knot, factor)
    over_states: np.ndarray  # (draw, state, another factor)


@dataclass(frozen=True, eq=False, kw_only=True)
class Space:
    """Each year, a state's shares of the knots become stay^fidelity x habitat^(1 - fidelity), rescaled."""

    area: np.ndarray  # (knot,) km2, all above 0
    habitat: np.ndarray  # (draw, knot, state) shares of the animals, which sum to 1 over knots
    fidelity: np.ndarray  # (draw, state)
    error: MapError | None = None


class State(NamedTuple):
    numbers: np.ndarray  # (draw, knot, state)
    cohort: np.ndarray | None = None  # (draw,) which past year's recruits came last
    elapsed: int = 0  # years since the start

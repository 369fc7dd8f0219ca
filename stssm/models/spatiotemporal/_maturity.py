"""Maturity that is tracked from the fitted densities, and not estimated as states of its own.

Where no data tell mature animals from immature ones, each class needs only one random effect. Its mature
share follows from the years before. The likelihood holds those shares constant, and the optimiser has them
worked out again after each step, so that at the optimum they agree with the estimates.
"""

from dataclasses import replace

import numpy as np

from stssm.data._stock import Stock

MATURE_SHARE = "mature_share"
SHARE_TOLERANCE = 1e-3
_STARTING_FISHING = 0.15


class TrackedMaturity:
    """A `pair` is the immature and the mature state of one sex and class, or the one of them that exists."""

    def __init__(self, stock: Stock) -> None:
        self._stock, self._life = stock, stock.life
        self.pair = stock.life.pairs
        self._member = np.eye(self.pair.max() + 1)[self.pair]  # (state, pair)
        self._is_mature = stock.life.maturity == "mature"

    @property
    def transitions(self) -> np.ndarray:
        """(maturity, pair to, pair from): where immature survivors go, and where mature ones do."""
        by_origin = self._member.T @ self._life.transition
        return np.array([(by_origin * part) @ self._member for part in (~self._is_mature, self._is_mature)])

    @property
    def starting_share(self) -> np.ndarray:
        """(pair,)"""
        natural = self._life.natural_mortality.mean(axis=0)
        return self._equilibrium(np.exp(-natural - _STARTING_FISHING))

    @property
    def merged(self) -> Stock:
        """The stock with each pair as one state."""
        stock, life, first = self._stock, self._life, self._member.argmax(axis=0)
        share, (immature, mature) = self.starting_share, self.transitions
        life = replace(
            life,
            size=life.size[first],
            sex=life.sex[first],
            maturity=np.full(len(first), "all"),
            transition=immature * (1 - share) + mature * share,
            recruit_share=life.recruit_share @ self._member,
            natural_mortality=life.natural_mortality[:, first],
            weight=None if life.weight is None else life.weight[first],
            spawning_share=share,
        )
        survey = replace(stock.survey, category_states=stock.survey.category_states[:, first])
        catch = stock.catch and replace(stock.catch, vulnerable=stock.catch.vulnerable[first])
        return replace(stock, life=life, survey=survey, catch=catch)

    def split(self, mature_share: np.ndarray) -> np.ndarray:
        """Each state's share of its pair, (..., state), from (..., pair)."""
        by_state = mature_share[..., self.pair]
        return np.where(self._is_mature, by_state, 1 - by_state)

    def implied_shares(self, density: np.ndarray, survivors: np.ndarray, recruits: np.ndarray) -> np.ndarray:
        """(year, vertex, pair), like the first two. The first year is at each place's equilibrium."""
        shares = [self._equilibrium((survivors / density).mean(axis=0)[:, self.pair])]
        for alive, new in zip(survivors[:-1], recruits[1:], strict=True):
            grown = (alive[:, self.pair] * self.split(shares[-1])) @ self._life.transition.T
            shares.append(self._mature_share(grown + np.outer(new, self._life.recruit_share)))
        return np.array(shares)

    def _equilibrium(self, survival: np.ndarray) -> np.ndarray:
        staying = self._life.transition * survival[..., None, :]
        return self._mature_share(np.linalg.solve(np.eye(len(self.pair)) - staying, self._life.recruit_share))

    def _mature_share(self, numbers: np.ndarray) -> np.ndarray:
        return (numbers * self._is_mature) @ self._member / (numbers @ self._member)


def track_maturity(stock: Stock) -> tuple[Stock, TrackedMaturity | None]:
    """The stock that the likelihood sees, and what maps it back to the given one, if they differ."""
    if stock.process.maturity != "tracked":
        return stock, None
    tracked = TrackedMaturity(stock)
    return tracked.merged, tracked

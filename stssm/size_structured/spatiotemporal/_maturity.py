"""Maturity that is tracked from the fitted densities, and not estimated as states of its own.

Where no data tell mature animals from immature ones, each class needs only one random effect. Its mature
share follows from the years before. The likelihood holds those shares constant, and the optimiser has them
worked out again after each step, so that at the optimum they agree with the estimates.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from stssm._base.arrays import Array, namespace
from stssm.biology import per_recruit
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import Table

MATURE_SHARE = "mature_share"
FIRST_MATURITY = "first_maturity"  # log odds of being mature in the first year, less those at equilibrium
SHARE_TOLERANCE = 3e-3
_STARTING_FISHING = 0.15


def with_odds(share: Array, log_factor: Array) -> Array:
    scaled = share * namespace(share, log_factor).exp(log_factor)
    return scaled / (scaled + 1 - share)


def mixed_transition(values: Table, data: Table) -> Array:
    """One row's transition between pairs, given `TrackedMaturity.constants`."""
    share = values[MATURE_SHARE]
    if FIRST_MATURITY in values:
        share = with_odds(share, jnp.append(values[FIRST_MATURITY], 0.0)[data["of_pair"]])
    immature, mature = data["transition"]
    return immature * (1 - share[None, :]) + mature * share[None, :]


class TrackedMaturity:
    """A `pair` is the immature and the mature state of one sex and class, or the one of them that exists."""

    def __init__(self, stock: Stock) -> None:
        self._stock, self._life = stock, stock.life
        self.pair = stock.life.pairs
        self._member = np.eye(self.pair.max() + 1)[self.pair]  # (state, pair)
        self._is_mature = stock.life.maturity == "mature"

    @property
    def has_both(self) -> np.ndarray:
        """Whether each pair has an immature and a mature state."""
        return self._member.sum(axis=0) > 1

    @property
    def transitions(self) -> np.ndarray:
        """(maturity, pair to, pair from): where immature survivors go, and where mature ones do."""
        by_origin = self._member.T @ self._life.transition
        return np.array([(by_origin * part) @ self._member for part in (~self._is_mature, self._is_mature)])

    @property
    def constants(self) -> Table:
        return {
            "transition": self.transitions,
            "recruit_share": self._life.recruit_share @ self._member,
            "of_pair": np.where(self.has_both, self.has_both.cumsum() - 1, self.has_both.sum()),
        }

    @property
    def starting_share(self) -> np.ndarray:
        """The mature share of each pair that a fit starts from."""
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

    def implied_shares(
        self, density: np.ndarray, survivors: np.ndarray, recruits: np.ndarray, first: np.ndarray
    ) -> np.ndarray:
        """The mature shares that the dynamics imply, (year, vertex, pair) like the first two arguments.

        The first year's are each place's equilibrium, to which the log odds `first` are still to be added.
        """
        shares = [self._equilibrium((survivors / density).mean(axis=0)[:, self.pair])]
        share = with_odds(shares[0], first)
        for alive, new in zip(survivors[:-1], recruits[1:], strict=True):
            grown = (alive[:, self.pair] * self.split(share)) @ self._life.transition.T
            share = self._mature_share(grown + np.outer(new, self._life.recruit_share))
            shares.append(share)
        return np.array(shares)

    def _equilibrium(self, survival: np.ndarray) -> np.ndarray:
        life = self._life
        return self._mature_share(per_recruit(life.transition, survival[..., None, :], life.recruit_share))

    def _mature_share(self, numbers: np.ndarray) -> np.ndarray:
        return (numbers * self._is_mature) @ self._member / (numbers @ self._member)


def track_maturity(stock: Stock) -> tuple[Stock, TrackedMaturity | None]:
    """The stock that the likelihood sees, and what maps it back to the given one, if they differ."""
    if stock.process.maturity != "tracked":
        return stock, None
    tracked = TrackedMaturity(stock)
    return tracked.merged, tracked

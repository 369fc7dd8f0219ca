"""Distributions of amounts that are often exactly zero: the delta and Poisson-link families."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from stssm._base.arrays import Array, namespace
from stssm.densities._arguments import Size, arrays, rows
from stssm.densities._continuous import Gamma, Lognormal, gamma, lognormal
from stssm.densities._special import log_chances, log_encounter


@dataclass(frozen=True)
class Delta:
    """Zero, or with the chance expit(logit_encounter) an amount whose mean is exp(log_positive_mean).

    exp(log_spread) is the sd of a lognormal amount's log, or the CV of a gamma amount.
    """

    _positive: Lognormal | Gamma

    def logpdf(self, y: Array, logit_encounter: Array, log_positive_mean: Array, log_spread: Array) -> Array:
        _, y, logit, log_mean, log_spread = arrays(y, logit_encounter, log_positive_mean, log_spread)
        log_chance, log_miss = log_chances(logit)
        return _hurdle(self._positive, y, log_chance, log_miss, log_mean, log_spread)

    def cdf(
        self, y: Array, logit_encounter: Array, log_positive_mean: Array, log_spread: Array
    ) -> np.ndarray:
        y, logit = rows(y, logit_encounter)
        caught = special.expit(logit) * self._positive.cdf(y, log_positive_mean, log_spread)
        return caught + (y >= 0) * special.expit(-logit)

    def draw(
        self,
        rng: np.random.Generator,
        logit_encounter: Array,
        log_positive_mean: Array,
        log_spread: Array,
        size: Size = None,
    ) -> Array:
        logit, log_mean, log_spread = rows(logit_encounter, log_positive_mean, log_spread, size=size)
        caught = rng.random(logit.shape) < special.expit(logit)
        return caught * self._positive.draw(rng, log_mean, log_spread)


@dataclass(frozen=True)
class PoissonLink:
    """A delta family with the mean exp(log_mean), zeros included, of animals in groups of exp(log_group).

    The number of groups met is Poisson, so the chance of zero is exp(-mean / group).
    exp(log_spread) is the sd of a lognormal amount's log, or the CV of a gamma amount.
    """

    _positive: Lognormal | Gamma

    def logpdf(self, y: Array, log_mean: Array, log_spread: Array, log_group: Array) -> Array:
        xp, y, log_mean, log_spread, log_group = arrays(y, log_mean, log_spread, log_group)
        log_groups = log_mean - log_group
        log_chance = log_encounter(log_groups)
        return _hurdle(self._positive, y, log_chance, -xp.exp(log_groups), log_mean - log_chance, log_spread)

    def cdf(self, y: Array, log_mean: Array, log_spread: Array, log_group: Array) -> np.ndarray:
        y, log_mean, log_group = rows(y, log_mean, log_group)
        log_chance = log_encounter(log_mean - log_group)
        caught = np.exp(log_chance) * self._positive.cdf(y, log_mean - log_chance, log_spread)
        return caught - (y >= 0) * np.expm1(log_chance)

    def draw(
        self,
        rng: np.random.Generator,
        log_mean: Array,
        log_spread: Array,
        log_group: Array,
        size: Size = None,
    ) -> Array:
        log_mean, log_spread, log_group = rows(log_mean, log_spread, log_group, size=size)
        present = log_mean != -np.inf
        log_mean = np.where(present, log_mean, 0.0)
        log_chance = log_encounter(log_mean - log_group)
        caught = present & (rng.random(log_mean.shape) < np.exp(log_chance))
        return caught * self._positive.draw(rng, log_mean - log_chance, log_spread)


def _hurdle(
    positive: Lognormal | Gamma, y: Array, log_chance: Array, log_miss: Array, log_mean: Array, spread: Array
) -> Array:
    xp = namespace(y, log_chance, log_mean, spread)
    # A zero is given an amount equal to its mean, which no parameter value can make overflow.
    amount = positive.logpdf(xp.where(y == 0, 1.0, y), xp.where(y == 0, 0.0, log_mean), spread)
    return xp.where(y == 0, log_miss, log_chance + amount)


delta_lognormal, delta_gamma = Delta(lognormal), Delta(gamma)
poisson_link_lognormal, poisson_link_gamma = PoissonLink(lognormal), PoissonLink(gamma)

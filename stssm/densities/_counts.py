"""Distributions of counts, with parameters on link scales.

A log density takes a count that is not whole by way of the gamma function, as raised counts need.
"""

import numpy as np
from scipy import special

from stssm._base.arrays import Array, namespace
from stssm._base.errors import InputError
from stssm.densities._arguments import Size, arrays, rows
from stssm.densities._continuous import gamma, lognormal
from stssm.densities._special import log_chances, log_gamma, log_rising


class Poisson:
    """The Poisson distribution with mean exp(log_mean)."""

    def logpdf(self, y: Array, log_mean: Array) -> Array:
        xp, y, log_mean = arrays(y, log_mean)
        return y * log_mean - xp.exp(log_mean) - log_factorial(y)

    def cdf(self, y: Array, log_mean: Array) -> np.ndarray:
        y, log_mean = rows(y, log_mean)
        return np.where(y < 0, 0.0, special.gammaincc(np.floor(y) + 1, np.exp(log_mean)))

    def draw(self, rng: np.random.Generator, log_mean: Array, size: Size = None) -> Array:
        return rng.poisson(np.exp(*rows(log_mean, size=size)))


class LognormalPoisson:
    """A Poisson count whose rate is lognormal, with mean exp(log_mean) and exp(log_sd) the sd of its log."""

    def logpdf(self, y: Array, log_rate: Array, _log_sd: Array) -> Array:
        """Given the rate, which a model holds as a random effect."""
        return poisson.logpdf(y, log_rate)

    def cdf(self, y: np.ndarray, log_mean: np.ndarray, log_sd: np.ndarray) -> np.ndarray:
        """The chance that a Gamma(y + 1) variable exceeds the rate, integrated over the narrower of them."""
        scores, weights = np.polynomial.hermite_e.hermegauss(24)
        weights = weights / weights.sum()
        distinct, which = np.unique(y, return_inverse=True)
        quantiles = special.gammaincinv(distinct[:, None] + 1, special.ndtr(np.minimum(scores, 8)))
        sd, centre = np.exp(log_sd)[..., None], (log_mean - np.exp(2 * log_sd) / 2)[..., None]
        over_gamma = special.ndtr((np.log(quantiles)[which.reshape(y.shape)] - centre) / sd) @ weights
        over_rate = poisson.cdf(y[..., None], centre + sd * scores) @ weights
        return np.where(np.exp(2 * log_sd) * (y + 1) < 1, over_rate, over_gamma)

    def draw(self, rng: np.random.Generator, log_mean: Array, log_sd: Array) -> Array:
        return rng.poisson(lognormal.draw(rng, log_mean, log_sd))


class NegativeBinomial:
    """The negative binomial with mean exp(log_mean) and variance mean + exp(log_dispersion) mean^2.

    It stays accurate as the dispersion goes to zero, where it becomes the Poisson.
    """

    def logpdf(self, y: Array, log_mean: Array, log_dispersion: Array) -> Array:
        xp, y, log_mean, log_dispersion = arrays(y, log_mean, log_dispersion)
        ways = log_rising(-log_dispersion, xp.where(y < 0, 0.0, y)) - log_factorial(y)
        return ways + y * log_mean + (y + xp.exp(-log_dispersion)) * log_chances(log_mean + log_dispersion)[1]

    def cdf(self, y: Array, log_mean: Array, log_dispersion: Array) -> np.ndarray:
        y, log_mean, log_dispersion = rows(y, log_mean, log_dispersion)
        size, ways, log_odds = np.exp(-log_dispersion), np.floor(y) + 1, log_mean + log_dispersion
        # Each form is given the smaller of the two chances, which rounding does not spoil.
        small = special.expit(-np.abs(log_odds))
        at_most = np.where(
            log_odds > 0, special.betainc(size, ways, small), special.betaincc(ways, size, small)
        )
        return np.where(y < 0, 0.0, at_most)

    def draw(
        self, rng: np.random.Generator, log_mean: Array, log_dispersion: Array, size: Size = None
    ) -> Array:
        log_mean, log_dispersion = rows(log_mean, log_dispersion, size=size)
        return rng.poisson(gamma.draw(rng, log_mean, log_dispersion / 2))


class NegativeBinomial1:
    """The negative binomial with mean exp(log_mean) and variance mean (1 + exp(log_dispersion))."""

    def logpdf(self, y: Array, log_mean: Array, log_dispersion: Array) -> Array:
        _, log_mean, log_dispersion = arrays(log_mean, log_dispersion)
        return negative_binomial.logpdf(y, log_mean, log_dispersion - log_mean)

    def cdf(self, y: Array, log_mean: Array, log_dispersion: Array) -> np.ndarray:
        return negative_binomial.cdf(y, log_mean, np.subtract(*rows(log_dispersion, log_mean)))

    def draw(
        self, rng: np.random.Generator, log_mean: Array, log_dispersion: Array, size: Size = None
    ) -> Array:
        return negative_binomial.draw(rng, log_mean, np.subtract(*rows(log_dispersion, log_mean)), size)


class Binomial:
    """The number of successes in `trials` trials, each with the chance expit(logit)."""

    def logpdf(self, y: Array, trials: Array, logit: Array) -> Array:
        _, y, trials, logit = arrays(y, trials, logit)
        log_chance, log_miss = log_chances(logit)
        ways = log_gamma(trials + 1) - log_factorial(y) - log_factorial(trials - y)
        return ways + y * log_chance + (trials - y) * log_miss

    def cdf(self, y: Array, trials: Array, logit: Array) -> np.ndarray:
        y, trials, logit = rows(y, trials, logit)
        at_most = special.betaincc(np.floor(y) + 1, trials - np.floor(y), special.expit(logit))
        return np.where(y < 0, 0.0, np.where(y >= trials, 1.0, at_most))

    def draw(self, rng: np.random.Generator, trials: Array, logit: Array, size: Size = None) -> Array:
        trials, logit = rows(trials, logit, size=size)
        return rng.binomial(whole(trials, "trials"), special.expit(logit))


class BetaBinomial:
    """A binomial whose chance is beta, with mean expit(logit) and shapes that add up to exp(log_precision).

    It stays accurate as the precision grows without limit, where it becomes the binomial.
    """

    def logpdf(self, y: Array, trials: Array, logit: Array, log_precision: Array) -> Array:
        xp, y, trials, logit, log_precision = arrays(y, trials, logit, log_precision)
        log_chance, log_miss = log_chances(logit)
        successes = xp.where((y < 0) | (y > trials), 0.0, y)
        extra = log_rising(log_precision + log_chance, successes) - log_rising(log_precision, trials)
        return (
            binomial.logpdf(y, trials, logit)
            + extra
            + log_rising(log_precision + log_miss, trials - successes)
        )

    def cdf(self, y: Array, trials: Array, logit: Array, log_precision: Array) -> np.ndarray:
        y, trials, logit, log_precision = rows(y, trials, logit, log_precision)
        counts = np.arange(np.nan_to_num(np.minimum(y, trials)).max(initial=0) + 1)
        total = np.where(np.isnan(y), np.nan, 0.0)
        for some in np.array_split(counts, 1 + counts.size * y.size // 1_000_000):
            given = (value[..., None] for value in (trials, logit, log_precision))
            total += np.sum(np.exp(self.logpdf(some, *given)), axis=-1, where=some <= y[..., None])
        return np.minimum(total, 1.0)

    def draw(
        self, rng: np.random.Generator, trials: Array, logit: Array, log_precision: Array, size: Size = None
    ) -> Array:
        trials, logit, log_precision = rows(trials, logit, log_precision, size=size)
        shapes = (np.exp(log_precision + log_chance) for log_chance in log_chances(logit))
        return rng.binomial(whole(trials, "trials"), rng.beta(*shapes))


def log_factorial(y: Array) -> Array:
    """log(y!), and infinity for a negative count, which therefore has no chance."""
    xp = namespace(y)
    return xp.where(y < 0, np.inf, log_gamma(xp.where(y < 0, 0.0, y) + 1.0))


def whole(values: np.ndarray, name: str) -> np.ndarray:
    if (values != np.floor(values)).any():
        raise InputError(f"A draw needs whole numbers of {name}. Round them first.")
    return values.astype(np.int64)


poisson, lognormal_poisson = Poisson(), LognormalPoisson()
negative_binomial, negative_binomial_1 = NegativeBinomial(), NegativeBinomial1()
binomial, beta_binomial = Binomial(), BetaBinomial()

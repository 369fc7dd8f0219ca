"""Distributions of compositions, whose classes lie along the last axis.

The expected `shares` are divided by their sum, so expected numbers serve as well.
"""

import numpy as np

from stssm._base.arrays import Array, namespace
from stssm.densities._arguments import Size, arrays, rows
from stssm.densities._counts import log_factorial, whole
from stssm.densities._special import HALF_LOG_TWO_PI, log_gamma, log_rising


class Multinomial:
    """The multinomial. Counts need not be whole, and a class with no share and no count is left out."""

    def logpdf(self, counts: Array, shares: Array) -> Array:
        xp, counts, shares = arrays(counts, shares)
        counts, shares = xp.broadcast_arrays(counts, shares)
        by_class = counts * _log_shares(counts, shares) - log_factorial(counts)
        return log_gamma(xp.abs(counts.sum(axis=-1)) + 1) + by_class.sum(axis=-1)

    def divergence(self, observed: Array, expected: Array) -> Array:
        """observed log(observed / expected) in each class, and 0 where nothing is observed.

        For shares that add up to 1, its sum times the sample size is the negative log density, less that of
        a perfect fit. It does not divide by any sum.
        """
        xp, observed, expected = arrays(observed, expected)
        return observed * xp.log(
            xp.where(observed == 0, 1.0, observed) / xp.where(observed == 0, 1.0, expected)
        )

    def draw(self, rng: np.random.Generator, total: Array, shares: Array, size: Size = None) -> Array:
        shares, total = _by_sample(shares, total, size=size)
        return rng.multinomial(whole(total, "animals"), shares)


class DirichletMultinomial:
    """A multinomial whose shares are Dirichlet, with parameters that add up to exp(log_precision).

    A sample of n varies like a multinomial one of n (1 + precision) / (n + precision). It stays accurate as
    the precision grows without limit. There is one precision for each sample, or one for all.
    """

    def logpdf(self, counts: Array, shares: Array, log_precision: Array) -> Array:
        xp, counts, shares, log_precision = arrays(counts, shares, log_precision)
        counts, shares, log_precision = xp.broadcast_arrays(counts, shares, _for_classes(log_precision))
        seen = xp.where(counts < 0, 0.0, counts)
        by_class = log_rising(log_precision + _log_shares(counts, shares), seen).sum(axis=-1)
        return (
            multinomial.logpdf(counts, shares)
            + by_class
            - log_rising(log_precision[..., 0], seen.sum(axis=-1))
        )

    def draw(
        self, rng: np.random.Generator, total: Array, shares: Array, log_precision: Array, size: Size = None
    ) -> Array:
        shares, total, log_precision = _by_sample(shares, total, log_precision, size=size)
        shapes = np.exp(log_precision)[..., None] * shares
        # The logs of gamma variables, since those of small shape round to zero.
        with np.errstate(divide="ignore"):
            logs = np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes
        return multinomial.draw(rng, total, np.exp(logs - logs.max(axis=-1, keepdims=True)))


class LogisticNormal:
    """Shares times lognormal errors, divided by their sum.

    The logs of the errors have the sd exp(log_sd), and form an AR(1) over the classes with `correlation`.
    The density is that of the observed shares, all of which must be above zero.
    """

    def logpdf(self, observed: Array, shares: Array, log_sd: Array, correlation: Array = 0.0) -> Array:
        xp, observed, shares, log_sd, correlation = arrays(observed, shares, log_sd, correlation)
        observed, shares, log_sd, correlation = xp.broadcast_arrays(
            observed, shares, _for_classes(log_sd), _for_classes(correlation)
        )
        free, log_sd, correlation = observed.shape[-1] - 1, log_sd[..., 0], correlation[..., :1]
        impossible, observed = (observed <= 0).any(axis=-1), xp.where(observed <= 0, 1.0, observed)
        log_observed = xp.log(observed / observed.sum(axis=-1, keepdims=True))
        # Dividing by the sum loses the errors' common level, which is integrated out.
        error, level = (
            _whiten(log_observed - xp.log(shares), correlation),
            _whiten(0 * shares + 1, correlation),
        )
        weight = (level * level).sum(axis=-1, keepdims=True)
        error = error - level * (level * error).sum(axis=-1, keepdims=True) / weight
        log_scale = log_sd + xp.log1p(-(correlation[..., 0] ** 2)) / 2 + HALF_LOG_TWO_PI
        inside = -((error * error).sum(axis=-1) * xp.exp(-2 * log_sd) + xp.log(weight[..., 0])) / 2
        return xp.where(impossible, -np.inf, inside - free * log_scale - log_observed.sum(axis=-1))

    def draw(
        self,
        rng: np.random.Generator,
        shares: Array,
        log_sd: Array,
        correlation: Array = 0.0,
        size: Size = None,
    ) -> Array:
        shares, log_sd, correlation = _by_sample(shares, log_sd, correlation, size=size)
        error = rng.standard_normal(shares.shape)
        for k in range(1, shares.shape[-1]):
            error[..., k] = correlation * error[..., k - 1] + np.sqrt(1 - correlation**2) * error[..., k]
        amounts = shares * np.exp(np.exp(log_sd)[..., None] * error)
        return amounts / amounts.sum(axis=-1, keepdims=True)


def _log_shares(counts: Array, shares: Array) -> Array:
    """The log of each share of the whole, and 0 where there is no count."""
    xp = namespace(counts, shares)
    total = shares.sum(axis=-1, keepdims=True)
    return xp.log(xp.where(counts == 0, 1.0, shares / xp.where(total == 0, 1.0, total)))


def _for_classes(value: Array) -> Array:
    return value[..., None] if value.ndim else value


def _whiten(values: Array, correlation: Array) -> Array:
    """Undo a stationary AR(1) along the last axis."""
    xp = namespace(values, correlation)
    later = (values[..., 1:] - correlation * values[..., :-1]) / xp.sqrt(1 - correlation**2)
    return xp.concatenate([values[..., :1], later], axis=-1)


def _by_sample(shares: Array, *values: Array, size: Size) -> tuple[np.ndarray, ...]:
    """The shares, divided by their sum, and the other values, for each of `size` samples."""
    shares = np.asarray(shares, dtype=float)
    total, *others = rows(shares.sum(axis=-1), *values, size=size)
    return shares / total[..., None], *others


multinomial, dirichlet_multinomial, logistic_normal = Multinomial(), DirichletMultinomial(), LogisticNormal()

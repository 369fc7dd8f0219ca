"""The Tweedie distribution with a power between 1 and 2: a Poisson number of gamma clumps."""

import math

import numpy as np
from scipy import special

from stssm._base.arrays import Array, namespace
from stssm._base.errors import InputError
from stssm.densities._arguments import Size, along_new_axis, arrays, rows
from stssm.densities._counts import poisson
from stssm.densities._special import log_gamma, log_sum

_TERMS = 48
_ROWS_AT_ONCE = 2000


class Tweedie:
    """The Tweedie distribution with variance phi mean^power, for a power between 1 and 2."""

    def logpdf(self, y: Array, mean: Array, phi: Array, power: Array) -> Array:
        return tweedie_on_links.logpdf(y, *_links(mean, phi, power))

    def cdf(self, y: Array, mean: Array, phi: Array, power: Array) -> np.ndarray:
        return tweedie_on_links.cdf(y, *_links(*rows(mean, phi, power)))

    def draw(
        self, rng: np.random.Generator, mean: Array, phi: Array, power: Array, size: Size = None
    ) -> Array:
        with np.errstate(divide="ignore"):
            links = _links(*rows(mean, phi, power, size=size))
        return tweedie_on_links.draw(rng, *links)


class TweedieOnLinks:
    """The Tweedie distribution by log(mean), log(phi) and the logit of (power - 1)."""

    def logpdf(self, y: Array, log_mean: Array, log_phi: Array, logit_power: Array) -> Array:
        xp, y, log_mean, log_phi, logit_power = arrays(y, log_mean, log_phi, logit_power)
        log_rate, _, log_scale = _clumps(log_mean, log_phi, logit_power)
        log_y = xp.log(xp.where(y <= 0, 1.0, y))
        caught = _log_series(log_y, log_phi, logit_power) - log_y - xp.exp(log_y - log_scale)
        return xp.where(y <= 0, xp.where(y < 0, -np.inf, 0.0), caught) - xp.exp(log_rate)

    def cdf(self, y: Array, log_mean: Array, log_phi: Array, logit_power: Array) -> np.ndarray:
        """The gamma distribution function, averaged over the Poisson number of clumps."""
        y, *links = rows(y, log_mean, log_phi, logit_power)
        log_rate, shape, log_scale = map(np.ravel, _clumps(*links))
        rate, scaled = np.exp(log_rate), np.maximum(y.ravel(), 0) * np.exp(-log_scale)
        stride = np.maximum(1, np.floor(np.sqrt(rate / (1 + shape)) / 2))
        first = np.maximum(1, np.floor(rate - 7 * np.sqrt(rate)))
        terms = np.where(scaled > 0, (rate + 7 * np.sqrt(rate) + 8 - first) / stride, 1)
        total, order = np.exp(-rate), np.argsort(terms)
        for start in range(0, len(order), _ROWS_AT_ONCE):
            some = order[start : start + _ROWS_AT_ONCE, None]
            clumps = first[some] + stride[some] * np.arange(math.ceil(min(terms[some].max(), 5000)))
            chance = stride[some] * np.exp(poisson.logpdf(clumps, log_rate[some]))
            total[some[:, 0]] += (chance * special.gammainc(clumps * shape[some], scaled[some])).sum(axis=1)
        return np.where(y < 0, 0.0, np.minimum(total, 1.0).reshape(y.shape))

    def draw(self, rng: np.random.Generator, log_mean: Array, log_phi: Array, logit_power: Array) -> Array:
        present = log_mean != -np.inf
        log_rate, shape, log_scale = _clumps(np.where(present, log_mean, 0.0), log_phi, logit_power)
        return rng.gamma(shape * rng.poisson(present * np.exp(log_rate)), np.exp(log_scale))


def _links(mean: Array, phi: Array, power: Array) -> tuple[Array, Array, Array]:
    xp, mean, phi, power = arrays(mean, phi, power)
    if namespace(power) is np and ((power <= 1) | (power >= 2)).any():
        raise InputError("The Tweedie's power must lie between 1 and 2. Write it as 1 + sigmoid(parameter).")
    return xp.log(mean), xp.log(phi), xp.log((power - 1) / (2 - power))


def _clumps(log_mean: Array, log_phi: Array, logit_power: Array) -> tuple[Array, Array, Array]:
    """The log of the mean number of clumps, and their shape and log scale."""
    xp = namespace(log_mean, log_phi, logit_power)
    shape = xp.exp(-logit_power)
    log_excess = -xp.log1p(shape)  # log(power - 1); log(2 - power) is this less logit_power
    log_scale = log_phi + log_excess + xp.exp(log_excess) * log_mean
    return log_mean - log_scale + logit_power, shape, log_scale


def _log_series(log_y: Array, log_phi: Array, logit_power: Array) -> Array:
    """log of the sum over j >= 1 of z^j / (j! Gamma(j shape)), which is free of the mean.

    The terms form a bell around the number of clumps that a mean equal to the catch would give. Once it
    is wide, every few terms give the sum to ten digits, so that a fixed number serves for any catch.
    """
    xp = namespace(log_y, log_phi, logit_power)
    log_peak, shape, log_scale = _clumps(log_y, log_phi, logit_power)
    log_z = log_peak + shape * (log_y - log_scale)
    peak = xp.exp(log_peak)
    stride = xp.maximum(1.0, xp.floor(xp.sqrt(peak / (1 + shape)) / 1.6))
    first = xp.maximum(1.0, xp.floor(peak - stride * (_TERMS / 2 - 1.5)))
    clumps = first[..., None] + stride[..., None] * along_new_axis(np.arange(float(_TERMS)), first)
    shape = xp.broadcast_to(shape, xp.shape(first))
    terms = clumps * log_z[..., None] - log_gamma(clumps + 1) - log_gamma(clumps * shape[..., None])
    return log_sum(terms) + xp.log(stride)


tweedie, tweedie_on_links = Tweedie(), TweedieOnLinks()

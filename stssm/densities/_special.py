"""Log densities of a number caught, with all constants, for NumPy or JAX arrays.

Each takes (number, log_mean, log_dispersion, log_shape), scalars or arrays of one rank, and has the mean
exp(log_mean). Both sides of every `where` stay finite, so that derivatives of any order do too.
"""

import math

import numpy as np

from stssm.biology._arrays import Array, namespace

_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_TWEEDIE_TERMS = 48


def lognormal(number: Array, log_mean: Array, log_sd: Array, _shape: Array = 0.0) -> Array:
    xp = namespace(number, log_mean, log_sd)
    log_number, sd = xp.log(number), xp.exp(log_sd)
    score = (log_number - log_mean) / sd + sd / 2
    return -score * score / 2 - log_sd - log_number - _HALF_LOG_TWO_PI


def gamma(number: Array, log_mean: Array, log_cv: Array, _shape: Array = 0.0) -> Array:
    xp = namespace(number, log_mean, log_cv)
    log_number, shape = xp.log(number), xp.exp(-2 * log_cv)
    log_ratio = log_number - log_mean
    return shape * (log_ratio - xp.exp(log_ratio) - 2 * log_cv) - log_gamma(shape) - log_number


def poisson_link_lognormal(number: Array, log_mean: Array, log_sd: Array, log_group: Array) -> Array:
    return _poisson_link(lognormal, number, log_mean, log_sd, log_group)


def poisson_link_gamma(number: Array, log_mean: Array, log_cv: Array, log_group: Array) -> Array:
    return _poisson_link(gamma, number, log_mean, log_cv, log_group)


def poisson(number: Array, log_mean: Array, _dispersion: Array = 0.0, _shape: Array = 0.0) -> Array:
    return number * log_mean - namespace(number, log_mean).exp(log_mean) - log_gamma(number + 1.0)


def negative_binomial(number: Array, log_mean: Array, log_dispersion: Array, _shape: Array = 0.0) -> Array:
    """The variance is mean + dispersion mean^2."""
    xp = namespace(number, log_mean, log_dispersion)
    size, log_odds = xp.exp(-log_dispersion), log_mean + log_dispersion
    ways = log_gamma(number + size) - log_gamma(size) - log_gamma(number + 1.0)
    return ways + number * log_odds - (number + size) * xp.log1p(xp.exp(log_odds))


def tweedie(number: Array, log_mean: Array, log_dispersion: Array, logit_power: Array) -> Array:
    """The variance is dispersion mean^power, with power = 1 + 1 / (1 + exp(-logit_power))."""
    xp = namespace(number, log_mean, log_dispersion, logit_power)
    log_clumps, shape, log_scale = tweedie_clumps(log_mean, log_dispersion, logit_power)
    caught = number > 0
    log_number = xp.log(xp.where(caught, number, 1.0))
    series = _tweedie_log_series(log_number, log_dispersion, logit_power, shape)
    return xp.where(caught, series - log_number - xp.exp(log_number - log_scale), 0.0) - xp.exp(log_clumps)


def tweedie_clumps(log_mean: Array, log_dispersion: Array, logit_power: Array) -> tuple[Array, Array, Array]:
    """A Tweedie catch is a Poisson number of gamma clumps: its log mean, and their shape and log scale."""
    xp = namespace(log_mean, log_dispersion, logit_power)
    shape = xp.exp(-logit_power)
    log_excess = -xp.log1p(shape)  # log(power - 1); log(2 - power) is this less logit_power
    log_scale = log_dispersion + log_excess + xp.exp(log_excess) * log_mean
    return log_mean - log_scale + logit_power, shape, log_scale


def log_encounter(log_groups: Array) -> Array:
    """log(1 - exp(-x)) with x = exp(log_groups), by its series where x is small."""
    xp = namespace(log_groups)
    groups = xp.exp(log_groups)
    few = groups < 0.1
    small, large = xp.where(few, groups, 0.0), xp.where(few, 1.0, groups)
    square = small * small
    series = log_groups - small / 2 + square * (1 / 24 + square * (-1 / 2880 + square / 181440))
    return xp.where(few, series, xp.log1p(-xp.exp(-large)))


def log_gamma(x: Array) -> Array:
    """Stirling's series at x + 6, good to 1e-12. Its derivatives compile far faster than polygamma."""
    xp = namespace(x)
    shifted = x + 6.0
    inverse = 1 / shifted
    square, tail = inverse * inverse, _STIRLING[0]
    for coefficient in _STIRLING[1:]:
        tail = tail * square + coefficient
    ends = x * (x + 5)
    rising = ends * (ends + 4) * (ends + 6)  # x (x + 1) ... (x + 5)
    return (shifted - 0.5) * xp.log(shifted) - shifted + _HALF_LOG_TWO_PI + tail * inverse - xp.log(rising)


def _poisson_link(positive: Array, number: Array, log_mean: Array, spread: Array, log_group: Array) -> Array:
    xp = namespace(number, log_mean, spread, log_group)
    caught = number > 0
    log_groups = log_mean - log_group
    log_chance = log_encounter(log_groups)
    # An empty tow is given a catch equal to its mean, which no parameter value can make overflow.
    log_positive_mean = xp.where(caught, log_mean - log_chance, 0.0)
    if_caught = log_chance + positive(xp.where(caught, number, 1.0), log_positive_mean, spread)
    return xp.where(caught, if_caught, -xp.exp(log_groups))


def _tweedie_log_series(log_number: Array, log_dispersion: Array, logit_power: Array, shape: Array) -> Array:
    """log of the sum over j >= 1 of z^j / (j! Gamma(j shape)), which is free of the mean.

    The terms form a bell around the number of clumps that a mean equal to the catch would give. Once it
    is wide, every few terms give the sum to ten digits, so that a fixed number serves for any catch.
    """
    xp = namespace(log_number, log_dispersion, logit_power)
    log_peak, _, log_scale = tweedie_clumps(log_number, log_dispersion, logit_power)
    log_z = log_peak + shape * (log_number - log_scale)
    peak = xp.exp(log_peak)
    stride = xp.maximum(1.0, xp.floor(xp.sqrt(peak / (1 + shape)) / 1.6))
    first = xp.maximum(1.0, xp.floor(peak - stride * (_TWEEDIE_TERMS / 2 - 1.5)))
    steps = np.arange(_TWEEDIE_TERMS, dtype=float).reshape((1,) * xp.ndim(first) + (-1,))
    clumps = first[..., None] + stride[..., None] * steps
    shape = xp.broadcast_to(shape, xp.shape(first))
    terms = clumps * log_z[..., None] - log_gamma(clumps + 1) - log_gamma(clumps * shape[..., None])
    offset = xp.floor(xp.max(terms, axis=-1))  # whole, so that no derivative passes through it
    return offset + xp.log(stride * xp.sum(xp.exp(terms - offset[..., None]), axis=-1))

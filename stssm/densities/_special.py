"""Special functions for NumPy or JAX arrays, whose third derivatives are accurate and cheap.

Both sides of every `where` stay finite, so that derivatives of any order do too.
"""

import math

from stssm._base.arrays import Array, namespace
from stssm.densities._arguments import arrays, constant

HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def log_gamma(x: Array) -> Array:
    """The log of the gamma function, for x above 0 and below 1e50.

    It is Stirling's series at x + 6, good to 1e-12. Its derivatives compile far faster than polygamma.
    """
    xp, x = arrays(x)
    shifted, ends = x + 6.0, x * (x + 5)
    rising = ends * (ends + 4) * (ends + 6)  # x (x + 1) ... (x + 5)
    return (shifted - 0.5) * xp.log(shifted) - shifted + HALF_LOG_TWO_PI + _tail(shifted) - xp.log(rising)


def log_rising(log_x: Array, steps: Array) -> Array:
    """log(Gamma(x + steps) / (Gamma(x) x^steps)), which goes to 0 without rounding error as x grows."""
    xp = namespace(log_x, steps)
    x = xp.exp(xp.where(log_x > 100, 100.0, log_x))
    shifted, ends = x + 6.0, x * (x + 5)
    gain = steps * (2 * x + steps + 5)  # of `ends`, from x to x + steps
    rising = (1 + gain / ends) * (1 + gain / (ends + 4)) * (1 + gain / (ends + 6))
    stirling = (shifted + steps - 0.5) * xp.log1p(steps / shifted) + steps * (xp.log1p(6 / x) - 1)
    return stirling + _tail(shifted + steps) - _tail(shifted) - xp.log(rising)


def log_chances(logit: Array) -> tuple[Array, Array]:
    """log(p) and log(1 - p), where p has this logit."""
    xp = namespace(logit)
    above, below = xp.where(logit > 0, logit, 0.0), xp.where(logit > 0, 0.0, logit)
    shared = xp.log1p(xp.exp(below - above))
    return below - shared, -above - shared


def log_encounter(log_groups: Array) -> Array:
    """log(1 - exp(-x)) with x = exp(log_groups), by its series where x is small."""
    xp = namespace(log_groups)
    groups = xp.exp(log_groups)
    few = groups < 0.1
    small, large = xp.where(few, groups, 0.0), xp.where(few, 1.0, groups)
    square = small * small
    series = log_groups - small / 2 + square * (1 / 24 + square * (-1 / 2880 + square / 181440))
    return xp.where(few, series, xp.log1p(-xp.exp(-large)))


def log_sum(terms: Array, weights: Array = 1.0) -> Array:
    """log(sum(weights exp(terms))) over the last axis."""
    xp = namespace(terms, weights)
    largest = xp.max(constant(terms), axis=-1)
    return largest + xp.log(xp.sum(weights * xp.exp(terms - largest[..., None]), axis=-1))


def _tail(x: Array) -> Array:
    inverse = 1 / x
    square, tail = inverse * inverse, _STIRLING[0]
    for coefficient in _STIRLING[1:]:
        tail = tail * square + coefficient
    return tail * inverse


def lognormal(*arguments: Array) -> Array:
    """The old name of `densities.lognormal.logpdf`."""
    from stssm.densities import lognormal

    return lognormal.logpdf(*arguments)

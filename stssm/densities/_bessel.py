"""The Bessel function K and the Matern correlation, differentiable in every argument."""

import math

import numpy as np

from stssm._base.arrays import Array
from stssm.densities._arguments import along_new_axis, arrays, constant
from stssm.densities._special import log_gamma, log_sum

_NODES = 80
_NEGLIGIBLE = 45.0


def bessel_k(x: Array, nu: Array) -> Array:
    """The modified Bessel function of the second kind, of order `nu`, at x > 0."""
    xp, x, nu = arrays(x, nu)
    return xp.where(x == 0, np.inf, xp.exp(_log_bessel_k(xp.where(x == 0, 1.0, x), nu)))


def matern(distance: Array, scale: Array, smoothness: Array = 1.0) -> Array:
    """The Matern correlation: x^nu K(x, nu) with x = distance / scale, divided by its limit at 0.

    It is near 0.14 at the distance sqrt(8 smoothness) scale. The field of `laplace.spde` has a smoothness
    of 1 and a scale of 1 / kappa.
    """
    xp, distance, scale, nu = arrays(distance, scale, smoothness)
    x = xp.where(distance == 0, 1.0, distance) / scale
    log_correlation = nu * xp.log(x / 2) + _log_bessel_k(x, nu) + math.log(2) - log_gamma(nu)
    return xp.where(distance == 0, 1.0, xp.exp(log_correlation))


def _log_bessel_k(x: Array, nu: Array) -> Array:
    """The integral of exp(-x cosh t) cosh(nu t) over t > 0, by the midpoint rule around its peak."""
    xp, x, nu = arrays(x, nu)
    x, nu = xp.broadcast_arrays(x, xp.where(nu < 0, -nu, nu))
    at, order = constant(x), constant(nu)
    peak, drop = xp.arcsinh(order / at), _NEGLIGIBLE / xp.hypot(at, order)
    first = xp.maximum(0.0, peak - drop - xp.sqrt(2 * drop))
    step = (peak + xp.arccosh(1 + drop) - first) / _NODES
    t = first[..., None] + step[..., None] * along_new_axis(np.arange(_NODES) + 0.5, x)
    rise = nu[..., None] * t
    return log_sum(rise - x[..., None] * xp.cosh(t), 1 + xp.exp(-2 * rise)) + xp.log(step / 2)

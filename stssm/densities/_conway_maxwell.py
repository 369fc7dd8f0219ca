"""The Conway-Maxwell-Poisson distribution, by its mean."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from stssm._base.arrays import Array, namespace
from stssm.densities._arguments import Size, along_new_axis, arrays, constant, rows
from stssm.densities._counts import log_factorial
from stssm.densities._special import log_gamma, log_sum

_WHOLE, _SMOOTH = 28, 52
_NEWTON_STEPS = 60
_CELLS_AT_ONCE = 2_000_000


class ConwayMaxwellPoisson:
    """Counts with chances in proportion to rate^y / y!^nu, with the rate that gives the mean exp(log_mean).

    nu = exp(log_nu) is 1 for the Poisson. The variance is about mean / nu, so it may be below the mean.
    """

    def logpdf(self, y: Array, log_mean: Array, log_nu: Array) -> Array:
        xp, y, log_mean, log_nu = arrays(y, log_mean, log_nu)
        log_rate, log_total = _rate_and_total(*xp.broadcast_arrays(log_mean, log_nu))
        impossible, y = y < 0, xp.where(y < 0, 0.0, y)
        return xp.where(impossible, -np.inf, y * log_rate - xp.exp(log_nu) * log_factorial(y) - log_total)

    def cdf(self, y: Array, log_mean: Array, log_nu: Array) -> np.ndarray:
        y, log_mean, log_nu = rows(y, log_mean, log_nu)
        total = np.where(np.isnan(y), np.nan, 0.0).ravel()
        for some, counts, chances in _tables(log_mean.ravel(), log_nu.ravel()):
            total[some] += np.sum(chances, axis=1, where=counts <= y.ravel()[some, None])
        return np.minimum(total, 1.0).reshape(y.shape)

    def draw(self, rng: np.random.Generator, log_mean: Array, log_nu: Array, size: Size = None) -> Array:
        log_mean, log_nu = rows(log_mean, log_nu, size=size)
        uniform, drawn = rng.random(log_mean.size), np.zeros(log_mean.size, dtype=np.int64)
        for some, counts, chances in _tables(log_mean.ravel(), log_nu.ravel()):
            drawn[some] = counts[:, 0] + (np.cumsum(chances, axis=1) < uniform[some, None]).sum(axis=1)
        return drawn.reshape(log_mean.shape)[()]


def _span(mean: Array, nu: Array) -> tuple[Array, Array]:
    """The first and last counts that have any chance. No tail is longer than the geometric's."""
    xp = namespace(mean, nu)
    reach = 8.5 * xp.sqrt((mean + 1) / nu) + 3
    last = xp.minimum(mean + reach + 14 / nu, 38 * (mean + 1))
    return xp.maximum(0.0, xp.floor(mean - reach)), xp.floor(last)


def _tables(log_mean: np.ndarray, log_nu: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Some rows at a time: their numbers, all their counts that have any chance, and those chances."""
    first, last = _span(np.exp(log_mean), np.exp(log_nu))
    width = int((last - first).max(initial=0)) + 1
    for some in np.array_split(np.arange(len(first)), 1 + len(first) * max(width, 200) // _CELLS_AT_ONCE):
        counts = first[some, None] + np.arange(width)
        yield (
            some,
            counts,
            np.exp(conway_maxwell_poisson.logpdf(counts, log_mean[some, None], log_nu[some, None])),
        )


def _fading_weights() -> np.ndarray:
    """Weights of the first whole counts that, with an integral from _WHOLE - 6.5 on, give the whole sum.

    The last twelve hold the Euler-Maclaurin correction, which they make exact for polynomials.
    """
    offsets, powers = np.arange(12) - 5.5, np.arange(12)
    correction = (1 - 2.0**-powers) * special.bernoulli(12)[1:] / (powers + 1)
    fading = np.linalg.solve(offsets[None, :] ** powers[:, None], correction) + (offsets < 0)
    return np.append(np.ones(_WHOLE - 12), fading)


def _nodes(mean: Array, nu: Array) -> tuple[Array, Array]:
    """Points and weights for sums over all counts: the counts themselves if few, or else a quadrature."""
    xp = namespace(mean, nu)
    first, last = (end[..., None] for end in _span(mean, nu))
    points, weights = np.polynomial.legendre.leggauss(_SMOOTH)
    is_whole, steps, points, weights = (
        along_new_axis(values, mean)
        for values in (
            np.arange(_WHOLE + _SMOOTH) < _WHOLE,
            np.arange(float(_WHOLE + _SMOOTH)),
            np.append(np.zeros(_WHOLE), (points + 1) / 2),
            np.append(_fading_weights(), weights),
        )
    )
    low = xp.sqrt(xp.maximum(first, _WHOLE - 6.5))  # the bell is more even in the count's square root
    length = xp.sqrt(last) - low
    root, few = low + length * points, last - first < _WHOLE + _SMOOTH
    counts = xp.where(few, first + steps, xp.where(is_whole, steps, root * root))
    return counts, xp.where(few, 1.0, weights * xp.where(is_whole, 1.0, length * root))


def _rate_and_total(log_mean: Array, log_nu: Array) -> tuple[Array, Array]:
    """The logs of the rate, and of the sum of rate^y / y!^nu."""
    xp = namespace(log_mean, log_nu)
    mean, nu = xp.exp(log_mean), xp.exp(log_nu)
    counts, weights = _nodes(constant(mean), constant(nu))
    base = -nu[..., None] * log_gamma(counts + 1)
    log_rate = _solve(constant(log_mean), constant(nu), constant(base), counts, weights)
    for _ in range(2):  # two Newton steps from the root carry its first three derivatives
        log_rate = log_rate + _newton_step(log_rate, mean, base, counts, weights)
    return log_rate, log_sum(log_rate[..., None] * counts + base, weights)


def _newton_step(log_rate: Array, mean: Array, base: Array, counts: Array, weights: Array) -> Array:
    xp = namespace(log_rate, mean, base)
    terms, excess = log_rate[..., None] * counts + base, counts - constant(mean)[..., None]
    chance = weights * xp.exp(terms - xp.max(constant(terms), axis=-1, keepdims=True))
    total = chance.sum(axis=-1)
    shift, square = (chance * excess).sum(axis=-1) / total, (chance * excess * excess).sum(axis=-1) / total
    return (mean - constant(mean) - shift) / (square - shift * shift + 1e-200)


def _solve(log_mean: Array, nu: Array, base: Array, counts: Array, weights: Array) -> Array:
    """The log rate, by Newton steps that give way to bisection when they leave the bracket."""
    xp = namespace(log_mean, nu)
    mean = xp.exp(log_mean)
    start, other = log_mean + (nu - 1) * xp.log1p(mean), nu * log_mean  # bounds, by Jensen's inequality

    def unfinished(state: tuple) -> Array:
        return (state[0] < _NEWTON_STEPS) & xp.any(xp.abs(state[1]) > 1e-7)

    def improve(state: tuple) -> tuple:
        done, _, log_rate, low, high = state
        step = _newton_step(log_rate, mean, base, counts, weights)
        low, high = xp.where(step > 0, log_rate, low), xp.where(step > 0, high, log_rate)
        inside = (log_rate + step >= low) & (log_rate + step <= high)
        return done + 1, step, xp.where(inside, log_rate + step, (low + high) / 2), low, high

    state = (0, 1 + 0 * start, start, xp.minimum(start, other) - 1e-6, xp.maximum(start, other) + 1e-6)
    if xp is not np:
        from jax.lax import while_loop

        return constant(while_loop(unfinished, improve, state)[2])
    while unfinished(state):
        state = improve(state)
    return state[2]


conway_maxwell_poisson = ConwayMaxwellPoisson()

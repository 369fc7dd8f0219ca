"""The chance of a value below each observation, and of one at most as large, from the log density alone.

At each node of the predictors, the density is summed outward from the observation on both sides. Which
values are possible is learned by trial: the support is the one on which the density adds up to 1.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from stssm._base.errors import InputError
from stssm.laplace._inference.one_step._filter import Prediction
from stssm.laplace._inference.one_step._predictors import Predictors

Table = Callable[[np.ndarray], np.ndarray]
"""Log densities, (observation, node, value), at values of shape (observation, value)."""

_RUNGS, _POINTS, _COUNTS = 12, 24, 48  # values on each side
_NEGLIGIBLE = 16.0  # below the greatest log density
_CLOSE, _SOUND = 0.015, 0.1  # misses of a total of 1: for most observations, and for any
_SIDES = np.array([-1.0, 1.0])[:, None]


class _Masses(NamedTuple):
    """Logs of the mass below, at and above each observation: (observation, node)."""

    below: np.ndarray
    at: np.ndarray
    above: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return np.logaddexp(np.logaddexp(self.below, self.at), self.above)


def _by_side(table: Table, values: np.ndarray) -> np.ndarray:
    """For values of shape (observation, side, value)."""
    found = table(values.reshape(len(values), -1))
    return found.reshape(*found.shape[:2], *values.shape[1:])


def _reach(heights: np.ndarray, ladder: np.ndarray, depth: float) -> np.ndarray:
    """On each side, the distance at which the log density has fallen by `depth` from its peak for good."""
    fall = (heights.max(axis=(2, 3), keepdims=True) - heights).clip(max=1e6)
    fall = np.where(np.isnan(fall), 1e6, fall).min(axis=1)
    last = _RUNGS - 1 - np.argmax(fall[..., ::-1] < depth, axis=-1)
    last = np.where((fall < depth).any(axis=-1), last, 0).clip(max=_RUNGS - 2)[..., None]
    ladder = np.log(np.broadcast_to(ladder, fall.shape))
    near, far = (np.log(np.take_along_axis(fall, last + step, -1) + 1e-3) for step in (0, 1))
    inner, outer = (np.take_along_axis(ladder, last + step, -1) for step in (0, 1))
    share = np.where(far > 13, 1.0, ((np.log(depth) - near) / np.maximum(far - near, 1e-9)).clip(0, 1))
    return np.exp(inner + np.minimum(share + 0.1, 1) * (outer - inner))


def _log_sum(heights: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    top = heights.max(axis=-1).clip(min=-1e300)
    sums = np.log((np.exp(heights - top[..., None]) * weights[:, None]).sum(axis=-1)) + top
    return sums[..., 0], sums[..., 1]


def _counts(table: Table, y: np.ndarray, at: np.ndarray, most: float, fineness: int) -> _Masses:
    """Every count if few are likely; otherwise the trapezoid rule on counts that thin out."""
    centre = y[:, None, None]
    ladder = np.round(np.geomspace(1, 1e5 + 100 * y, _RUNGS).T)[:, None]
    room = np.stack([y, most - y], axis=1)[..., None]
    heights = _by_side(table, centre + _SIDES * np.minimum(ladder, room))
    reach = np.minimum(np.ceil(_reach(heights, ladder, _NEGLIGIBLE)), room)
    count = _COUNTS * fineness
    share = np.linspace(0, 1, count)
    # The lower side may end in a spike at zero, so its steps shorten again.
    spread = np.stack([share**2 * (3 - 2 * share), share**3])
    steps = np.round(np.arange(1, count + 1) + np.maximum(reach - count, 0) * spread)
    gaps = np.diff(steps, prepend=0, append=steps[..., -1:] + 1)
    weights = (gaps[..., 1:] + gaps[..., :-1]) / 2 * (steps <= room)
    below, above = _log_sum(_by_side(table, centre + _SIDES * np.minimum(steps, room)), weights)
    return _Masses(below, at, above)


class _Scale(NamedTuple):
    """A map of the support onto the real line, its inverse, and the log of the inverse's slope."""

    forward: Callable[[np.ndarray], np.ndarray]
    back: Callable[[np.ndarray], np.ndarray]
    log_slope: Callable[[np.ndarray], np.ndarray]
    farthest: float


_LOG = _Scale(np.log, np.exp, lambda w: w, 300.0)
_OF_LOG = _LOG._replace(log_slope=np.zeros_like)  # for a density of log(y), as in norm.logpdf(log(y), ...)
_LOGIT = _Scale(special.logit, special.expit, lambda w: special.log_expit(w) + special.log_expit(-w), 300.0)


def _continuous(table: Table, y: np.ndarray, scale: _Scale, fineness: int) -> _Masses:
    """Gauss-Legendre's rule on each side, stretched to reach far into a heavy tail."""
    centre = scale.forward(y)[:, None, None]

    def heights(steps: np.ndarray) -> np.ndarray:
        moved = centre + _SIDES * steps
        return _by_side(table, scale.back(moved)) + scale.log_slope(moved)[:, None]

    ladder = scale.farthest * np.geomspace(1e-6 if scale.farthest == 300 else 1e-9, 1, _RUNGS)
    rough = heights(ladder)
    bulk, reach = _reach(rough, ladder, 2.0), _reach(rough, ladder, _NEGLIGIBLE)
    points, weights = np.polynomial.legendre.leggauss(_POINTS * fineness)
    end = np.arcsinh(reach / bulk)
    along = end * (points + 1) / 2
    below, above = _log_sum(heights(bulk * np.sinh(along)), bulk * np.cosh(along) * end * weights / 2)
    return _Masses(below, np.full(below.shape, -np.inf), above)


def _candidates(table: Table, y: np.ndarray, fineness: int) -> Iterator[_Masses]:
    """The masses on each support that the observations allow, the likeliest first."""
    at, at_zero = np.moveaxis(table(np.column_stack([y, 0 * y])), 2, 0)
    if y.min() >= 0 and (y == np.floor(y)).all():
        yield _counts(table, y, at, np.inf, fineness)
        if y.max() <= 1:
            yield _counts(table, y, at, 1.0, fineness)
    if y.min() >= 0 and y.max() > 0:
        inside, is_zero = np.where(y > 0, y, np.median(y[y > 0])), (y == 0)[:, None]
        for scale in [_LOGIT] * int(y.max() < 1) + [_LOG, _OF_LOG]:
            masses = _continuous(table, inside, scale, fineness)
            if not is_zero.any():
                yield masses
            yield _Masses(
                np.where(is_zero, -np.inf, np.logaddexp(masses.below, at_zero)),
                np.where(is_zero, at_zero, -np.inf),
                np.where(is_zero, masses.total, masses.above),
            )
    real = _Scale(np.asarray, np.asarray, np.zeros_like, 1e4 * (y.std() or 1.0))
    yield _continuous(table, y, real, fineness)


def _masses(
    predictors: Predictors, table: Table, weight: np.ndarray, fineness: int
) -> tuple[_Masses, np.ndarray]:
    """The best candidate, and by how much it misses a total of 1 for each observation."""
    tried, used = [], predictors.is_used

    def misses(total: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.abs(total), nan=1.0).clip(max=1) @ weight

    for masses in _candidates(table, predictors.y, fineness):
        tried.append((masses, misses(masses.total)))
        if np.quantile(tried[-1][1][used], 0.99) < _CLOSE:
            return tried[-1]
    if predictors.is_read.any() and min(np.median(miss[used]) for _, miss in tried) > _CLOSE:
        # A constant that was left out of the density changes the total alike at all nodes.
        tried = [(m, misses(m.total - m.total[:, [weight.argmax()]])) for m, _ in tried]
    masses, miss = min(tried, key=lambda pair: pair[1][used].mean())
    if np.median(miss[used]) > 2 * _CLOSE:
        raise InputError(
            f"The density of {predictors.observed.label} does not add up to 1 over counts, amounts, "
            "proportions or real numbers. Write it whole, with its constants and no weights, and sum it "
            "apart from the densities of the random effects: logpdf(y, ...).sum() + logpdf(u, ...).sum()."
        )
    return masses, miss


def _average(chance: np.ndarray, along: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The mean of a chance at the nodes, over independent normals (observation, predictor).

    Its normal score is nearly linear in the predictors, so that is what is interpolated and extended.
    """
    if len(along) == 1:
        return chance[:, 0]
    size, count = mean.shape
    fine = np.linspace(-5.5, 5.5, (161, 25, 9)[count - 1])
    scores = special.ndtri(chance.clip(1e-15, 1 - 1e-15)).reshape(size, *[len(along)] * count)
    mass = np.ones((size, *[1] * count))
    for axis in range(count):
        own, width = mean[:, axis, None], sd[:, axis, None]
        edges = np.sort(np.hstack([own + width * fine, np.broadcast_to(fine, (size, len(fine)))]))
        low, high = (edges[:, :-1] - own) / width, (edges[:, 1:] - own) / width
        cell = np.where(
            low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low)
        )
        pull = (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / np.sqrt(2 * np.pi) / (cell + 1e-300)
        place = (own + width * pull.clip(low, high) - along[0]) / (along[1] - along[0])
        shape = [size] + [-1 if other == axis else 1 for other in range(count)]
        left = place.astype(int).clip(0, len(along) - 2).reshape(shape)
        first, second = (np.take_along_axis(scores, left + step, axis + 1) for step in (0, 1))
        scores = first + (place.reshape(shape) - left) * (second - first)
        mass = mass * cell.reshape(shape)
    return (special.ndtr(scores) * mass).reshape(size, -1).sum(axis=1) / mass.reshape(size, -1).sum(axis=1)


def chances(predictors: Predictors, prediction: Prediction) -> tuple[np.ndarray, np.ndarray]:
    before, after, is_diffuse = prediction
    along, scores = predictors.grid
    # In these axes the predictors are standard normal after the observation, and independent before it.
    root = np.linalg.cholesky(after.covariance)
    inverse = np.linalg.inv(root)
    variances, turn = np.linalg.eigh(inverse @ before.covariance @ inverse.swapaxes(1, 2))
    nodes = after.mean[:, None] + scores @ (root @ turn).swapaxes(1, 2)
    mean = np.einsum("oba,obc,oc->oa", turn, inverse, before.mean - after.mean)
    weight = special.softmax(-np.square(scores).sum(axis=1) / 2)
    with np.errstate(all="ignore"):
        for fineness in (1, 8):  # seen from an outlier, the bulk of the density is a narrow peak
            masses, miss = _masses(predictors, partial(predictors.log_densities, nodes), weight, fineness)
            if (miss < _SOUND)[predictors.is_used & ~is_diffuse].all():
                break
        total, results = masses.total, np.full((2, len(miss)), np.nan)
        sound = np.flatnonzero((miss < _SOUND) & predictors.is_used & ~is_diffuse)
        for result, log_mass in zip(
            results, (masses.below, np.logaddexp(masses.below, masses.at)), strict=True
        ):
            chance = np.nan_to_num(np.exp(log_mass - total), nan=0.5)
            for some in np.array_split(sound, 1 + len(sound) // 500):
                result[some] = _average(chance[some], along, mean[some], np.sqrt(variances[some]))
    return results[0], results[1]

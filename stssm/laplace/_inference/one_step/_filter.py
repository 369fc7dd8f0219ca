"""The normal distribution of each observation's predictors, given the observations before it.

Each log density is replaced by a quadratic with the same effect on the mean and covariance of its predictors
(assumed-density filtering). All quadratics are found at once, and improved over a few passes.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from stssm._base.errors import FitError
from stssm.laplace._inference.one_step._observed import is_affine
from stssm.laplace._inference.one_step._predictors import WEIGHTS, Predictors
from stssm.laplace._search.joint import Joint
from stssm.laplace._search.point import evaluate

_ROWS_AT_ONCE = 128
_MOST_PASSES, _SETTLED = 3, 0.02
_FAINT = 1e-10  # the weight of observations to come, which keeps effects with a flat prior defined
_DIFFUSE = 1e6  # a variance, relative to that given all the data, that shows a flat prior


class Normals(NamedTuple):
    mean: np.ndarray
    """(observation, predictor)"""
    covariance: np.ndarray


class Prediction(NamedTuple):
    before: Normals
    after: Normals
    """Given the observation itself too."""
    is_diffuse: np.ndarray


class _Quadratics(NamedTuple):
    """Each negative log density as p' curvature p / 2 - pull' p, for predictors p."""

    curvature: np.ndarray
    pull: np.ndarray


def _costs(predictors: Predictors, likely: Normals) -> tuple[np.ndarray, np.ndarray]:
    """Nodes where the predictors are likely to be, and each observation's negative log density at them."""
    nodes = likely.mean[:, None] + predictors.grid[1] @ np.linalg.cholesky(likely.covariance).swapaxes(1, 2)
    return nodes, -predictors.log_densities(nodes, predictors.y[:, None])[..., 0]


def _matched(predictors: Predictors, before: Normals, likely: Normals) -> _Quadratics:
    """The quadratics that change the mean and covariance of `before` as the observations themselves do."""
    nodes, cost = _costs(predictors, likely)
    precision, away = np.linalg.inv(before.covariance), nodes - before.mean[:, None]
    weight = special.softmax(-cost - np.einsum("ona,oab,onb->on", away, precision, away) / 2, axis=1)
    mean = np.einsum("on,ona->oa", weight, nodes)
    covariance = np.einsum("on,ona,onb->oab", weight, *[nodes - mean[:, None]] * 2)
    # The least spread keeps this finite where one node has all the weight.
    curvature = np.linalg.inv(covariance + 1e-3 * likely.covariance) * (1 + 1e-3) - precision
    values, vectors = np.linalg.eigh(curvature)
    curvature = (vectors * np.maximum(values, 0)[:, None]) @ vectors.swapaxes(1, 2)
    pull = np.einsum("oab,ob->oa", curvature, mean) + np.einsum("oab,ob->oa", precision, mean - before.mean)
    return _Quadratics(curvature, pull)


def _fitted(predictors: Predictors, likely: Normals) -> _Quadratics:
    """The quadratics of least squares."""
    scores, root = predictors.grid[1], np.linalg.cholesky(likely.covariance)
    cost = _costs(predictors, likely)[1]
    is_possible = np.isfinite(cost)
    count = predictors.count
    pairs = [scores[:, a] * scores[:, b] / 2 for a in range(count) for b in range(count)]
    design = np.column_stack([np.ones(len(scores)), scores, *pairs])
    weight = np.exp(-np.square(scores).sum(axis=1) / 4) * is_possible
    fitted = np.linalg.pinv(weight[..., None] * design) @ (weight * np.where(is_possible, cost, 0))[..., None]
    values, vectors = np.linalg.eigh(fitted[:, 1 + count :].reshape(-1, count, count))
    to_scores = np.linalg.inv(root)
    axes = to_scores.swapaxes(1, 2) @ vectors
    curvature = (axes * np.maximum(values, 0)[:, None]) @ axes.swapaxes(1, 2)
    pull = curvature @ likely.mean[..., None] - to_scores.swapaxes(1, 2) @ fitted[:, 1 : 1 + count]
    return _Quadratics(curvature, pull[..., 0])


@dataclass
class _Expansion:
    value: float
    gradient: np.ndarray
    values: np.ndarray

    def entries(self, convex: bool = False) -> np.ndarray:
        return self.values


class _Past:
    """A term of the fit's random effects: the likelihood without observations, and the first quadratics."""

    name, scales = "the earlier observations", np.zeros(0, np.intp)

    def __init__(self, predictors: Predictors, quadratics: _Quadratics) -> None:
        self._predictors, self._quadratics, self._size = predictors, quadratics, predictors.n_random
        term, matrix = predictors.weighted, predictors.matrix
        self._own = np.maximum(term.rows, term.columns) < self._size
        self._transposed = sparse.csr_array(matrix.T)
        # Every pair of elements in the rows of one observation.
        elements = matrix.tocoo()
        owner, axis = np.divmod(elements.row, predictors.count)
        within = sparse.csr_array((np.ones(len(owner)), (np.arange(len(owner)), owner)))
        left, right = (within @ within.T).nonzero() if len(owner) else (owner, owner)
        self._owner = owner[left]
        self._halves = elements.data[left] * elements.data[right] / 2
        self._halves *= quadratics.curvature[self._owner, axis[left], axis[right]]
        self.rows = np.concatenate([term.rows[self._own], elements.col[left]])
        self.columns = np.concatenate([term.columns[self._own], elements.col[right]])
        self.weights = np.full(len(predictors.y), _FAINT)
        self._x = predictors.layout.start.copy()
        self._x[predictors.layout.index[WEIGHTS]] = 0

    def _extended(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x[: self._size], self._x[self._size :]])

    def without_observations(self, x: np.ndarray) -> np.ndarray:
        return self._predictors.weighted.value_and_gradient(self._extended(x))[1][: self._size]

    def at(self, x: np.ndarray) -> np.ndarray:
        change = (x - self._predictors.observed.point.x)[: self._size]
        return (self._predictors.matrix @ change).reshape(len(self.weights), -1)

    def _plus_quadratics(self, x: np.ndarray, value: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        at, (curvature, pull) = self.at(x), self._quadratics
        slope = np.einsum("oab,ob->oa", curvature, at) - pull
        by_x = np.zeros(len(x))
        by_x[: self._size] = (
            gradient[: self._size] + self._transposed @ (self.weights[:, None] * slope).ravel()
        )
        return value + float(self.weights @ ((slope - pull) * at).sum(axis=1)) / 2, by_x

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return self._plus_quadratics(x, *self._predictors.weighted.value_and_gradient(self._extended(x)))

    def expand(self, x: np.ndarray) -> _Expansion:
        own = self._predictors.weighted.expand(self._extended(x))
        entries = np.concatenate([own.entries()[self._own], self._halves * self.weights[self._owner]])
        return _Expansion(*self._plus_quadratics(x, own.value, own.gradient), entries)


class _Bound(NamedTuple):
    term: Any

    def bind(self, layout: Any) -> Any:
        return self.term


def _covariance(predictors: Predictors, factor: Any, block: slice) -> np.ndarray:
    """Among the predictors of a block of observations. One that nothing reads has a variance of 1."""
    count = predictors.count
    white = factor.whiten(predictors.matrix[block.start * count : block.stop * count].toarray().T)
    return white.T @ white + np.diag(~predictors.is_read[block].ravel())


def _blocks(size: int, length: int) -> list[slice]:
    return [slice(start, min(start + length, size)) for start in range(0, size, length)]


def _given_all(predictors: Predictors) -> Normals:
    point, count = predictors.observed.point, predictors.count
    parts = []
    for block in _blocks(len(predictors.y), _ROWS_AT_ONCE):
        size = block.stop - block.start
        square = _covariance(predictors, point.factor, block).reshape(size, count, size, count)
        parts.append(np.einsum("oaob->oab", square))
    mean = predictors.matrix @ point.mean_shift[: predictors.n_random]
    return Normals(mean.reshape(-1, count), np.concatenate(parts))


def _filter(predictors: Predictors, quadratics: _Quadratics) -> tuple[Normals, Normals]:
    observed, count, size = predictors.observed, predictors.count, len(predictors.y)
    past, x, factor = _Past(predictors, quadratics), observed.point.x, None
    joint = Joint([_Bound(term) for term in (past, *observed.others)], observed.point.layout)
    # Unless the random effects are normal, their curvature changes with each observation.
    is_normal = observed.others_are_gaussian() and is_affine(past.without_observations, x, observed.wander())
    before, after = (Normals(np.empty((size, count)), np.empty((size, count, count))) for _ in range(2))
    for block in _blocks(size, _ROWS_AT_ONCE // count if is_normal else 1):
        try:
            point = evaluate(joint, x, None if is_normal else factor, 1e-8 if is_normal else 1e-4)
        except FitError as error:
            raise FitError(
                f"Observation {block.start} cannot be predicted from those before it. {error}"
            ) from None
        x, factor = point.x, point.factor
        mean, covariance = past.at(x)[block].ravel(), _covariance(predictors, factor, block)
        for place in range(block.start, block.stop):
            own, curvature = slice(count), quadratics.curvature[place]
            before.mean[place], before.covariance[place] = mean[own], covariance[own, own]
            gain = covariance[:, own] @ np.linalg.inv(np.eye(count) + curvature @ covariance[own, own])
            mean = mean + gain @ (quadratics.pull[place] - curvature @ mean[own])
            after.mean[place], after.covariance[place] = mean[own], gain[own]
            mean = mean[count:]
            covariance = covariance[count:, count:] - gain[count:] @ curvature @ covariance[own, count:]
        past.weights[block] = 1.0
    return before, after


def _disagreement(old: _Quadratics, new: _Quadratics, likely: Normals) -> float:
    """By how many standard deviations new quadratics would move the predictors, as a root mean square."""
    force = new.pull - old.pull - np.einsum("oab,ob->oa", new.curvature - old.curvature, likely.mean)
    return float(np.sqrt(np.einsum("oa,oab,ob->o", force, likely.covariance, force).mean()))


def predict(predictors: Predictors) -> Prediction:
    given_all = _given_all(predictors)
    if not predictors.is_read.any():
        return Prediction(given_all, given_all, np.zeros(len(predictors.y), bool))
    # The first quadratics are fitted with hindsight. Later ones use only the observations up to their own.
    quadratics = _fitted(predictors, given_all)
    for _ in range(_MOST_PASSES):
        before, after = _filter(predictors, quadratics)
        width = np.trace(np.linalg.solve(given_all.covariance, before.covariance), axis1=1, axis2=2)
        is_diffuse = ~(width < _DIFFUSE)
        for normals in (before, after):
            normals.mean[is_diffuse], normals.covariance[is_diffuse] = (
                part[is_diffuse] for part in given_all
            )
        old, quadratics = quadratics, _matched(predictors, before, after)
        if _disagreement(old, quadratics, after) < _SETTLED:
            break
    return Prediction(before, after, is_diffuse)

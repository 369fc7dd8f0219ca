"""The exact outer Hessian, at one factorisation a column and with no inner search.

With a = d(1/2 log det H)/du and the multiplier m = -H^-1 a held constant, the Hessian of the marginal is
D' (second derivative of f + 1/2 log det H + m' df/du) D, for D = dx/dtheta. That second derivative
is taken as a difference of exact gradients along each column of D.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stssm._base.progress import working_on
from stssm._base.threads import in_parallel
from stssm.laplace._cholesky import NotPositiveDefinite
from stssm.laplace._search.joint import JointExpansion
from stssm.laplace._search.point import Point

_STEP = 1e-4  # in conditional standard errors
_ONE_AT_A_TIME = 1e9  # bytes of a factor, from which threads share one column to save memory


@dataclass(frozen=True)
class Hessian:
    """The second derivative of the marginal objective by the free fixed effects."""

    matrix: np.ndarray
    noise: float
    """The size of its numerical error, once it is scaled to a unit diagonal."""
    is_probed: bool = False

    def smallest_eigenvalue(self, among: np.ndarray) -> float:
        """Of the chosen rows and columns, scaled to a unit diagonal."""
        matrix = self.matrix[np.ix_(among, among)]
        if not (np.isfinite(matrix).all() and (np.diag(matrix) > 0).all()):
            return -np.inf
        scale = np.sqrt(np.diag(matrix))
        return float(np.linalg.eigvalsh(matrix / np.outer(scale, scale)).min(initial=1.0))

    def is_positive_definite(self, among: np.ndarray) -> bool:
        return self.smallest_eigenvalue(among) > max(self.noise, 1e-9)

    def is_clear(self, among: np.ndarray) -> bool:
        """Whether `noise` can move no standard error by more than about 1%."""
        return abs(self.smallest_eigenvalue(among)) > max(50 * self.noise, _STEP)


def lagrangian_gradient(point: Point, expansion: JointExpansion, logdet_gradient: np.ndarray) -> np.ndarray:
    return expansion.gradient + logdet_gradient + expansion.times(point.mean_shift[:, None])[:, 0]


def _displaced_gradient(point: Point, x: np.ndarray, threads: int) -> np.ndarray:
    if not point.layout.n_random:
        return point.joint.value_and_gradient(x)[1]
    expansion = point.joint.expand(x, threads)
    try:
        inverse, _ = expansion.factor().selected_inverse(threads, overwrite=True)
    except NotPositiveDefinite:
        return np.full(len(x), np.nan)
    return lagrangian_gradient(point, expansion, expansion.logdet_gradient(inverse))


def _gradient_changes(point: Point, moves: np.ndarray, tick: Callable[[], None]) -> np.ndarray:
    """The change of the marginal's gradient by each row of `moves`, to first order."""
    directions, stop = point.directions, point.layout.free.stop
    centre = point.expansion.gradient
    if point.layout.n_random:
        centre = lagrangian_gradient(point, point.expansion, point.logdet_gradient)

    within = point.joint.threads if point.joint.analysis.factor_bytes > _ONE_AT_A_TIME else 1

    def column(index: int) -> np.ndarray:
        moving = moves[index] != 0
        x = point.x + directions[:, moving] @ moves[index, moving]
        change = _displaced_gradient(point, x, within) - centre
        tick()
        return change[:stop] @ directions[:stop]

    columns = in_parallel(column, range(len(moves)), point.joint.threads // within)
    return np.array(columns).reshape(moves.shape)


def _longest_spread(point: Point) -> np.ndarray:
    """Keeps the step short in a parameter that has next to no curvature."""
    return np.maximum(np.abs(point.theta), 1.0)


def curvature_along(point: Point, moves: np.ndarray) -> np.ndarray:
    """Each row of `moves`, which is about one standard error long, times the Hessian."""
    steps = _STEP / np.abs(moves / _longest_spread(point)).max(axis=1, initial=1.0, keepdims=True)
    tick = partial(working_on, "Hessian: exact columns where probes are too noisy")
    return _gradient_changes(point, steps * moves, tick) / steps


def step_lengths(point: Point, signs: np.ndarray) -> np.ndarray:
    curvature = np.nan_to_num(np.abs(np.diag(point.information)))
    spread = np.minimum(1 / np.sqrt(curvature + 1e-300), _longest_spread(point))
    return (point.theta + signs * _STEP * spread) - point.theta


def symmetrised(matrix: np.ndarray, among: np.ndarray) -> Hessian:
    chosen = matrix[np.ix_(among, among)]
    scale = np.sqrt(np.abs(np.diag(chosen))) + 1e-300
    asymmetry = np.nan_to_num((chosen - chosen.T) / np.outer(scale, scale), posinf=1.0, neginf=1.0)
    noise = np.linalg.norm(asymmetry)
    if noise > 1e-9:
        noise = np.linalg.norm(asymmetry, 2)
    return Hessian((matrix + matrix.T) / 2, float(noise))


def has_own_hessian(point: Point) -> bool:
    return not point.layout.n_random and all(hasattr(part, "hessian") for part in point.expansion.parts)


def exact_hessian(
    point: Point, among: np.ndarray, signs: np.ndarray, tick: Callable[[], None] = lambda: None
) -> Hessian:
    """The Hessian at `point`, stepping to the side given by `signs`; `among` marks those off their bounds."""
    if has_own_hessian(point):
        parts: list[Any] = point.expansion.parts
        return symmetrised(np.sum([part.hessian(point.directions) for part in parts], axis=0), among)
    steps = step_lengths(point, signs)
    one_sided = _gradient_changes(point, np.diag(steps), tick) / steps[:, None]
    hessian = symmetrised(one_sided, among)
    if hessian.is_clear(among):
        return hessian
    # Nearly singular: only central differences can tell weak information from none.
    tick = partial(working_on, "exact Hessian: from the other side")
    other_side = _gradient_changes(point, np.diag(-steps), tick) / -steps[:, None]
    return symmetrised(np.where(np.isfinite(other_side), (one_sided + other_side) / 2, one_sided), among)

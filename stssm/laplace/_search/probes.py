"""The outer Hessian from one factorisation: with W = H^-1 held fixed, less what random probes say W adds.

Holding W leaves out T/2, where T_ij = tr(W H_i W H_j) and H_i is the change of H along direction i. With
H = L L' and a probe z of random signs, T is the mean Gram matrix of the vectors L^-1 H_i L^-T z. Most of its
noise comes from the variance parameters, and is shared by a control variate whose mean is known.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from stssm._base.threads import in_parallel
from stssm.laplace._search.hessian import (
    Hessian,
    curvature_along,
    lagrangian_gradient,
    step_lengths,
    symmetrised,
)
from stssm.laplace._search.point import Point
from stssm.laplace._search.trust import made_positive

PROBES = 32
_TOLERANCE = 0.0025  # the sd of a standard error's relative error, so that 0.5% is two of them
_LARGEST_CHANGE = 0.05  # that noise may make to the curvature in any direction
_NEARLY_SINGULAR = 1e-4  # an eigenvalue, at a unit diagonal
_FEWEST_COLUMNS, _FLOPS_PER_ENTRY, _FEWEST_FLOPS = 10, 500, 2e8


def probing_pays(point: Point) -> bool:
    """Whether an exact column's cost is mostly its factorisation. A plain function's is its derivatives."""
    analysis = point.joint.analysis
    return (
        point.layout.n_free >= _FEWEST_COLUMNS
        and analysis.flops > max(_FLOPS_PER_ENTRY * analysis.entries, _FEWEST_FLOPS)
        and point.joint.is_structured
    )


def _samples(
    point: Point, among: np.ndarray, signs: np.ndarray, tick: Callable[[], None]
) -> tuple[np.ndarray, float]:
    """An estimate of the Hessian from each probe, and the `noise` of the part that they share."""
    layout, joint, directions = point.layout, point.joint, point.directions
    factor, steps, n_random = point.factor, step_lengths(point, signs), layout.n_random
    inverse = point.inverse[0]
    probes = np.zeros((layout.size, PROBES))
    probes[:n_random] = factor.colour(np.random.default_rng(0).choice([-1.0, 1.0], (n_random, PROBES)))
    centre = lagrangian_gradient(point, point.expansion, point.logdet_gradient)
    images = point.expansion.determinant_times(probes)
    white = np.empty((PROBES, len(steps), n_random), np.float32)

    def column(index: int) -> np.ndarray:
        moved = joint.expand(point.x + steps[index] * directions[:, index], threads=1)
        white[:, index] = factor.whiten((moved.determinant_times(probes) - images) / steps[index]).T
        change = lagrangian_gradient(point, moved, moved.logdet_gradient(inverse)) - centre
        tick()
        return change[: layout.free.stop] @ directions[: layout.free.stop] / steps[index]

    held = symmetrised(np.array(in_parallel(column, range(len(steps)), joint.threads)), among)
    traces = np.array([rows @ rows.T for rows in (each.astype(float) for each in white)])
    return held.matrix - (traces - point.expansion.control(probes, inverse, directions)) / 2, held.noise


def _noisiest(errors: np.ndarray, readers: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """`chosen` and more orthonormal rows, outside which little is left of `errors` (probe, n, n).

    The Hessian is about the identity here, and a standard error is the spread along a column of `readers`.
    """
    while len(chosen) < len(readers):
        rest = np.eye(len(readers)) - chosen.T @ chosen
        left = rest @ errors @ rest
        by_reader = np.linalg.norm((left @ readers * readers).sum(axis=1) / 2, axis=0)
        values, vectors = np.linalg.eigh((left @ left).sum(axis=0))
        if values[-1] > _LARGEST_CHANGE**2:
            direction = vectors[:, -1]
        elif by_reader.max() > _TOLERANCE:
            # One direction often serves several readers that are much alike.
            direction = np.linalg.svd(rest @ readers * np.maximum(by_reader - _TOLERANCE, 0))[0][:, 0]
        else:
            break
        chosen = np.vstack([chosen, direction])
    return chosen


def _made_exact(samples: np.ndarray, metric: np.ndarray, moves: np.ndarray, images: np.ndarray) -> np.ndarray:
    """`samples` made to map `moves` to `images`, and unchanged at right angles to them in `metric`."""
    dual = np.linalg.solve(moves @ metric @ moves.T, moves @ metric)
    rest, within = np.eye(len(metric)) - moves.T @ dual, moves @ images.T
    known = dual.T @ images + images.T @ dual - dual.T @ (within + within.T) / 2 @ dual
    return rest.T @ samples @ rest + known


def probed_hessian(
    point: Point, among: np.ndarray, signs: np.ndarray, tick: Callable[[], None]
) -> Hessian | None:
    """Like `exact_hessian`, but exact only in the directions where the probes' noise matters.

    None unless it is clearly positive definite: any other verdict is left to the exact Hessian.
    """
    whole, noise = _samples(point, among, signs, tick)
    block: Any = (..., *np.ix_(among, among))
    moves = images = np.zeros((0, among.sum()))
    while among.any() and np.isfinite(whole).all():
        hessian, samples = Hessian(whole.mean(axis=0), noise, is_probed=True), whole[block]
        is_positive = hessian.smallest_eigenvalue(among) > max(noise, _NEARLY_SINGULAR)
        metric = hessian.matrix[block] if is_positive else made_positive(point.information[block])
        root = np.linalg.cholesky(metric)
        whitening = solve_triangular(root, np.eye(len(root)), lower=True)
        sampling = (samples - hessian.matrix[block]) / np.sqrt(PROBES * (PROBES - 1))
        errors = whitening @ np.concatenate([sampling, [noise / 2 * np.diag(np.diag(metric))]]) @ whitening.T
        readers, known = whitening / np.linalg.norm(whitening, axis=0), np.linalg.qr(root.T @ moves.T)[0].T
        more = _noisiest(errors, readers, known)[len(moves) :] @ whitening
        if not len(more):
            return hessian if is_positive else None
        moves = np.vstack([moves, more])
        images = np.vstack([images, curvature_along(point, more @ np.eye(len(among))[among])[:, among]])
        whole[block] = _made_exact(samples, metric, moves, images)
    return None

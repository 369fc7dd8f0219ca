"""The outer Hessian from one factorisation: with W = H^-1 held fixed, less what random probes say W adds.

Holding W leaves out T/2, where T_ij = tr(W H_i W H_j) and H_i is the change of H along direction i. With
H = L L' and a probe z of random signs, T is the mean Gram matrix of the vectors L^-1 H_i L^-T z. Most of its
noise comes from the variance parameters, and is shared by a control variate whose mean is known.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from stssm._base.threads import in_parallel
from stssm.laplace._plain import AnyPlain
from stssm.laplace._search.hessian import (
    Hessian,
    curvature_along,
    lagrangian_gradient,
    step_lengths,
    symmetrised,
)
from stssm.laplace._search.point import Point

PROBES = 32
_TOLERANCE = 0.0025  # the sd of a standard error's relative error, so that 0.5% is two of them
_LARGEST_CHANGE = 0.05  # that noise may make to the curvature in any direction
_FEWEST_COLUMNS, _FLOPS_PER_ENTRY, _FEWEST_FLOPS = 10, 500, 2e8


def probing_pays(point: Point) -> bool:
    """Whether an exact column's cost is mostly its factorisation. A plain function's is its derivatives."""
    analysis = point.joint.analysis
    return (
        point.layout.n_free >= _FEWEST_COLUMNS
        and analysis.flops > max(_FLOPS_PER_ENTRY * analysis.entries, _FEWEST_FLOPS)
        and not any(isinstance(term, AnyPlain) and len(term.rows) for term in point.joint.terms)
    )


def probed_hessian(point: Point, among: np.ndarray, signs: np.ndarray, tick: Callable[[], None]) -> Hessian:
    """Like `exact_hessian`, with the sampling error that `refined` removes."""
    layout, joint, directions = point.layout, point.joint, point.directions
    factor, steps, n_random = point.factor, step_lengths(point, signs), layout.n_random
    inverse = factor.selected_inverse(threads=joint.threads)[0]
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
    samples = held.matrix - (traces - point.expansion.control(probes, inverse, directions)) / 2
    return Hessian(samples.mean(axis=0), held.noise, samples)


def _noisiest(errors: np.ndarray, readers: np.ndarray) -> np.ndarray:
    """Orthonormal rows, along which to know the Hessian so that little is left of `errors` (probe, n, n).

    The Hessian is the identity here, and a standard error is the spread along a column of `readers`.
    """
    chosen = np.zeros((0, len(readers)))
    while len(chosen) < len(readers):
        rest = np.eye(len(readers)) - chosen.T @ chosen
        left = rest @ errors @ rest
        moved = left @ readers
        by_reader = np.sqrt(np.square((moved * readers).sum(axis=1) / 2).sum(axis=0))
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


def refined(point: Point, hessian: Hessian, among: np.ndarray) -> Hessian | None:
    """A probed Hessian, made exact in the directions where its noise matters. None if it is in doubt.

    Its rows and columns outside `among` stay as they are.
    """
    assert hessian.samples is not None
    if not hessian.is_clear(among) or not hessian.is_positive_definite(among):
        return None
    block = np.ix_(among, among)
    root = np.linalg.cholesky(hessian.matrix[block])
    whitening = solve_triangular(root, np.eye(len(root)), lower=True)
    errors = whitening @ (hessian.samples - hessian.matrix)[:, *block] @ whitening.T
    readers = whitening / np.linalg.norm(whitening, axis=0)
    chosen = _noisiest(errors / np.sqrt(PROBES * (PROBES - 1)), readers)
    moves = np.zeros((len(chosen), len(among)))
    moves[:, among] = chosen @ whitening
    measured = curvature_along(point, moves)[:, among] @ whitening.T - chosen
    twice = chosen.T @ measured @ chosen.T @ chosen
    change = chosen.T @ measured + measured.T @ chosen - (twice + twice.T) / 2
    if not np.linalg.norm(np.nan_to_num(change, nan=1.0), 2) < 1 / 2:
        return None
    matrix = hessian.matrix.copy()
    matrix[block] += root @ change @ root.T
    return Hessian(matrix, hessian.noise, hessian.samples)

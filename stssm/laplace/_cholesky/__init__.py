"""Sparse Cholesky factors, solves and selected inverses on BLAS 3.

    analysis = analyse(size, rows, columns)    # once for a pattern
    factor = analysis.factor([values])         # once for a matrix
    factor.logdet, factor.solve(b), factor.selected_inverse()

`_band` and `_dissection` each turn the pattern's graph into a tree of supernodes, and `_schedule` lays the
cheaper tree out in one array. `_factor` runs its large supernodes (`_front`) and its small ones (`_batch`).
"""

import numpy as np
from numpy.typing import ArrayLike

from stssm._base.errors import InputError
from stssm.laplace._cholesky._band import band_tree
from stssm.laplace._cholesky._dissection import dissection_seconds, dissection_tree
from stssm.laplace._cholesky._factor import BlockAnalysis
from stssm.laplace._cholesky._graph import compress, symmetric_pattern
from stssm.laplace._cholesky._interface import Analysis, Factor, NotPositiveDefinite
from stssm.laplace._cholesky._schedule import Schedule, group, predicted_seconds
from stssm.laplace._cholesky._tree import Tree, dense_tree

__all__ = ["BACKENDS", "Analysis", "Factor", "NotPositiveDefinite", "analyse"]

BACKENDS = ("auto", "blocks", "cholmod")
_ALWAYS_DENSE = 48  # variables
_CLEAR_GAIN = 0.9  # at equal cost a band is better shared between threads, and inverted in less memory
_WELL_FILLED = 0.25  # entries of both triangles, over those of the band
_FLOPS_WORTH_DISSECTING = 1e10
_EVALUATIONS = 30  # a guess at how often a fit uses one analysis


def analyse(size: int, rows: ArrayLike, columns: ArrayLike, backend: str = "auto") -> Analysis:
    """Prepare to factor matrices M + M', where M has entries at (rows, columns).

    Entries may lie in either triangle and may repeat. One with -1 for its row or column is ignored.
    The diagonal is always part of the pattern. "auto" never picks CHOLMOD, whose factor has to be copied
    before it can be inverted, and so results do not depend on whether it is installed.
    """
    if backend not in BACKENDS:
        raise InputError(f"There is no back end {backend!r}. Choose one of {', '.join(map(repr, BACKENDS))}.")
    rows, columns = _indices(rows, size), _indices(columns, size)
    if len(rows) != len(columns):
        raise ValueError(f"There are {len(rows)} rows but {len(columns)} columns.")
    if backend == "cholmod":
        from stssm.laplace._cholesky._cholmod import analyse_with_cholmod

        return analyse_with_cholmod(size, rows, columns)
    return BlockAnalysis(Schedule(_cheapest_tree(size, rows, columns)), rows, columns)


def _indices(values: ArrayLike, size: int) -> np.ndarray:
    indices = np.asarray(values).ravel()
    if len(indices) and not (indices.min() >= -1 and indices.max() < size):
        raise ValueError(f"Rows and columns must lie from -1 to {size - 1}.")
    return indices.astype(np.int32, copy=False)


def _cheapest_tree(size: int, rows: np.ndarray, columns: np.ndarray) -> Tree:
    if size <= _ALWAYS_DENSE:
        return dense_tree(size)
    graph = compress(symmetric_pattern(size, rows, columns))
    if len(graph) == 1:
        return dense_tree(size)
    band = band_tree(graph)
    steps = group(band)
    flops, seconds = sum(step.flops for step in steps), sum(step.seconds for step in steps)
    # Dissection gains little on a band that is well filled from the start, so it has to be cheap to try.
    entries, trial_seconds = graph.weights @ (graph.adjacency @ graph.weights), dissection_seconds(graph)
    if entries > _WELL_FILLED * np.sqrt(flops * size):
        worth_trying = flops > _FLOPS_WORTH_DISSECTING and seconds > 2 * trial_seconds
    else:
        worth_trying = _EVALUATIONS * seconds > trial_seconds
    if not worth_trying:
        return band
    dissection = dissection_tree(graph)
    return dissection if predicted_seconds(dissection) < _CLEAR_GAIN * seconds else band

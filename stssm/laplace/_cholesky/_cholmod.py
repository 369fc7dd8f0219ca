"""The optional back end: CHOLMOD orders, factors and solves. We copy its factor to invert it."""

from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from stssm._base.errors import InputError
from stssm.laplace._cholesky._dissection import supernodal_tree
from stssm.laplace._cholesky._factor import BlockAnalysis, BlockFactor
from stssm.laplace._cholesky._graph import compress, ranks, symmetric_pattern
from stssm.laplace._cholesky._interface import Analysis, Factor, NotPositiveDefinite
from stssm.laplace._cholesky._schedule import Schedule
from stssm.laplace._cholesky._tree import dense_tree


def _library() -> ModuleType:
    try:
        from sksparse import cholmod
        from sksparse.cholmod import analyze  # noqa: F401  (0.5 has another interface)
    except ImportError as error:
        raise InputError(
            "The back end 'cholmod' needs scikit-sparse 0.4; 0.5 will not do. Install SuiteSparse (on "
            "Debian, libsuitesparse-dev) and then `pip install '.[cholmod]'` in stssm's folder, "
            "or use backend='auto'."
        ) from error
    return cholmod


def analyse_with_cholmod(size: int, rows: np.ndarray, columns: np.ndarray) -> Analysis:
    _library()
    if not size:
        return BlockAnalysis(Schedule(dense_tree(0)), rows, columns)
    return CholmodAnalysis(size, rows, columns)


class CholmodAnalysis(Analysis):
    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray) -> None:
        pattern = symmetric_pattern(size, rows, columns)
        self._lower = sparse.csc_matrix(sparse.tril(pattern), dtype=np.float64)
        self._lower.sort_indices()
        # Only the supernodal mode insists on a positive definite matrix.
        self._symbolic = _library().analyze(self._lower, mode="supernodal")
        self.order = np.array(self._symbolic.P())

        keys = np.repeat(np.arange(size), np.diff(self._lower.indptr)) * size + self._lower.indices
        wanted = np.minimum(rows, columns).astype(np.int64) * size + np.maximum(rows, columns)
        self._slots = np.where((rows | columns) >= 0, np.searchsorted(keys, wanted), len(keys))

        graph = compress(pattern[self.order][:, self.order], consecutive=True)
        tree = supernodal_tree(replace(graph, members=self.order[graph.members]), "CHOLMOD")
        self.blocks = BlockAnalysis(Schedule(tree), rows, columns)
        self.size, self.entries, self.method = size, len(rows), tree.method
        self.flops, self.factor_bytes = self.blocks.flops, self.blocks.factor_bytes

    def _factor(self, values: Sequence[np.ndarray], shift: np.ndarray | None, threads: int) -> Factor:
        lower, library = self._lower, _library()
        data = np.bincount(self._slots, np.concatenate([np.zeros(0), *values]), lower.nnz + 1)[:-1]
        data = data.astype(np.float64, copy=False)  # bincount gives integers when there are no entries
        diagonal = lower.indptr[:-1]
        with np.errstate(all="ignore"):
            data[diagonal] = 2 * data[diagonal] + (0 if shift is None else shift)
        if not (finite := np.isfinite(data)).all():
            raise NotPositiveDefinite(int(lower.indices[finite.argmin()]))
        try:
            numeric = self._symbolic.cholesky(
                sparse.csc_matrix((data, lower.indices, lower.indptr), lower.shape)
            )
        except library.CholmodNotPositiveDefiniteError as error:
            raise NotPositiveDefinite(int(self.order[error.column])) from None
        return CholmodFactor(self, numeric)


class CholmodFactor(Factor):
    def __init__(self, analysis: CholmodAnalysis, numeric: Any) -> None:
        self._analysis, self._numeric = analysis, numeric
        self.size, self.logdet = analysis.size, float(numeric.logdet())

    def _solve(self, b: np.ndarray) -> np.ndarray:
        return self._numeric.solve_A(b)

    def _whiten(self, b: np.ndarray) -> np.ndarray:
        return self._numeric.solve_L(b[self._analysis.order], use_LDLt_decomposition=False)

    def _colour(self, z: np.ndarray) -> np.ndarray:
        return self._numeric.solve_Lt(z, use_LDLt_decomposition=False)[ranks(self._analysis.order)]

    def selected_inverse(self, threads: int = 1, overwrite: bool = False) -> tuple[np.ndarray, np.ndarray]:
        blocks, order = self._analysis.blocks, self._analysis.order
        lower = self._numeric.copy().L()  # L() would turn the factor itself into a slow, simplicial one
        storage = blocks.borrow()
        storage.fill(0)
        # Both orders follow one elimination tree, so the two factors differ only in the zeros they store.
        storage[blocks.schedule.locate(order[lower.indices], np.repeat(order, np.diff(lower.indptr)))] = (
            lower.data
        )
        for level in blocks.schedule.levels:
            for step in level:
                step.adopt(storage)
        return BlockFactor(blocks, storage, self.logdet, threads).selected_inverse(threads, overwrite=True)

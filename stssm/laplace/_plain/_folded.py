"""A term of an unfolded function, with its copies' derivatives added up as those of x."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from stssm.laplace._layout import Layout


class Folded:
    """`term` reads `x[source]`."""

    def __init__(
        self, term: Any, source: np.ndarray, layout: Layout, explain: Callable[[np.ndarray], str | None]
    ) -> None:
        self.term, self.source, self.explain_non_finite = term, source, explain
        self.name, self.scales, self.kernels = term.name, term.scales, term.kernels
        self.add_up = sparse.csc_array(
            (np.ones(len(source)), source, np.arange(len(source) + 1)), (layout.size, len(source))
        )
        sides = source[term.rows], source[term.columns]
        keys, self.pair = np.unique(
            np.maximum(*sides) * layout.size + np.minimum(*sides), return_inverse=True
        )
        self.rows, self.columns = (side.astype(np.int32) for side in np.divmod(keys, layout.size))

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.term.value_and_gradient(x[self.source])
        return value, self.add_up @ gradient

    def expand(self, x: np.ndarray) -> "FoldedExpansion":
        return FoldedExpansion(self, x)


class FoldedExpansion:
    def __init__(self, term: Folded, x: np.ndarray) -> None:
        self._term, self._wide = term, term.term.expand(x[term.source])
        self.value, self.gradient = self._wide.value, term.add_up @ self._wide.gradient

    def entries(self, convex: bool = False) -> np.ndarray:
        return np.bincount(self._term.pair, self._wide.entries(), len(self._term.rows))

    def times(self, directions: np.ndarray) -> np.ndarray:
        return self._term.add_up @ self._wide.times(directions[self._term.source])

    def trace_gradient(self, inverse: np.ndarray) -> np.ndarray:
        return self._term.add_up @ self._wide.trace_gradient(inverse[self._term.pair])

    def hessian(self, directions: np.ndarray) -> np.ndarray:
        return directions.T @ self.times(directions)

    information = hessian

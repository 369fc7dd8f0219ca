"""A sparse matrix with SciPy's algebra, written as gathers and sums that JAX can differentiate."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax.experimental.sparse import BCOO

from stssm._base.errors import InputError
from stssm.laplace._sparse._pattern import Pattern, meetings, pattern_of


def take(values: Any, index: np.ndarray) -> Any:
    """Rows of `values`, without the cost of checking indices that we made ourselves."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _add_up(values: Any, targets: np.ndarray, count: int) -> Any:
    return jax.ops.segment_sum(values, targets, count, mode="promise_in_bounds")


def _is_sparse(item: Any) -> bool:
    return isinstance(item, BCOO) or scipy.sparse.issparse(item)


@jax.tree_util.register_pytree_node_class
class SparseMatrix(BCOO):
    """A matrix with a fixed pattern. It is a BCOO too, so that JAX's own sparse functions accept it."""

    __array_ufunc__ = None  # so that NumPy leaves `array @ matrix` to us
    indices_sorted = unique_indices = True

    def __init__(self, data: Any, pattern: Pattern, star_is_product: bool = False) -> None:
        self.data, self.pattern, self.shape = data, pattern, pattern.shape
        self._star_is_product = star_is_product  # as it is for SciPy's older classes, such as csr_matrix

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.data,), (self.pattern, self._star_is_product)

    @classmethod
    def tree_unflatten(cls, settings: Any, leaves: Any) -> "SparseMatrix":
        return cls(leaves[0], *settings)

    @property
    def indices(self) -> Any:  # type: ignore[override]
        return jnp.asarray(np.stack([self.pattern.rows, self.pattern.columns], axis=1))

    @property
    def nnz(self) -> int:
        return len(self.pattern.rows)

    def _with(self, data: Any) -> "SparseMatrix":
        return SparseMatrix(data, self.pattern, self._star_is_product)

    def _from_entries(self, values: Any, rows: Any, columns: Any, shape: Any) -> "SparseMatrix":
        pattern, places = pattern_of(rows, columns, shape)
        return SparseMatrix(_add_up(values, places, len(pattern.rows)), pattern, self._star_is_product)

    def todense(self) -> Any:
        return jnp.zeros(self.shape, self.dtype).at[self.pattern.rows, self.pattern.columns].add(self.data)

    toarray = todense

    def tocsr(self) -> "SparseMatrix":
        return self

    tocsc = tocoo = copy = tocsr

    def transpose(self, axes: Any = None) -> "SparseMatrix":
        if axes is not None and tuple(axes) == (0, 1):
            return self
        return self._from_entries(self.data, self.pattern.columns, self.pattern.rows, self.shape[::-1])

    def diagonal(self) -> Any:
        chosen = np.flatnonzero(self.pattern.rows == self.pattern.columns)
        return _add_up(take(self.data, chosen), self.pattern.rows[chosen], min(self.shape))

    def trace(self) -> Any:
        return self.diagonal().sum()

    def __neg__(self) -> "SparseMatrix":
        return self._with(-self.data)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, int) and other == 0:  # where sum() begins
            return self
        if not _is_sparse(other):
            return self.todense() + other
        other = as_matrix(other)
        if other.shape != self.shape:
            raise InputError(f"Sparse matrices of shapes {self.shape} and {other.shape} cannot be added.")
        if other.pattern == self.pattern:
            return self._with(self.data + other.data)
        rows = np.append(self.pattern.rows, other.pattern.rows)
        columns = np.append(self.pattern.columns, other.pattern.columns)
        return self._from_entries(jnp.concatenate([self.data, other.data]), rows, columns, self.shape)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def _at_entries(self, other: Any) -> Any:
        """`other`, broadcast against the matrix, where that has entries."""
        rows, columns = self.pattern.rows, self.pattern.columns
        if _is_sparse(other):
            other = as_matrix(other)
            if other.shape == self.shape:
                wide = np.int64(self.shape[1])
                keys = rows * wide + columns, other.pattern.rows * wide + other.pattern.columns
                _, own, theirs = np.intersect1d(*keys, assume_unique=True, return_indices=True)
                return _add_up(take(other.data, theirs), own, self.nnz)
            other = other.todense()
        other = jnp.atleast_2d(jnp.asarray(other))
        if other.ndim > 2 or any(
            size not in (1, own) for size, own in zip(other.shape, self.shape, strict=True)
        ):
            raise InputError(f"Shape {other.shape} does not fit a sparse matrix of shape {self.shape}.")
        return other[0] if other.size == 1 else other[rows % other.shape[0], columns % other.shape[1]]

    def multiply(self, other: Any) -> "SparseMatrix":
        """The elementwise product."""
        return self._with(self.data * self._at_entries(other))

    def _require_plain_meaning(self, symbol: str) -> None:
        if self._star_is_product:
            raise InputError(
                f"For SciPy's sparse `_matrix` classes {symbol} is a matrix product, and for JAX it is "
                "elementwise. Write A @ B for the first, and A.multiply(B) for the second."
            )

    def __mul__(self, other: Any) -> "SparseMatrix":
        if _is_sparse(other) or np.size(other) > 1:
            self._require_plain_meaning("*")
        return self.multiply(other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "SparseMatrix":
        return self._with(self.data / self._at_entries(other))

    def power(self, exponent: Any) -> "SparseMatrix":
        """Each entry to a power."""
        return self._with(self.data**exponent)

    def __pow__(self, exponent: Any) -> "SparseMatrix":
        self._require_plain_meaning("**")
        return self.power(exponent)

    def _times_dense(self, other: Any, axis: int, transposed: bool) -> Any:
        """The product along one axis of `other`."""
        sources, targets = (self.pattern.columns, self.pattern.rows)[:: -1 if transposed else 1]
        n_sources, n_targets = self.shape[:: 1 if transposed else -1]
        if not other.ndim or other.shape[axis] != n_sources:
            raise InputError(
                f"A sparse matrix of shape {self.shape} and an array of shape {other.shape} cannot be "
                "multiplied in this order. Check whether one of them needs .T."
            )
        terms = take(jnp.moveaxis(other, axis, 0), sources) * self.data.reshape(-1, *[1] * (other.ndim - 1))
        return jnp.moveaxis(_add_up(terms, targets, n_targets), 0, axis)

    def __matmul__(self, other: Any) -> Any:
        if not _is_sparse(other):
            other = jnp.asarray(other)
            return self._times_dense(other, max(other.ndim - 2, 0), transposed=False)
        other = as_matrix(other)
        if other.shape[0] != self.shape[1]:
            raise InputError(f"Sparse matrices of shapes {self.shape} and {other.shape} have no product.")
        left, right = meetings(self.pattern.columns, other.pattern.rows)
        values, shape = take(self.data, left) * take(other.data, right), (self.shape[0], other.shape[1])
        return self._from_entries(values, self.pattern.rows[left], other.pattern.columns[right], shape)

    dot = __matmul__

    def __rmatmul__(self, other: Any) -> Any:
        if _is_sparse(other):
            return as_matrix(other) @ self
        return self._times_dense(jnp.asarray(other), -1, transposed=True)


def from_entries(values: Any, rows: Any, columns: Any, shape: tuple[int, int] | None) -> SparseMatrix:
    """The matrix with `values` at the given places. Those that repeat are added."""
    rows, columns = np.asarray(rows), np.asarray(columns)
    if not (rows.shape == columns.shape == np.shape(values) and rows.ndim == 1):
        raise InputError("A sparse matrix needs vectors of values, rows and columns of the same length.")
    if shape is None:
        shape = int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1
    for side, size in zip((rows, columns), shape, strict=True):
        if (bad := side[(side < 0) | (side >= size) | (side % 1 != 0)]).size:
            raise InputError(
                f"Index {bad[0]} is out of range for a sparse matrix of shape {shape}. The first row and "
                "column are number 0, so subtract 1 from R's indices."
            )
    pattern, places = pattern_of(rows, columns.astype(np.int64), (int(shape[0]), int(shape[1])))
    add_up = _add_up if isinstance(values, jax.core.Tracer) else _add_up_now
    return SparseMatrix(add_up(values, places, len(pattern.rows)), pattern)


def _add_up_now(values: Any, targets: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(targets, np.asarray(values, float), count).astype(float)


def as_matrix(matrix: Any) -> SparseMatrix:
    if isinstance(matrix, SparseMatrix):
        return matrix
    if len(np.shape(matrix)) != 2:
        raise InputError(f"A sparse matrix needs two axes, and this has shape {np.shape(matrix)}.")
    if isinstance(matrix, BCOO):
        if isinstance(matrix.indices, jax.core.Tracer):
            raise InputError(
                "The pattern of this sparse matrix is not known in advance. Slice or reshape it with SciPy, "
                "before the fit."
            )
        index = np.asarray(matrix.indices)
        inside = np.flatnonzero((index < matrix.shape).all(axis=1))  # the rest is padding
        return from_entries(matrix.data[inside], *index[inside].T, matrix.shape)  # type: ignore[call-arg]
    if isinstance(matrix, jax.core.Tracer):
        rows, columns = np.indices(matrix.shape).reshape(2, -1)
        return from_entries(jnp.ravel(matrix), rows, columns, matrix.shape)
    entries = scipy.sparse.coo_array(matrix if scipy.sparse.issparse(matrix) else np.asarray(matrix))
    made = from_entries(entries.data, entries.row, entries.col, entries.shape)
    return SparseMatrix(made.data, made.pattern, isinstance(matrix, scipy.sparse.spmatrix))

"""Estimates that carry their first derivatives, so that whatever is derived from them has an error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Linearised:
    """An array, and the (element, parameter) Jacobian of its elements in C order."""

    value: np.ndarray
    jacobian: Any

    __array_ufunc__ = None  # an array on the left must leave the product to this class

    def __post_init__(self) -> None:
        value, jacobian = np.asarray(self.value, dtype=float), self.jacobian
        if not sparse.issparse(jacobian):
            jacobian = np.asarray(jacobian).reshape(value.size, np.shape(jacobian)[-1])
        object.__setattr__(self, "value", value)
        object.__setattr__(self, "jacobian", sparse.csr_array(jacobian))

    @classmethod
    def constant(cls, value: Any, parameters: int) -> Linearised:
        return cls(value, sparse.csr_array((np.size(value), parameters)))

    def __getitem__(self, index: Any) -> Linearised:
        return self._rearranged(self._places()[index])

    def broadcast_to(self, shape: tuple[int, ...]) -> Linearised:
        return self if shape == self.value.shape else self._rearranged(np.broadcast_to(self._places(), shape))

    def chain(self, value: np.ndarray, slope: Any) -> Linearised:
        """A function of each element, given its value and its slope there."""
        source = self.broadcast_to(value.shape).jacobian
        slopes = np.repeat(np.broadcast_to(slope, value.shape).ravel(), np.diff(source.indptr))
        return Linearised(
            value, sparse.csr_array((source.data * slopes, source.indices, source.indptr), source.shape)
        )

    def exp(self) -> Linearised:
        value = np.exp(self.value)
        return self.chain(value, value)

    def log(self) -> Linearised:
        return self.chain(np.log(self.value), 1 / self.value)

    def __add__(self, other: Linearised) -> Linearised:
        value = self.value + other.value
        return Linearised(
            value, self.broadcast_to(value.shape).jacobian + other.broadcast_to(value.shape).jacobian
        )

    def __mul__(self, other: Any) -> Linearised:
        if not isinstance(other, Linearised):
            return self.chain(self.value * other, other)
        value = self.value * other.value
        return Linearised(
            value, self.chain(value, other.value).jacobian + other.chain(value, self.value).jacobian
        )

    __rmul__ = __mul__

    def __truediv__(self, other: Linearised) -> Linearised:
        """The quotient, taken to be 0 where the divisor is."""
        inverse = np.divide(1, other.value, out=np.zeros_like(other.value), where=other.value != 0)
        return self * other.chain(inverse, -(inverse**2))

    def weighted(self, weights: np.ndarray, axis: int) -> Linearised:
        """Sums along `axis`. Weights (sum, axis) keep the axis; weights (axis,) remove it."""
        shape, axis = self.value.shape, axis % self.value.ndim
        before, after = (int(np.prod(part)) for part in (shape[:axis], shape[axis + 1 :]))
        table = sparse.csr_array(np.atleast_2d(weights).astype(float))
        matrix = sparse.kron(
            sparse.eye_array(before), sparse.kron(table, sparse.eye_array(after), "coo"), "csr"
        )
        return self.mapped(matrix, shape[:axis] + np.shape(weights)[:-1] + shape[axis + 1 :])

    def sum(self, axis: int) -> Linearised:
        return self.weighted(np.ones(self.value.shape[axis]), axis)

    def mapped(self, matrix: Any, shape: tuple[int, ...]) -> Linearised:
        """The product of a sparse matrix and the flattened array."""
        return Linearised((matrix @ self.value.ravel()).reshape(shape), matrix @ self.jacobian)

    @property
    def se(self) -> np.ndarray:
        """The standard errors, once the parameters are independent with unit variance."""
        return np.sqrt(self.jacobian.multiply(self.jacobian).sum(axis=1)).reshape(self.value.shape)

    def _places(self) -> np.ndarray:
        return np.arange(self.value.size).reshape(self.value.shape)

    def _rearranged(self, places: np.ndarray) -> Linearised:
        return Linearised(self.value.ravel()[places], self.jacobian[np.ravel(places)])

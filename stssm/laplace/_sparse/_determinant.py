"""The log determinant of a sparse precision by the engine's Cholesky factor, as a function for JAX.

Its gradient is the selected inverse. An intrinsic precision Q, of rank n - k, is made regular by adding c
to k of its diagonal elements. With Z = c (that sum)^-1 at those columns, which spans the null space of Q,
the product of the eigenvalues that are not zero is det(that sum) det(Z'Z) / c^k.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.sparse

from stssm._base.jax import symmetric_product
from stssm.laplace._cholesky import NotPositiveDefinite, analyse
from stssm.laplace._sparse._pattern import Pattern

# An element of the inverse's diagonal times that of the matrix. Beyond it, only rounding made a pivot.
_SINGULAR = 1e12
_STEP = 1e-5


class _Determinant:
    """Works on NumPy's values. All results are NaN unless those make a precision of the stated rank."""

    def __init__(self, pattern: Pattern, deficiency: int) -> None:
        self._rows, self._columns, self._size = pattern.rows, pattern.columns, pattern.shape[0]
        self._deficiency = deficiency
        self._analysis = analyse(self._size, self._rows, self._columns)
        # The inner search asks for the same values many times over.
        self._remembered = lru_cache(maxsize=8)(lambda content: self._checked(np.frombuffer(content)))

    def at(self, values: Any) -> tuple[np.ndarray, np.ndarray]:
        """The log determinant and its gradient."""
        return self._remembered(np.asarray(values, float).tobytes())

    def _matrix(self, values: np.ndarray) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((values, (self._rows, self._columns)), (self._size,) * 2)

    def _symmetric_part(self, values: np.ndarray) -> np.ndarray:
        return (values + self._matrix(values)[self._columns, self._rows]) / 2

    def _checked(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        matrix = self._matrix(values)
        if np.isfinite(values).all():
            value, gradient, null_space = self._evaluate(values)
            faults = np.append((matrix - matrix.T).data, matrix @ null_space)
            if np.abs(faults).max(initial=0) <= 1e-10 * np.abs(values).max(initial=0):
                return np.array(value), gradient
        return np.array(np.nan), np.full(len(values), np.nan)

    def _pins(self, values: np.ndarray, level: float) -> np.ndarray:
        """Elements that, once given, leave nothing free in the null space."""
        if not self._deficiency:
            return np.zeros(0, int)
        factor = self._analysis.factor([values / 2], 1e-12 * level)
        basis = np.random.default_rng(0).normal(size=(self._size, self._deficiency))
        for _ in range(3):
            basis = np.linalg.qr(factor.solve(basis))[0]
        return scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: self._deficiency]

    def _evaluate(self, values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        rows, columns = self._rows, self._columns
        diagonal = np.bincount(rows, values * (rows == columns), self._size)
        level, units = diagonal.max(), np.zeros((self._size, self._deficiency))
        failed = np.nan, np.full(len(values), np.nan), units
        try:
            units[self._pins(values, level), np.arange(self._deficiency)] = level
            factor = self._analysis.factor([values / 2], units.sum(axis=1))
        except NotPositiveDefinite:
            return failed
        inverse, variances = factor.selected_inverse()
        if (variances * diagonal).max() > _SINGULAR:
            return failed
        if not self._deficiency:
            return factor.logdet, inverse, units
        basis, triangle = np.linalg.qr(factor.solve(units))
        value = factor.logdet + np.log(np.diag(triangle) ** 2 / level).sum()
        # The pseudo-inverse is this inverse, with the null space projected out of both sides.
        solved = factor.solve(basis)
        half = solved - basis @ (basis.T @ solved) / 2
        return value, inverse - (basis[rows] * half[columns] + half[rows] * basis[columns]).sum(axis=1), basis

    def gradient_change(self, values: Any, change: Any) -> np.ndarray:
        """The second derivative along `change`, by central differences of the exact gradient."""
        values, change = np.asarray(values), self._symmetric_part(np.asarray(change))
        gradient = self.at(values)[1]
        if not change.any() or np.isnan(gradient[0]):
            return 0 * gradient
        # The second bound keeps the step small beside the least eigenvalues, which the inverse weights most.
        step = _STEP / max(np.abs(change).max() / np.abs(values).max(), abs(gradient @ change) / self._size)
        after, before = (self._evaluate(values + sign * step * change)[1] for sign in (1, -1))
        return (after - before) / (2 * step)

    def dense_gradient_change(self, values: Any, change: Any) -> Any:
        """The same in JAX, for the third derivatives that a precision with random effects in it needs."""
        matrix, moved = (
            jnp.zeros((self._size,) * 2).at[self._rows, self._columns].set(part) for part in (values, change)
        )
        invert = jnp.linalg.pinv if self._deficiency else jnp.linalg.inv
        return jax.jvp(invert, (matrix,), ((moved + moved.T) / 2,))[1][self._rows, self._columns]


@lru_cache(maxsize=16)
def log_determinant(pattern: Pattern, deficiency: int) -> Callable[[Any], Any]:
    """A function of the values on `pattern`."""
    host = _Determinant(pattern, deficiency)
    number, vector = jax.ShapeDtypeStruct((), float), jax.ShapeDtypeStruct(pattern.rows.shape, float)

    def both(values: Any) -> Any:
        return jax.pure_callback(host.at, (number, vector), values, vmap_method="sequential")

    def by_differences(values: Any, change: Any) -> Any:
        return jax.pure_callback(host.gradient_change, vector, values, change, vmap_method="sequential")

    gradient_change = symmetric_product("logdet_hessian", by_differences, host.dense_gradient_change)
    gradient = jax.custom_jvp(lambda values: both(values)[1])
    gradient.defjvps(lambda change, _, values: gradient_change(values, change))
    value = jax.custom_jvp(lambda values: both(values)[0])
    value.defjvps(lambda change, _, values: gradient(values) @ change)

    @jax.jit
    def sparse_logdet(values: Any) -> Any:
        return value(values)

    return sparse_logdet

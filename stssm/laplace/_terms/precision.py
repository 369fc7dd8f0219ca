"""Precision matrices that depend on fixed effects: the factors of a Gaussian term."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm._base.errors import InputError
from stssm._base.jax import on_cpu
from stssm.laplace._cholesky import NotPositiveDefinite, analyse
from stssm.laplace._compile import Kernel, doubles, kernel
from stssm.laplace._layout import Layout, require_known
from stssm.laplace._plain import freeze
from stssm.laplace._terms.rows import RowFunction, Signature, unflatten


@dataclass(frozen=True, eq=False)
class Precision:
    """A symmetric positive-definite matrix of order `size`, given by `function(values, constants)`.

    `inputs` maps each name in `values` to the name of a fixed effect. The function returns the whole
    matrix or, with `pattern = (rows, columns)`, its values at those places of the lower triangle.
    With `is_covariance`, the whole matrix that it returns is the inverse of the precision.
    """

    function: RowFunction
    inputs: Mapping[str, str]
    size: int
    _: KW_ONLY
    pattern: tuple[Any, Any] | None = None
    constants: Mapping[str, Any] = field(default_factory=dict)
    is_covariance: bool = False


@dataclass(frozen=True)
class _WithJacobian:
    function: RowFunction
    signature: Signature

    def __call__(self, constants: dict[str, Any], vector: Any) -> Any:
        def twice(vector: Any) -> Any:
            return (jnp.asarray(self.function(unflatten(self.signature, vector), constants), float),) * 2

        return jax.jacfwd(twice, has_aux=True)(vector)[::-1]


class _Pattern:
    """The places of the lower triangle that may be non-zero. A `pair` is one of them."""

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray, term: str) -> None:
        on_diagonal = rows == columns
        if (
            (rows < columns).any()
            or columns.min() < 0
            or rows.max() >= size
            or on_diagonal.sum() != size
            or len(np.unique(rows * size + columns)) != len(rows)
        ):
            raise InputError(
                f"Term {term!r}: a precision's pattern must list places of the lower triangle of a "
                f"{size} x {size} matrix, each once, with the whole diagonal."
            )
        self.size, self.rows, self.columns = size, rows, columns
        self.halve_diagonal = np.where(on_diagonal, 0.5, 1.0)
        self.diagonal_pairs = np.flatnonzero(on_diagonal)[np.argsort(rows[on_diagonal])]
        self.analysis = analyse(size, rows.astype(np.int32), columns.astype(np.int32), "blocks")
        lower = sparse.csr_array((np.arange(1.0, len(rows) + 1), (rows, columns)), shape=(size, size))
        self._pair_of = sparse.csr_array(lower + sparse.tril(lower, -1).T)

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        pairs = self._pair_of
        return sparse.csr_array((values[pairs.data.astype(int) - 1], pairs.indices, pairs.indptr))


class PrecisionAt:
    """A precision at given parameters: `values` by pair, `jacobian` of shape (pair, parameter)."""

    def __init__(self, pattern: _Pattern, values: np.ndarray, jacobian: np.ndarray) -> None:
        self._pattern, self.values, self.jacobian = pattern, values, jacobian
        self.matrix = pattern.matrix(values)
        self.logdet, self.logdet_gradient = np.nan, np.full(jacobian.shape[1], np.nan)
        try:
            self.factor = pattern.analysis.factor([values * pattern.halve_diagonal])
        except NotPositiveDefinite:
            return
        self.logdet = self.factor.logdet
        self.logdet_gradient = 2 * (self.factor.selected_inverse()[0] * pattern.halve_diagonal) @ jacobian

    @cached_property
    def derivatives(self) -> list[sparse.csr_array]:
        return [self._pattern.matrix(column) for column in self.jacobian.T]

    @cached_property
    def dense(self) -> np.ndarray:
        return self.matrix.toarray()

    @cached_property
    def dense_derivatives(self) -> np.ndarray:
        """Of shape (parameter, size, size)."""
        pattern = self._pattern
        dense = np.zeros((self.jacobian.shape[1], pattern.size, pattern.size))
        dense[:, pattern.rows, pattern.columns] = dense[:, pattern.columns, pattern.rows] = self.jacobian.T
        return dense


class BoundPrecision:
    """`None` stands for the identity of order `size`."""

    def __init__(self, precision: Precision | None, size: int, layout: Layout, term: str) -> None:
        self._precision, self._term = precision, term
        self.positions = np.zeros(0, dtype=int)
        self.kernels: list[Kernel] = []
        if precision is None:
            rows = columns = np.arange(size)
        else:
            if precision.is_covariance and precision.pattern is not None:
                raise InputError(f"Term {term!r}: a covariance must be a whole matrix. Drop its `pattern`.")
            rows, columns = (np.asarray(side, int) for side in precision.pattern or np.tril_indices(size))
            self._bind_inputs(precision, layout)
        self.pattern = _Pattern(size, rows, columns, term)
        # The inner search asks for the same parameters many times over.
        self._at = lru_cache(maxsize=4)(self._evaluate)

    def _bind_inputs(self, precision: Precision, layout: Layout) -> None:
        require_known(precision.inputs.values(), layout.index, f"A precision of term {self._term!r}")
        places = {name: layout.index[parameter] for name, parameter in precision.inputs.items()}
        self.positions = np.array([at for index in places.values() for at in index.flat], dtype=int)
        if (self.positions < layout.n_random).any():
            raise InputError(
                f"Term {self._term!r}: its precision depends on the random effect "
                f"{layout.label(self.positions.min())}. Write this term as a plain function instead."
            )
        signature = tuple((name, index.shape) for name, index in places.items())
        self._constants = on_cpu({name: np.asarray(v) for name, v in precision.constants.items()})
        values = {name: doubles(*shape) for name, shape in signature}
        function = _WithJacobian(freeze(precision.function, values, self._constants), signature)
        self.kernels = [kernel(function, self._constants, doubles(len(self.positions)), optimise=False)]

    def at(self, x: np.ndarray) -> PrecisionAt:
        return self._at(x[self.positions].tobytes())

    def _evaluate(self, parameters: bytes) -> PrecisionAt:
        precision, pattern = self._precision, self.pattern
        if precision is None:
            return PrecisionAt(pattern, np.ones(pattern.size), np.zeros((pattern.size, 0)))
        values, jacobian = map(np.asarray, self.kernels[0](self._constants, np.frombuffer(parameters)))
        expected = (pattern.size,) * 2 if precision.pattern is None else pattern.rows.shape
        if values.shape != expected:
            raise InputError(
                f"Term {self._term!r}: a precision's function returns shape {values.shape}, not {expected}."
            )
        if precision.is_covariance:
            try:
                values = np.linalg.inv(values)
            except np.linalg.LinAlgError:
                values = np.full_like(values, np.nan)
            jacobian = -np.moveaxis(values @ np.moveaxis(jacobian, -1, 0) @ values, 0, -1)
        if precision.pattern is None:
            values, jacobian = values[pattern.rows, pattern.columns], jacobian[pattern.rows, pattern.columns]
        return PrecisionAt(pattern, values, jacobian)

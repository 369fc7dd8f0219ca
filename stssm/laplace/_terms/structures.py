"""Common precision matrices. Their keyword arguments are the names of fixed effects."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm._base.errors import InputError
from stssm.laplace._cholesky import NotPositiveDefinite, analyse
from stssm.laplace._terms.precision import Precision
from stssm.laplace._terms.rows import RowFunction


def _inputs(**names: str | None) -> dict[str, str]:
    for role, name in names.items():
        if not isinstance(name, str | None):
            raise InputError(
                f"`{role}` is {name!r}, but must be the name of a parameter. For a known value, add a "
                "parameter and name it in `fixed`."
            )
    return {role: name for role, name in names.items() if name is not None}


def _checked_size(size: int) -> int:
    if not isinstance(size, int | np.integer) or size < 1:
        raise InputError(f"The size of a precision is {size!r}. Give a whole number from 1 up.")
    return int(size)


def _vector(values: dict[str, Any], role: str, size: int) -> Any:
    """One value for all, or one each; 0 if no parameter is named."""
    vector = jnp.ravel(values.get(role, 0.0))
    if vector.size not in (1, size):
        expected = "1" if size == 1 else f"1 or {size}"
        raise InputError(
            f"The parameter named as `{role}` has {vector.size} elements. It must have {expected}."
        )
    return jnp.broadcast_to(vector, (size,))


def _scaled(values: dict[str, Any], constants: dict[str, Any]) -> Any:
    return constants["entries"] * jnp.exp(-2 * _vector(values, "log_sd", 1))


def scaled(matrix: Any, *, log_sd: str | None = None) -> Precision:
    """A known positive-definite precision, dense or SciPy sparse, divided by sd squared."""
    try:
        whole = sparse.csr_array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"A precision must be a matrix or a `Precision`, not {matrix!r}.") from None
    size = whole.shape[0]
    if whole.shape != (size, size) or not abs(whole - whole.T).max() <= 1e-10 * abs(whole).max():
        raise InputError("A precision matrix must be square, finite and symmetric. Give both triangles.")
    lower = sparse.tril(whole, format="csr").tocoo()
    try:
        # Shifted, because rounding can leave an intrinsic model's last pivot just above zero.
        analyse(size, *lower.coords).factor(
            [lower.data / (1 + (lower.row == lower.col))], -1e-12 * whole.diagonal()
        )
    except NotPositiveDefinite:
        raise InputError(
            "The precision matrix is not positive definite. Add a small diagonal to an intrinsic model, "
            "or write its density as a plain function."
        ) from None
    return Precision(
        _scaled, _inputs(log_sd=log_sd), size, pattern=lower.coords, constants={"entries": lower.data}
    )


def as_precision(precision: Any) -> Precision:
    return precision if isinstance(precision, Precision) else scaled(precision)


@dataclass(frozen=True)
class _Independent:
    size: int

    def __call__(self, values: dict[str, Any], constants: dict[str, Any]) -> Any:
        return jnp.exp(-2 * _vector(values, "log_sd", self.size))


def independent(size: int, *, log_sd: str | None = None) -> Precision:
    """Uncorrelated values, with one sd or one each."""
    diagonal = np.arange(_checked_size(size))
    return Precision(_Independent(size), _inputs(log_sd=log_sd), size, pattern=(diagonal, diagonal))


def _ar1(values: dict[str, Any], constants: dict[str, Any]) -> Any:
    """With rho = tanh(a), 1 / (1 - rho^2) is cosh(a)^2, which stays exact as rho nears 1."""
    angle = _vector(values, "atanh_rho", 1)
    sinh = jnp.sinh(angle)
    entries = jnp.concatenate(
        [1 + constants["neighbours"] * sinh**2, -sinh * jnp.cosh(angle) * constants["ones"]]
    )
    return entries * jnp.exp(-2 * _vector(values, "log_sd", 1))


def ar1(size: int, *, atanh_rho: str, log_sd: str | None = None) -> Precision:
    """A stationary series whose neighbours have correlation rho. The sd is that of each value."""
    times = np.arange(_checked_size(size))
    pattern = np.append(times, times[1:]), np.append(times, times[:-1])
    constants = {"neighbours": 2.0 - (times == 0) - (times == size - 1), "ones": np.ones(size - 1)}
    return Precision(
        _ar1, _inputs(atanh_rho=atanh_rho, log_sd=log_sd), size, pattern=pattern, constants=constants
    )


@dataclass(frozen=True)
class _Unstructured:
    size: int

    def __call__(self, values: dict[str, Any], constants: dict[str, Any]) -> Any:
        below = np.tril_indices(self.size, -1)
        if jnp.size(values["correlation"]) != len(below[0]):
            raise InputError(
                f"The parameter named as `correlation` has {jnp.size(values['correlation'])} elements. "
                f"For {self.size} components it must have {len(below[0])}."
            )
        root = jnp.eye(self.size).at[below].set(jnp.ravel(values["correlation"]))
        root *= (jnp.exp(_vector(values, "log_sd", self.size)) / jnp.linalg.norm(root, axis=1))[:, None]
        return root @ root.T


def unstructured(size: int, *, correlation: str, log_sd: str | None = None) -> Precision:
    """Any covariance. `correlation` fills a unit lower triangle L by rows; L L' is scaled to the sds."""
    inputs = _inputs(correlation=correlation, log_sd=log_sd)
    return Precision(_Unstructured(_checked_size(size)), inputs, size, is_covariance=True)


@dataclass(frozen=True, eq=False)
class Separable(Precision):
    _: KW_ONLY
    factors: tuple[Precision, ...]


@dataclass(frozen=True)
class _KroneckerValues:
    """Each factor's inputs and constants have its number before their names."""

    functions: tuple[RowFunction, ...]
    are_covariances: tuple[bool, ...]

    def __call__(self, values: dict[str, Any], constants: dict[str, Any]) -> Any:
        product = jnp.ones(())
        for number, function in enumerate(self.functions):
            prefix = f"{number}:"
            own = (
                {name.removeprefix(prefix): value for name, value in table.items() if name.startswith(prefix)}
                for table in (values, constants)
            )
            entries = function(*own)
            if self.are_covariances[number]:
                entries = jnp.linalg.inv(entries)
            product *= jnp.ravel(entries)[constants[f"entry of {number}"]]
        return product


def _both_triangles(factor: Precision) -> np.ndarray:
    """Rows, columns, and each one's place in what the factor's function returns."""
    if factor.pattern is None:
        entry = np.arange(factor.size**2)
        return np.array([*np.divmod(entry, factor.size), entry])
    rows, columns = (np.asarray(side, int) for side in factor.pattern)
    entry = np.arange(len(rows))
    return np.hstack([[rows, columns, entry], np.array([columns, rows, entry])[:, rows != columns]])


def separable(*precisions: Any) -> Precision:
    """The Kronecker product: one precision for each axis of a field, in order. Give only one an sd."""
    factors = tuple(
        factor
        for precision in map(as_precision, precisions)
        for factor in (precision.factors if isinstance(precision, Separable) else (precision,))
    )
    if not factors:
        raise InputError("`separable` needs a precision for each axis of the field, and got none.")
    if len(factors) == 1:
        return factors[0]
    places = [_both_triangles(factor) for factor in factors]
    choices = np.indices([place.shape[1] for place in places]).reshape(len(factors), -1)
    sizes = [factor.size for factor in factors]
    by_factor = np.array([place[:, choice] for place, choice in zip(places, choices, strict=True)])
    rows, columns = (np.ravel_multi_index(tuple(by_factor[:, side]), sizes) for side in (0, 1))
    lower = rows >= columns
    inputs: dict[str, str] = {}
    constants: dict[str, Any] = {}
    for number, factor in enumerate(factors):
        inputs |= {f"{number}:{role}": name for role, name in factor.inputs.items()}
        constants |= {f"{number}:{name}": value for name, value in factor.constants.items()}
        constants[f"entry of {number}"] = by_factor[number, 2, lower]
    function = _KroneckerValues(tuple(f.function for f in factors), tuple(f.is_covariance for f in factors))
    pattern = rows[lower], columns[lower]
    return Separable(
        function, inputs, math.prod(sizes), pattern=pattern, constants=constants, factors=factors
    )

"""The forms in which a user's data are offered to their function, until it accepts one.

First as given, with arrays traced. Then with tables and lists of numbers as arrays too. Last with arrays
that have their values, for masks, `if` and NumPy, in which case new values may need new code.
"""

import numbers
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from stssm.laplace._sparse import sparse

# Tracing each number of a longer list apart would take longer than the fit.
_LONGEST_TRACED_LIST = 32


class KnownArray(np.ndarray):
    """Data with their values, which also do what a JAX array or a table's column would."""

    def __getitem__(self, index: Any) -> Any:
        if any(isinstance(part, jax.core.Tracer) for part in jax.tree.leaves(index)):
            return jnp.asarray(self.view(np.ndarray))[index]
        return super().__getitem__(index)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(KnownArray)

    @property
    def at(self) -> Any:
        return jnp.asarray(self.view(np.ndarray)).at

    def to_numpy(self, dtype: Any = None) -> "KnownArray":
        return self.astype(dtype or self.dtype).view(KnownArray)

    values = property(to_numpy)

    def isna(self) -> Any:
        return self != self

    def notna(self) -> Any:
        return self == self


class Factor(KnownArray):
    """A categorical column of text, as its codes. A missing value gets a code that is out of range."""

    categories: list[Any]

    def __array_finalize__(self, source: Any) -> None:
        self.categories = getattr(source, "categories", [])

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, str):
            other = self.categories.index(other) if other in self.categories else -1
        return self.codes == other

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)

    def isna(self) -> Any:
        return self.codes == len(self.categories)

    def notna(self) -> Any:
        return ~self.isna()

    codes = property(lambda self: self.view(KnownArray))
    cat = property(lambda self: self)


@jax.tree_util.register_pytree_with_keys_class
class Table:
    """A DataFrame's columns as arrays, by name or attribute. A list of names gives a matrix."""

    def __init__(self, columns: dict[Any, Any]) -> None:
        self._columns = columns

    def tree_flatten_with_keys(self) -> tuple[Any, Any]:
        return [(jax.tree_util.DictKey(name), part) for name, part in self._columns.items()], (*self,)

    @classmethod
    def tree_unflatten(cls, names: Any, columns: Any) -> "Table":
        return cls(dict(zip(names, columns, strict=True)))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, list):
            columns = [self._columns[name] for name in key]
            are_known = all(isinstance(column, np.ndarray) for column in columns)
            return np.stack(columns, 1).view(KnownArray) if are_known else jnp.stack(columns, 1)
        if isinstance(key, slice | np.ndarray | jax.Array):
            return Table({name: column[key] for name, column in self._columns.items()})
        return self._columns[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._columns:
            raise AttributeError(
                f"The table has no column {name!r}. Prepare it with pandas before the fit: the likelihood "
                "sees its columns as arrays."
            )
        return self._columns[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(next(iter(self._columns.values()), ()))

    def __matmul__(self, other: Any) -> Any:
        return self.values @ other

    def to_numpy(self) -> Any:
        return self[list(self)]

    values = property(to_numpy)
    columns = property(list)
    shape = property(lambda self: (len(self), len(self._columns)))


def _is_missing(item: Any) -> bool:
    return item is None or item is getattr(sys.modules.get("pandas"), "NA", None)


def _holds_numbers(items: Any) -> bool:
    """Whether a list, or a list of such lists, has numbers and gaps only."""
    if all(isinstance(item, list) for item in items):
        return len(set(map(len, items))) == 1 and all(map(_holds_numbers, items))
    present = [item for item in items if not _is_missing(item)]
    return bool(present) and all(isinstance(item, numbers.Real | np.bool_) for item in present)


def _is_number_list(item: Any) -> bool:
    return isinstance(item, list) and _holds_numbers(item)


def _with_nan(array: np.ndarray) -> np.ndarray:
    """NaN in place of masked values, and of the gaps among numbers."""
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.filled(array.astype(float), np.nan) if np.ma.is_masked(array) else array.data
    if array.dtype == object and _holds_numbers(list(array.flat)):
        return np.array([np.nan if _is_missing(item) else item for item in array.flat]).reshape(array.shape)
    return array


def _as_given(leaf: Any) -> Any:
    is_jax_sparse = type(leaf).__name__ == "BCOO" and (leaf.n_batch, leaf.n_sparse, leaf.n_dense) == (0, 2, 0)
    if is_jax_sparse or (scipy.sparse.issparse(leaf) and leaf.ndim == 2):
        return sparse(leaf)
    if scipy.sparse.issparse(leaf):
        return leaf.toarray()
    if hasattr(leaf, "to_numpy") and leaf.ndim == 1:
        leaf = leaf.to_numpy()
    return _with_nan(leaf) if isinstance(leaf, np.ndarray) else leaf


def _as_arrays(leaf: Any) -> Any:
    if hasattr(leaf, "columns") and hasattr(leaf, "to_numpy"):
        return Table({name: _as_arrays(leaf[name]) for name in leaf.columns})
    column = getattr(leaf, "array", leaf)
    if hasattr(column, "categories") and column.categories.dtype.kind not in "biuf":
        factor = np.where(column.codes < 0, len(column.categories), column.codes.astype(int)).view(Factor)
        factor.categories = list(column.categories)
        return factor
    if isinstance(leaf, list):
        leaf = np.array(leaf)
    return _as_given(leaf.to_numpy() if hasattr(leaf, "to_numpy") else leaf)


def _is_traced(leaf: Any) -> bool:
    """Whole numbers, flags and text stay as they are, so that they can set shapes and choose branches."""
    if isinstance(leaf, np.ndarray):
        return leaf.dtype.kind in "biufc" and not isinstance(leaf, Factor)
    return isinstance(leaf, jax.Array | float | np.floating)


def _known(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.extended):
        return leaf
    is_array = isinstance(leaf, np.ndarray | jax.Array) and not isinstance(leaf, Factor)
    return np.array(leaf).view(KnownArray) if is_array else leaf


class Form:
    """The data as leaves of a tree. `arrays` are those that can be traced, by their place among them."""

    def __init__(self, data: Any, convert: Callable[[Any], Any], is_leaf: Callable[[Any], bool]) -> None:
        data = jax.tree.map(convert, data, is_leaf=lambda item: is_leaf(item) or hasattr(item, "todense"))
        pairs, self._structure = jax.tree.flatten_with_path(data, is_leaf=is_leaf)
        self._leaves = [leaf for _, leaf in pairs]
        self.arrays = {place: leaf for place, leaf in enumerate(self._leaves) if _is_traced(leaf)}
        self.names = ["data" + jax.tree_util.keystr(path) for path, _ in pairs]

    def build(self, traced: dict[int, Any], others_known: bool) -> Any:
        """The data, with `traced` in place of some of its arrays."""
        leaves = [
            traced[place] if place in traced else _known(leaf) if others_known else leaf
            for place, leaf in enumerate(self._leaves)
        ]
        return jax.tree.unflatten(self._structure, leaves)


def as_given(data: Any) -> Form:
    def is_long_list(item: Any) -> bool:
        return _is_number_list(item) and np.size(item) > _LONGEST_TRACED_LIST

    return Form(data, _as_given, is_long_list)


def as_arrays(data: Any) -> Form:
    return Form(data, _as_arrays, _is_number_list)

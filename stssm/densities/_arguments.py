"""Arguments of densities: numbers, lists, pandas columns, NumPy arrays or JAX arrays."""

from typing import Any, TypeAlias

import numpy as np

from stssm._base.arrays import Array, namespace

Size: TypeAlias = int | tuple[int, ...] | None


def arrays(*values: Array) -> tuple[Any, ...]:
    """NumPy or `jax.numpy`, whichever the values need, and then each value as an array of floats."""
    return namespace(*values), *(namespace(value).asarray(value, dtype=float) for value in values)


def rows(*values: Array, size: Size = None) -> tuple[np.ndarray, ...]:
    """The values as NumPy arrays of one shape, which is `size` if that is given."""
    given = [np.asarray(value, dtype=float) for value in values]
    shape = np.broadcast_shapes(*(value.shape for value in given)) if size is None else size
    return tuple(np.broadcast_to(value, shape) for value in given)


def constant(value: Array) -> Array:
    """The value, with no derivative passing through it."""
    if namespace(value) is np:
        return value
    from jax.lax import stop_gradient

    return stop_gradient(value)


def along_new_axis(values: np.ndarray, like: Array) -> np.ndarray:
    """A vector shaped to broadcast against `like[..., None]`."""
    return values.reshape((1,) * np.ndim(like) + (-1,))

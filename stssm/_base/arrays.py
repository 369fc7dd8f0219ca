"""One body of code for NumPy and JAX, without importing JAX."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any  # a number, a NumPy array or a JAX array


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if any argument is a JAX array or tracer, or else `numpy`."""
    for array in arrays:
        if not isinstance(array, np.ndarray | np.generic) and hasattr(array, "__array_namespace__"):
            return array.__array_namespace__()
    return np

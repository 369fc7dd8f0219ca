"""Compiling small JAX functions quickly, side by side, and once for all data of the same shapes."""

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import jax

# On these functions XLA's newer code generator takes twice as long, and its library fusions run slower.
_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": 1,
}


class Kernel:
    """A function compiled on first use, or earlier if another thread calls `prepare`."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...], optimise: bool) -> None:
        self._function, self._arguments = function, arguments
        self._options: dict[str, Any] = {**_OPTIONS, "xla_backend_optimization_level": int(optimise)}
        self._lock = threading.Lock()
        self._compiled: Any = None

    def prepare(self) -> Callable[..., Any]:
        with self._lock:
            if self._compiled is None:
                self._compiled = jax.jit(self._function).lower(*self._arguments).compile(self._options)
        return self._compiled

    def __call__(self, *arguments: Any) -> Any:
        return self.prepare()(*arguments)


@lru_cache(maxsize=256)
def _kernel(function: Any, tree: Any, leaves: tuple[Any, ...], optimise: bool) -> Kernel:
    return Kernel(function, jax.tree.unflatten(tree, leaves), optimise)


def kernel(function: Hashable, *example: Any, optimise: bool) -> Kernel:
    """The kernel for arguments shaped like `example`, shared among equal functions."""
    leaves, tree = jax.tree.flatten(example)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    return _kernel(function, tree, shapes, optimise)


def doubles(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, "float64")

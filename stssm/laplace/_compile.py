"""Compiling JAX functions once for all data of the same shapes, and keeping the code between processes.

Code is stored under its lowered text, which says all that it computes. Lowering costs a good part of
compiling, so a function that has an identity also gets a second entry, which points to the first.
"""

import hashlib
import pickle
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache, partial, wraps
from typing import Any

import jax
import numpy as np

from stssm._base import cache
from stssm._base import jax as backend
from stssm._base.progress import working_on
from stssm.laplace._identity import identify


class Kernel:
    """A function compiled on first use, or earlier if another thread calls `prepare`.

    `level` is the compiler's effort, from 0 to 2. `identity` is text that stands for the function alone.
    """

    def __init__(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], level: int, identity: str | None
    ) -> None:
        backend.require_double_precision()
        self._function, self._arguments, self._level, self._identity = function, arguments, level, identity
        self._lock = threading.Lock()
        self._compiled: Any = None

    def prepare(self) -> Callable[..., Any]:
        with self._lock:
            if self._compiled is None:
                working_on("compiling")
                keeps = backend.may_keep_code() and cache.folder() is not None
                self._compiled = self._through_cache() if keeps else self._compile(self._lower())
        return self._compiled

    def __call__(self, *arguments: Any) -> Any:
        return self.prepare()(*arguments)

    def _lower(self) -> Any:
        backend.require_double_precision()
        return backend.lower(self._function, self._arguments)

    def _compile(self, lowered: Any) -> Any:
        return backend.compile_lowered(lowered, self._level)

    def _load(self, key: str, results: Any) -> Any:
        with suppress(Exception):  # whatever is wrong with saved code, compiling mends it
            code = cache.read(key)
            return code and backend.load(code, self._arguments, results)

    def _through_cache(self) -> Any:
        settings = f"{backend.compiler_settings()} {self._level} "
        leaves, tree = jax.tree.flatten(self._arguments)
        shapes = [(leaf.shape, str(leaf.dtype)) for leaf in leaves]
        pointer = self._identity and identify(settings, self._identity, tree, shapes)
        if pointer and (target := cache.read(pointer)):
            with suppress(Exception):
                if compiled := self._load(*pickle.loads(target)):
                    return compiled
        lowered = self._lower()
        text = lowered.as_text()
        if backend.calls_python(text):
            return self._compile(lowered)
        key = settings + hashlib.sha256(text.encode()).hexdigest()
        entries = {}
        compiled = self._load(key, lowered.out_tree)
        if not compiled:
            compiled = self._compile(lowered)
            with suppress(Exception):  # not all code can be saved
                entries[key] = backend.dump(compiled)
        if pointer:
            with suppress(Exception):  # nor every class of result
                entries[pointer] = pickle.dumps((key, lowered.out_tree))
        for name, content in entries.items():
            cache.write(name, content)
        return compiled


@lru_cache(maxsize=512)
def _kernel(function: Any, static: tuple[Any, ...], tree: Any, shapes: tuple[Any, ...], level: int) -> Kernel:
    arguments = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    return Kernel(partial(function, *static), arguments, level, identify(function, static))


def _shapes(example: Any) -> tuple[Any, tuple[Any, ...]]:
    leaves, tree = jax.tree.flatten(example)
    arrays = (leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves)
    return tree, tuple((array.shape, array.dtype) for array in arrays)


def kernel(function: Hashable, *example: Any, optimise: bool) -> Kernel:
    """The kernel for arguments shaped like `example`, shared among equal functions."""
    return _kernel(function, (), *_shapes(example), int(optimise))


def compiled(function: Callable[..., Any], static: int = 1) -> Callable[..., Any]:
    """Like `jax.jit` with the first `static` arguments static, but through a `Kernel`.

    It takes positional arguments only. Called while JAX traces, it is just the function.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments[static:])):
            return function(*arguments)
        return kernel_behind(call, *arguments, static=static)(*arguments[static:])

    return call


def kernel_behind(function: Any, *arguments: Any, static: int = 1) -> Kernel:
    """The kernel that a `compiled` function runs for arguments of these shapes."""
    return _kernel(function.__wrapped__, arguments[:static], *_shapes(arguments[static:]), 2)


def doubles(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, "float64")

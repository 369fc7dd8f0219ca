"""JAX as the package needs it: double precision, the CPU, and compiled code that can be saved.

Importing this module switches JAX to double precision for the whole process. That cannot be confined to
our own calls, since users build their data and call their likelihood outside them.
Only this module and `laplace._plain._jaxpr` depend on JAX's version.
"""

import os
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from stssm._base.errors import InputError

jax.config.update("jax_enable_x64", True)

# On small functions XLA's newer code generator takes twice as long, and its library fusions run slower.
_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": 1,
}
_unknown_options: set[str] = set()


def require_double_precision() -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(
            "JAX has been switched to single precision, in which a Laplace approximation is useless. "
            'Call jax.config.update("jax_enable_x64", True).'
        )


@cache
def _cpu() -> Any:
    return jax.local_devices(backend="cpu")[0]


def on_cpu(arrays: Any) -> Any:
    """A nest of arrays as JAX arrays on the CPU, where compiled code runs even if there is a GPU."""
    return jax.device_put(arrays, _cpu())


def lower(function: Callable[..., Any], shapes: tuple[Any, ...]) -> Any:
    """The function in the compiler's language. Its text says all about it, unused arguments included."""
    with jax.default_device(_cpu()):
        return jax.jit(function, keep_unused=True).lower(*shapes)


def compile_lowered(lowered: Any, level: int) -> Any:
    """Machine code at an optimisation level from 0 to 2, with those of our options that this XLA knows."""
    while True:
        options = {name: value for name, value in _OPTIONS.items() if name not in _unknown_options}
        try:
            return lowered.compile({**options, "xla_backend_optimization_level": level})
        except jax.errors.JaxRuntimeError as error:
            refused = options.keys() & re.findall(r"\w+", str(error))
            if not refused:
                raise
            _unknown_options.update(refused)


def compiler_settings() -> str:
    """What decides the machine code for a function, besides the processor."""
    versions = jax.__version__, jaxlib.__version__, np.__version__
    return repr((versions, os.environ.get("XLA_FLAGS"), jax.config.values["jax_default_matmul_precision"]))


def may_keep_code() -> bool:
    """False if the user has switched JAX's own cache off, or on: code from there cannot be saved again."""
    values = jax.config.values
    return bool(values["jax_enable_compilation_cache"]) and not values["jax_compilation_cache_dir"]


def calls_python(text: str) -> bool:
    """Whether lowered code calls back into this process, so that no other can use it."""
    return bool(re.search(r"custom_call @\w*callback", text))


def dump(compiled: Any) -> bytes:
    return serialize_executable.serialize(compiled)[0]


def load(code: bytes, arguments: tuple[Any, ...], results: Any) -> Any:
    """The inverse of `dump`, given example arguments and the tree structure of the results."""
    if b"lapack_" in code:
        _link_lapack()
    inputs = jax.tree.structure((arguments, {}))
    return serialize_executable.deserialize_and_load(code, inputs, results, _cpu().client, [_cpu()])


@cache
def _link_lapack() -> None:
    """JAX finds LAPACK when it first lowers a call to it. Saved code that ran before then would crash."""
    lower(jnp.linalg.cholesky, (jax.ShapeDtypeStruct((2, 2), float),))


def symmetric_product(
    name: str, product: Callable[..., Any], in_jax: Callable[..., Any]
) -> Callable[..., Any]:
    """`product(at, vector)`, a symmetric matrix at `at` times a vector, as an operation of its own.

    JAX can then transpose it even if it calls back into Python. `in_jax` is the same in JAX's operations,
    and serves only for derivatives by `at`.
    """
    operation = Primitive(name)

    def by_at(change: Any, at: Any, vector: Any) -> Any:
        return jax.jvp(lambda moved: in_jax(moved, vector), (at,), (change,))[1]

    def one_by_one(arrays: Any, axes: Any) -> Any:
        stacked = jax.vmap(lambda *parts: parts, tuple(axes))(*arrays)
        return jax.lax.map(lambda parts: operation.bind(*parts), stacked), 0

    operation.def_impl(product)
    operation.def_abstract_eval(lambda at, vector: vector)
    mlir.register_lowering(operation, mlir.lower_fun(product, multiple_results=False))
    ad.defjvp(operation, by_at, lambda change, at, _: operation.bind(at, change))
    ad.primitive_transposes[operation] = lambda weight, at, _: [
        None,
        operation.bind(at, ad.instantiate_zeros(weight)),
    ]
    batching.primitive_batchers[operation] = one_by_one
    return operation.bind

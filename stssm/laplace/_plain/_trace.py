"""Trace a user's function, and keep its compiled derivatives for as long as the function lives.

A function is traced afresh each time, which is cheap, so that a changed closure is never missed.
Compiled code is reused when the new trace computes the same thing as an earlier one.
"""

import warnings
import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from stssm._base.errors import InputError, StssmWarning
from stssm._base.jax import on_cpu, require_double_precision
from stssm.laplace._layout import Layout, require_known
from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._fingerprint import fingerprint
from stssm.laplace._plain._program import Program

_PROGRAMS_PER_FUNCTION = 8

_programs: weakref.WeakKeyDictionary[Any, dict[Hashable, Program]] = weakref.WeakKeyDictionary()


def _program(function: Any, jaxpr: _jaxpr.Jaxpr, n_parameters: int) -> Program:
    try:
        known = _programs.setdefault(getattr(function, "__func__", function), {})
    except TypeError:  # not hashable, or no weak references
        known = {}
    key = fingerprint(jaxpr, n_parameters)
    program = known.pop(key, None) or Program(jaxpr, n_parameters, key)
    known[key] = program
    for stale in list(known)[:-_PROGRAMS_PER_FUNCTION]:
        known.pop(stale, None)
    return program


@dataclass(frozen=True, eq=False)
class Traced:
    """A program with the arrays that it runs on."""

    program: Program
    arguments: list[Any]
    """The arrays in its data, then those that the function closes over."""
    argument_names: list[str]
    index: list[np.ndarray]
    """Positions in x, for each parameter in the order of the jaxpr's inputs."""
    positions: np.ndarray
    """The position in x of each element of the flat vector."""
    result: Any
    """The shapes of what the function returns."""


class _Parameters(dict):
    def __missing__(self, name: str) -> Any:
        require_known([name], self, "The function")


jax.tree_util.register_pytree_node(
    _Parameters,
    lambda parameters: (list(parameters.values()), tuple(parameters)),
    lambda names, values: _Parameters(zip(names, values, strict=True)),
)


def _as_jax(leaf: Any) -> Any:
    if scipy.sparse.issparse(leaf):
        from jax.experimental.sparse import BCOO

        entries = leaf.tocoo()
        return BCOO(
            (jnp.asarray(entries.data), jnp.asarray(np.stack(entries.coords, axis=1))), shape=entries.shape
        )
    return leaf.to_numpy() if hasattr(leaf, "to_numpy") and leaf.ndim == 1 else leaf


def _is_traced(leaf: Any) -> bool:
    """Whole numbers, flags and text stay as they are, so that they can set shapes and choose branches."""
    if isinstance(leaf, np.ndarray):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array | float | np.floating)


def _snapshot(array: Any) -> jax.Array:
    return on_cpu(array if isinstance(array, jax.Array) else np.array(array))


def trace(function: Callable[..., Any], data: Any, layout: Layout, name: str) -> Traced:
    require_double_precision()
    data = jax.tree.map(_as_jax, data)
    leaves, structure = jax.tree.flatten(data)
    arrays = {place: leaf for place, leaf in enumerate(leaves) if _is_traced(leaf)}

    def call(values: list[Any], given: dict[int, Any]) -> Any:
        parameters = _Parameters(zip(layout.index, values, strict=True))
        if data is None:
            return function(parameters)
        return function(
            parameters, jax.tree.unflatten(structure, [given.get(*pair) for pair in enumerate(leaves)])
        )

    index = list(layout.index.values())
    try:
        jaxpr, closed_over, result = _jaxpr.trace_open(
            call, [jax.ShapeDtypeStruct(positions.shape, float) for positions in index], arrays
        )
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"JAX cannot trace {name}: {str(error).splitlines()[0].rstrip('.')}. Apply jax.numpy, not numpy "
            "or math, to parameters and data, and choose between values with jnp.where, not with `if`."
        ) from error
    program = _program(function, jaxpr, len(index))
    used = [positions.ravel() for positions, use in zip(index, program.used, strict=True) if use]
    arguments = [_snapshot(array) for array in [*arrays.values(), *closed_over]]
    paths = [path for path, _ in jax.tree.leaves_with_path(data)]
    names = ["data" + jax.tree_util.keystr(paths[place]) for place in arrays]
    names += [f"an array of shape {np.shape(array)} that the function uses" for array in closed_over]
    for label, array in zip(names, [*arrays.values(), *closed_over], strict=True):
        if isinstance(array, jax.Array) and array.dtype == np.float32:
            warnings.warn(
                f"In {name}, {label} has only single precision, as JAX arrays do that are made before "
                "stssm.laplace is imported. Import that first, or use NumPy arrays.",
                StssmWarning,
                stacklevel=2,
            )
    return Traced(program, arguments, names, index, np.concatenate([np.zeros(0, np.intp), *used]), result)

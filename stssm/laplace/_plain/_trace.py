"""Trace a user's function, and keep its compiled derivatives for as long as the function lives.

A function is traced afresh each time, which is cheap, so that a changed closure is never missed.
Compiled code is reused when the new trace computes the same thing as an earlier one.
"""

import hashlib
import weakref
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax.extend import core

from stssm._base.errors import InputError
from stssm.laplace._layout import Layout, require_known
from stssm.laplace._plain._program import Program

_PROGRAMS_PER_FUNCTION = 8
# Custom derivative rules are new objects in every trace; the function that they belong to is compared.
_CUSTOM_RULES = frozenset({"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"})


def digest(array: Any) -> Hashable:
    if isinstance(array, jax.Array) and jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = np.asarray(array)
    content = array.tobytes()
    return array.dtype, array.shape, content if len(content) < 32 else hashlib.sha256(content).digest()


def _fingerprint(item: Any) -> Hashable:
    """Equal for two jaxprs, or parameters of their equations, only if they compute the same."""
    if isinstance(item, core.ClosedJaxpr):
        return _fingerprint(item.jaxpr), tuple(map(digest, item.consts))
    if isinstance(item, core.Jaxpr):
        return tuple(_describe(item))
    if isinstance(item, tuple | list):
        return tuple(map(_fingerprint, item))
    if isinstance(item, np.ndarray | jax.Array):
        return digest(item)
    try:
        hash(item)
    except TypeError:
        return object()
    return item


def _describe(jaxpr: core.Jaxpr) -> Iterator[Hashable]:
    number = {var: place for place, var in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def names(atoms: Any) -> Hashable:
        return tuple(digest(atom.val) if isinstance(atom, core.Literal) else number[atom] for atom in atoms)

    yield tuple(var.aval for var in number)
    for eqn in jaxpr.eqns:
        settings = tuple(_fingerprint(value) for key, value in eqn.params.items() if key not in _CUSTOM_RULES)
        yield eqn.primitive, names(eqn.invars), settings
        for var in eqn.outvars:
            number[var] = len(number)
    yield names(jaxpr.outvars)


_programs: weakref.WeakKeyDictionary[Any, dict[Hashable, Program]] = weakref.WeakKeyDictionary()


def _program(function: Any, closed: core.ClosedJaxpr, n_parameters: int) -> Program:
    try:
        known = _programs.setdefault(getattr(function, "__func__", function), {})
    except TypeError:  # not hashable, or no weak references
        known = {}
    key = _fingerprint(closed), n_parameters
    program = known.pop(key, None) or Program(closed.jaxpr, n_parameters)
    known[key] = program
    for stale in list(known)[:-_PROGRAMS_PER_FUNCTION]:
        known.pop(stale, None)
    return program


@dataclass(frozen=True, eq=False)
class Traced:
    program: Program
    arguments: list[Any]
    """The arrays that the function closes over, then those in its data."""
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
    return array if isinstance(array, jax.Array) else jax.device_put(np.array(array))


def trace(function: Callable[..., Any], data: Any, layout: Layout, name: str) -> Traced:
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
        closed, result = jax.make_jaxpr(call, return_shape=True)(
            [jax.ShapeDtypeStruct(positions.shape, float) for positions in index], arrays
        )
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"JAX cannot trace {name}: {str(error).splitlines()[0].rstrip('.')}. Apply jax.numpy, not numpy "
            "or math, to parameters and data, and choose between values with jnp.where, not with `if`."
        ) from error
    program = _program(function, closed, len(index))
    used = [positions.ravel() for positions, use in zip(index, program.used, strict=True) if use]
    arguments = [_snapshot(array) for array in [*closed.consts, *arrays.values()]]
    paths = [path for path, _ in jax.tree.leaves_with_path(data)]
    names = [f"an array of shape {np.shape(array)} that the function uses" for array in closed.consts]
    names += ["data" + jax.tree_util.keystr(paths[place]) for place in arrays]
    return Traced(program, arguments, names, index, np.concatenate([np.zeros(0, np.intp), *used]), result)

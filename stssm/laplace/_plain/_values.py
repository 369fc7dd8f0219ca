"""What is known about one array of a traced function, and NumPy's way to the values of constant ones.

Constants are evaluated only when an index or a mask is needed. JAX would compile each operation
separately, which takes far longer than the rest of the analysis, so the common ones are done here.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stssm._base.jax import on_cpu
from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._graph import Graph, flat, zeros_of


class Value:
    """An array's nodes in the graph and, if no parameter affects it, the means to compute it."""

    def __init__(
        self,
        nodes: np.ndarray,
        compute: Callable[..., Any] | None = None,
        inputs: Sequence["Value"] = (),
        output: int = 0,
    ) -> None:
        self.nodes = nodes
        self.known = compute is not None
        self._compute, self._inputs, self._output = compute, inputs, output
        self._array: Any = None

    @classmethod
    def constant(cls, array: Any) -> "Value":
        array = _to_numpy(array)
        return cls(zeros_of(array) if isinstance(array, np.ndarray) else flat(array.shape), lambda: [array])

    @property
    def was_read(self) -> bool:
        return self._array is not None

    def sources(self) -> set["Value"]:
        """This value, and all that it is computed from if it is known."""
        found, pending = {self}, [self]
        while pending:
            new = set(pending.pop()._inputs) - found
            found |= new
            pending.extend(new)
        return found

    def read(self) -> Any:
        pending = [self]  # not recursive: unrolled loops give long chains
        while pending:
            value = pending[-1]
            missing = [source for source in value._inputs if not source.was_read]
            if missing:
                pending.extend(missing)
                continue
            if not value.was_read:
                assert value._compute is not None
                results = value._compute(*(source._array for source in value._inputs))
                value._array = _to_numpy(results[value._output])
            pending.pop()
        return self._array


class Walk:
    """What the rules share on one way through a jaxpr."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.behind_custom_rule = False
        """A custom rule may give a derivative to what looks like a step, as for a root found by bisection.
        Comparisons and integers then pass their dependencies on."""


def _to_numpy(array: Any) -> Any:
    if isinstance(array, jax.Array) and jnp.issubdtype(array.dtype, jax.dtypes.extended):
        return array
    return np.asarray(array)


def along(values: np.ndarray, axis: int, ndim: int) -> np.ndarray:
    return values.reshape([-1 if dimension == axis else 1 for dimension in range(ndim)])


def _broadcast(operand: np.ndarray, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    added = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(operand.transpose(np.argsort(broadcast_dimensions)), added), shape)


def _slice(operand: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return operand[tuple(map(slice, start_indices, limit_indices, strides or [1] * operand.ndim))]


def _pad(operand: np.ndarray, filler: np.ndarray, *, padding_config: Any) -> np.ndarray:
    shape, inside, kept = [], [], []
    for size, (low, high, between) in zip(operand.shape, padding_config, strict=True):
        spread = size + max(size - 1, 0) * between
        shape.append(max(low, 0) + spread + max(high, 0))
        inside.append(slice(max(low, 0), max(low, 0) + spread, between + 1))
        kept.append(slice(max(-low, 0), shape[-1] + min(high, 0)))
    result = np.full(shape, filler, dtype=np.result_type(operand, filler))
    result[tuple(inside)] = operand
    return result[tuple(kept)]


MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "copy": lambda operand: operand,
    "device_put": lambda *parts, **_: parts,
    "name": lambda operand, **_: operand,
    "optimization_barrier": lambda *parts: parts,
    "pad": _pad,
    "reshape": lambda operand, new_sizes, dimensions, **_: (
        operand if dimensions is None else operand.transpose(dimensions)
    ).reshape(new_sizes),
    "rev": lambda operand, dimensions: np.flip(operand, dimensions),
    "slice": _slice,
    "split": lambda operand, sizes, axis: np.split(operand, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda operand, dimensions: operand.squeeze(dimensions),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "stage": lambda operand, **_: operand,
    # Kept as a dependency: JAX's linear solvers hide their matrix behind it.
    "stop_gradient": lambda operand: operand,
    "tile": lambda operand, reps: np.tile(operand, reps),
    "transpose": lambda operand, permutation: operand.transpose(permutation),
    "unstack": lambda operand, axis: list(np.moveaxis(operand, axis, 0)),
}
"""Operations that only move elements, so that they serve for nodes and for values alike."""


def select(which: np.ndarray, *cases: np.ndarray) -> np.ndarray:
    chosen = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        chosen = np.where(which >= number, case, chosen)
    return chosen


def _cpu_branch(platforms: Any) -> int:
    return next(place for place, group in enumerate(platforms) if group is None or "cpu" in group)


_EXACT: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "and": np.bitwise_and,
    "eq": np.equal,
    "ge": np.greater_equal,
    "gt": np.greater,
    "is_finite": np.isfinite,
    "le": np.less_equal,
    "lt": np.less,
    "max": np.maximum,
    "min": np.minimum,
    "mul": lambda left, right, out_dtype=None: np.multiply(left, right, dtype=out_dtype),
    "ne": np.not_equal,
    "neg": np.negative,
    "not": np.invert,
    "or": np.bitwise_or,
    "sub": np.subtract,
    "select_n": select,
    "iota": lambda shape, dimension, **_: np.broadcast_to(
        along(np.arange(shape[dimension]), dimension, len(shape)), shape
    ),
    "platform_index": _cpu_branch,
}


def evaluate(eqn: Any, *arrays: Any) -> list[Any]:
    name = eqn.primitive.name
    function = MOVES.get(name) or _EXACT.get(name)
    if name == "convert_element_type" and np.can_cast(arrays[0].dtype, eqn.params["new_dtype"], "same_kind"):
        return [arrays[0].astype(eqn.params["new_dtype"])]
    if function is None or not all(isinstance(array, np.ndarray) for array in arrays):
        return _jaxpr.apply(eqn, on_cpu(arrays))
    with np.errstate(all="ignore"):
        results = function(*arrays, **eqn.params)
    results = results if eqn.primitive.multiple_results else [results]
    return [np.asarray(result, var.aval.dtype) for result, var in zip(results, eqn.outvars, strict=True)]

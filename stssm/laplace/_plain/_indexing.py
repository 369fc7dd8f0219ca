"""Dependencies through gathers, scatters and dynamic slices.

An index that depends on a parameter may point anywhere along the axes that it indexes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.lax import GatherScatterMode

from stssm.laplace._plain._graph import FLAT, ZERO, varies
from stssm.laplace._plain._values import Value, Walk, along


class _Windows:
    """The operand's element for each element of a gather's result, or of a scatter's updates.

    The five arguments in `numbers` are those of JAX's dimension numbers, which both operations list
    in the same order.
    """

    def __init__(
        self, operand: tuple[int, ...], shape: tuple[int, ...], indices: Value, numbers: Any
    ) -> None:
        window_axes, dropped, self.indexed, operand_batch, indices_batch = numbers
        other_axes = [axis for axis in range(len(shape)) if axis not in window_axes]
        windowed = [axis for axis in range(len(operand)) if axis not in (*dropped, *operand_batch)]
        source = dict(zip(windowed, window_axes, strict=True))
        source |= {axis: other_axes[batch] for axis, batch in zip(operand_batch, indices_batch, strict=True)}
        self.index_nodes = np.expand_dims(indices.nodes, window_axes)
        self.outside = np.zeros((), dtype=bool)
        self.has_wide_windows = False
        self.points: dict[int, np.ndarray] = {}
        """The known indices of single elements as they were given, by axis."""
        coordinates = []
        for axis, size in enumerate(operand):
            extent = shape[source[axis]] if axis in source else 1
            coordinate = along(np.arange(extent), source[axis], len(shape)) if axis in source else np.intp(0)
            if axis in self.indexed and indices.known:
                start = np.expand_dims(indices.read()[..., self.indexed.index(axis)], window_axes).astype(
                    np.intp
                )
                inside = np.clip(start, 0, size - extent)
                self.outside = self.outside | (inside != start)
                self.has_wide_windows |= extent > 1
                if extent == 1:
                    self.points[axis] = start
                coordinate = coordinate + inside
            coordinates.append(np.broadcast_to(coordinate, shape))
        self.coordinates = tuple(coordinates)


def windows_of(eqn: Any, operand: Value, indices: Value, updates: Value | None = None) -> _Windows:
    shape = updates.nodes.shape if updates else eqn.outvars[0].aval.shape
    return _Windows(operand.nodes.shape, shape, indices, eqn.params["dimension_numbers"])


def _with_index_nodes(walk: Walk, nodes: np.ndarray, index_nodes: np.ndarray) -> np.ndarray:
    """Indices have nodes only inside a function with a custom derivative."""
    return walk.graph.nonlinear(nodes, walk.graph.sum(index_nodes, (-1,))) if varies(index_nodes) else nodes


def _anywhere(walk: Walk, nodes: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    return np.broadcast_to(walk.graph.sum(nodes, tuple(axes), keepdims=True), nodes.shape)


def gather(walk: Walk, eqn: Any, operand: Value, indices: Value) -> np.ndarray:
    shape = eqn.outvars[0].aval.shape
    windows = windows_of(eqn, operand, indices)
    source = operand.nodes if indices.known else _anywhere(walk, operand.nodes, windows.indexed)
    nodes = np.broadcast_to(source[windows.coordinates], shape)
    if eqn.params["mode"] == GatherScatterMode.FILL_OR_DROP:
        nodes = np.where(windows.outside, np.int8(FLAT), nodes) if indices.known else np.maximum(nodes, FLAT)
    return _with_index_nodes(walk, nodes, windows.index_nodes)


def scatter(walk: Walk, eqn: Any, operand: Value, indices: Value, updates: Value) -> np.ndarray:
    shape, graph = operand.nodes.shape, walk.graph
    windows = windows_of(eqn, operand, indices, updates)
    lands = np.ones(updates.nodes.shape, dtype=bool)
    if eqn.params["mode"] != GatherScatterMode.CLIP:
        if windows.has_wide_windows and windows.outside.any():
            raise NotImplementedError
        lands &= ~windows.outside
    targets = np.broadcast_to(np.ravel_multi_index(windows.coordinates, shape) if shape else 0, lands.shape)[
        lands
    ]
    arrivals = graph.collect(
        _with_index_nodes(walk, updates.nodes, windows.index_nodes)[lands], targets, shape
    )
    kept = operand.nodes
    if not indices.known:
        arrivals = _anywhere(walk, arrivals, windows.indexed)
    # JAX's scatter also serves `.at[].apply(function)`, for which it holds the function's jaxpr.
    replaces = eqn.primitive.name == "scatter" and eqn.params.get("update_jaxpr") is None
    if eqn.primitive.name in ("scatter", "scatter-mul") and not replaces:
        return graph.nonlinear(kept, arrivals)
    if replaces and indices.known:
        kept = np.array(kept, order="C")
        kept.reshape(-1)[targets] = ZERO
    return graph.add(kept, arrivals)


def _window(starts: Sequence[Value], sizes: Sequence[int], shape: Sequence[int]) -> tuple[slice, ...]:
    firsts = [
        min(max(int(start.read()), 0), whole - size) if start.known else 0
        for start, size, whole in zip(starts, sizes, shape, strict=True)
    ]
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def _unknown_axes(starts: Sequence[Value]) -> list[int]:
    if any(varies(start.nodes) for start in starts):
        raise NotImplementedError
    return [axis for axis, start in enumerate(starts) if not start.known]


def dynamic_slice(walk: Walk, eqn: Any, operand: Value, *starts: Value) -> np.ndarray:
    window = _window(starts, eqn.params["slice_sizes"], operand.nodes.shape)
    return _anywhere(walk, operand.nodes, _unknown_axes(starts))[window]


def dynamic_update_slice(walk: Walk, eqn: Any, operand: Value, update: Value, *starts: Value) -> Any:
    window, unknown = _window(starts, update.nodes.shape, operand.nodes.shape), _unknown_axes(starts)
    nodes = np.full(
        operand.nodes.shape, ZERO if unknown else operand.nodes, np.result_type(operand.nodes, update.nodes)
    )
    nodes[window] = update.nodes
    return walk.graph.add(operand.nodes, _anywhere(walk, nodes, unknown)) if unknown else nodes


RULES: dict[str, Any] = {
    "gather": gather,
    "dynamic_slice": dynamic_slice,
    "dynamic_update_slice": dynamic_update_slice,
    **dict.fromkeys(
        ["scatter", "scatter-add", "scatter-sub", "scatter-mul", "scatter-min", "scatter-max"], scatter
    ),
}

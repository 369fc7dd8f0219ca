"""Dependencies through matrix products, dense and sparse, and through factorisations and solves."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stssm.laplace._plain._graph import ZERO, Graph, spans, varies
from stssm.laplace._plain._values import Value, Walk, along

_FEW_PRODUCTS = 100_000
_MOST_PRODUCTS = 20_000_000


class _Entries(NamedTuple):
    """The elements of an array that are not always zero."""

    nodes: np.ndarray
    coordinates: Sequence[np.ndarray]
    shape: tuple[int, ...]

    def number(self, axes: Sequence[int]) -> tuple[np.ndarray, int]:
        """Each entry's place among the combinations of `axes`, and how many of those there are."""
        place = np.zeros(len(self.nodes), dtype=np.intp)
        for axis in axes:
            place = place * self.shape[axis] + self.coordinates[axis]
        return place, math.prod(self.shape[axis] for axis in axes)


def _dense_entries(nodes: np.ndarray) -> _Entries:
    present = nodes != ZERO
    return _Entries(nodes[present], present.nonzero() if nodes.ndim else (), nodes.shape)


def _bcoo_entries(data: Value, indices: Value, shape: tuple[int, ...]) -> _Entries:
    """The data have shape (batch..., entry, dense...) and the indices (batch..., entry, sparse axis)."""
    if not indices.known:
        raise NotImplementedError
    index = indices.read()
    n_batch, n_sparse = index.ndim - 2, index.shape[-1]
    full = (*shape[:n_batch], index.shape[-2], *shape[n_batch + n_sparse :])
    counted = [along(np.arange(size), axis, len(full)) for axis, size in enumerate(full)]
    listed = [np.expand_dims(index[..., k], tuple(range(n_batch + 1, len(full)))) for k in range(n_sparse)]
    nodes = np.broadcast_to(data.nodes, full)
    present = nodes != ZERO
    for coordinate, size in zip(listed, shape[n_batch:], strict=False):
        if (coordinate < 0).any():
            raise NotImplementedError
        present &= coordinate < size  # indices beyond the end are padding
    coordinates = [*counted[:n_batch], *listed, *counted[n_batch + 1 :]]
    return _Entries(nodes[present], [np.broadcast_to(part, full)[present] for part in coordinates], shape)


def _contract(graph: Graph, eqn: Any, left: _Entries, right: _Entries) -> np.ndarray:
    shape = eqn.outvars[0].aval.shape
    sides = []
    for side, summed, batch in zip((left, right), *eqn.params["dimension_numbers"], strict=True):
        free = [axis for axis in range(len(side.shape)) if axis not in (*summed, *batch)]
        sides.append((*side.number([*batch, *summed]), *side.number(free), *side.number(batch)))
    (
        (left_key, n_keys, row, n_rows, left_batch, n_batches),
        (right_key, _, column, n_columns, right_batch, _),
    ) = sides
    counts = np.bincount(right_key, minlength=n_keys)
    partners = counts[left_key]
    n_products = int(partners.sum())
    is_full = n_products == n_keys * n_rows * n_columns
    if n_products <= (_FEW_PRODUCTS if is_full else _MOST_PRODUCTS):
        lefts = np.arange(len(left_key)).repeat(partners)
        rights = np.argsort(right_key, kind="stable")[spans((counts.cumsum() - counts)[left_key], partners)]
        products = graph.multiply(left.nodes[lefts], right.nodes[rights])
        return graph.collect(products, (left_batch * n_rows + row)[lefts] * n_columns + column[rights], shape)
    # Too many products to list: an element depends on its whole row and column, and the two
    # sides meet wherever they share a summed index.
    rows = graph.collect(left.nodes, left_batch * n_rows + row, (n_batches, n_rows, 1))
    columns = graph.collect(right.nodes, right_batch * n_columns + column, (n_batches, 1, n_columns))
    nodes = graph.add(rows, columns)
    if varies(left.nodes) and varies(right.nodes):
        graph.record_products(
            graph.collect(left.nodes, left_key, (n_keys,)), graph.collect(right.nodes, right_key, (n_keys,))
        )
    return nodes.reshape(shape)


def dot_general(walk: Walk, eqn: Any, left: Value, right: Value) -> np.ndarray:
    return _contract(walk.graph, eqn, _dense_entries(left.nodes), _dense_entries(right.nodes))


def bcoo_dot_general(walk: Walk, eqn: Any, data: Value, indices: Value, right: Value) -> np.ndarray:
    left = _bcoo_entries(data, indices, eqn.params["lhs_spinfo"].shape)
    return _contract(walk.graph, eqn, left, _dense_entries(right.nodes))


def bcsr_dot_general(walk: Walk, eqn: Any, data: Value, indices: Value, ends: Value, right: Value) -> Any:
    if not (indices.known and ends.known) or data.nodes.ndim != 1:
        raise NotImplementedError
    rows = np.searchsorted(ends.read(), np.arange(len(data.nodes)), side="right") - 1
    return bcoo_dot_general(walk, eqn, data, Value.constant(np.stack([rows, indices.read()], axis=1)), right)


def bcoo_todense(walk: Walk, eqn: Any, data: Value, indices: Value) -> np.ndarray:
    entries = _bcoo_entries(data, indices, eqn.outvars[0].aval.shape)
    return walk.graph.collect(entries.nodes, entries.number(range(len(entries.shape)))[0], entries.shape)


def factorise(walk: Walk, eqn: Any, *inputs: Value) -> list[np.ndarray]:
    """Each matrix of a batch is dense in itself and apart from the others."""
    n_batch = inputs[0].nodes.ndim - (1 if eqn.primitive.name == "lu_pivots_to_permutation" else 2)
    graph = walk.graph
    blocks = graph.nonlinear(
        *(graph.sum(part.nodes, tuple(range(n_batch, part.nodes.ndim))) for part in inputs)
    )
    return [blocks.reshape(blocks.shape + (1,) * (var.aval.ndim - n_batch)) for var in eqn.outvars]


def triangular_solve(walk: Walk, eqn: Any, matrix: Value, right: Value) -> np.ndarray:
    graph = walk.graph
    inverse = graph.nonlinear(graph.sum(matrix.nodes, (-2, -1), keepdims=True))
    vectors = graph.sum(right.nodes, (-2 if eqn.params["left_side"] else -1,), keepdims=True)
    return graph.multiply(inverse, vectors)


RULES: dict[str, Any] = {
    "dot_general": dot_general,
    "bcoo_dot_general": bcoo_dot_general,
    "bcsr_dot_general": bcsr_dot_general,
    "bcoo_todense": bcoo_todense,
    "triangular_solve": triangular_solve,
    **dict.fromkeys(["cholesky", "lu", "lu_pivots_to_permutation", "eigh", "eig", "qr", "svd"], factorise),
}

"""Which element of a computation depends on which, and from that the pattern of its Hessian.

Every intermediate array has an integer array of the same shape that names a node for each element.
The first nodes are the random effects. A node lists its parents, and may record that two nodes
interact in a nonlinear way in it. Sets of random effects are worked out only at the end, and only where a
nonlinearity needs them, so that a running sum over many steps costs no more than its length.
"""

import functools
import math

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

ZERO = -2
"""In place of a node: the element is zero whatever the parameters."""
FLAT = -1
"""In place of a node: the element has no derivative by any random effect."""

MOST_ELEMENTS = 60_000_000


class TooDense(Exception):
    """The graph or the pattern would not fit in memory."""


def flat(shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.int8(FLAT), shape)


def zeros_of(value: np.ndarray) -> np.ndarray:
    return np.where(value == 0, np.int8(ZERO), np.int8(FLAT))


def varies(nodes: np.ndarray) -> bool:
    # Arrays without nodes are mostly int8, and often huge broadcast views that should not be read.
    return nodes.dtype != np.int8 and nodes.size > 0 and bool(nodes.max() >= 0)


def spans(starts: np.ndarray, lengths: np.ndarray, most: float = MOST_ELEMENTS) -> np.ndarray:
    """The ranges `starts[k]:starts[k] + lengths[k]`, end to end."""
    ends = lengths.cumsum()
    total = int(ends[-1]) if len(ends) else 0
    if total > most:
        raise TooDense
    return (starts - ends + lengths).repeat(lengths) + np.arange(total)


class Graph:
    """The nodes of all elements, each with its parents and its nonlinear interactions."""

    def __init__(self, n_inputs: int) -> None:
        self.n_inputs = self.size = n_inputs
        self._edges = [np.zeros((2, 0), dtype=np.int32)]  # child, parent
        self._interactions = [np.zeros((3, 0), dtype=np.int32)]  # where, first, second
        self._always_counted: list[np.ndarray] = []

    def fresh(self, count: int) -> np.ndarray:
        if self.size + count > MOST_ELEMENTS:
            raise TooDense
        self.size += count
        return np.arange(self.size - count, self.size, dtype=np.int32)

    def link(self, children: np.ndarray, parents: np.ndarray) -> None:
        present = parents >= 0
        self._edges.append(np.array([children[present], parents[present]], dtype=np.int32))

    def _renew(self, nodes: np.ndarray, where: np.ndarray, parents: list[np.ndarray]) -> np.ndarray:
        nodes = np.array(nodes, dtype=np.int32)
        nodes[where] = children = self.fresh(int(np.count_nonzero(where)))
        for parent in parents:
            self.link(children, np.broadcast_to(parent, nodes.shape)[where])
        return nodes

    def add(self, *parts: np.ndarray) -> np.ndarray:
        """Elementwise, any function that is linear in `parts`, or piecewise so."""
        highest = np.asarray(functools.reduce(np.maximum, parts))
        varying = [part for part in parts if varies(part)]
        if len(varying) < 2:
            return highest
        mixed = functools.reduce(np.logical_or, [(part >= 0) & (part != highest) for part in varying])
        return self._renew(highest, mixed, varying)

    def nonlinear(self, *parts: np.ndarray) -> np.ndarray:
        """Elementwise, any function of `parts`."""
        shape = np.broadcast_shapes(*(part.shape for part in parts))
        varying = [part for part in parts if varies(part)]
        if not varying:
            return flat(shape)
        where = functools.reduce(np.maximum, varying, flat(shape)) >= 0
        nodes = self._renew(flat(shape), where, varying)
        self._interactions.append(np.tile(nodes[where], (3, 1)))
        return nodes

    def multiply(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        lowest = np.minimum(left, right)
        nodes = np.where(lowest == ZERO, lowest, np.maximum(left, right))
        if varies(left) and varies(right):
            both = lowest >= 0
            nodes = self._renew(nodes, both, [left, right])
            self._interactions.append(
                np.array([part[both] for part in np.broadcast_arrays(nodes, left, right)])
            )
        return nodes

    def record_products(self, left: np.ndarray, right: np.ndarray) -> None:
        """Record products that count whether or not the result depends on them."""
        self._always_counted.append(self.multiply(left, right)[(left >= 0) & (right >= 0)])

    def collect(self, parts: np.ndarray, targets: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Add each of `parts` to the element that `targets` gives, in a flattened array of zeros."""
        nodes = np.full(math.prod(shape), ZERO, dtype=np.int8)
        nodes[targets[parts != ZERO]] = FLAT
        if varies(parts):
            reached = np.zeros(len(nodes), dtype=bool)
            reached[targets[parts >= 0]] = True
            nodes = self._renew(nodes, reached, [])
            self.link(nodes[targets], parts)
        return nodes.reshape(shape)

    def sum(self, parts: np.ndarray, axes: tuple[int, ...], keepdims: bool = False) -> np.ndarray:
        nodes = np.asarray(parts.max(axis=axes, keepdims=True, initial=ZERO))
        if varies(nodes) and nodes.size < parts.size:
            nodes = self._renew(nodes, nodes >= 0, [])
            self.link(np.broadcast_to(nodes, parts.shape), parts)
        return nodes if keepdims else nodes.squeeze(axes)

    def ancestors(self, nodes: np.ndarray) -> np.ndarray:
        """For every node, whether it is among `nodes` or has an effect on one of them."""
        self._edges = [np.concatenate(self._edges, axis=1)]
        children, parents = self._edges[0]
        nodes = nodes[nodes >= 0]
        start = self.size  # an added node, whose parents are `nodes`
        links = _incidence(
            np.append(children, np.full(len(nodes), start)), np.append(parents, nodes), start + 1
        )
        found = np.zeros(start + 1, dtype=bool)
        found[breadth_first_order(links, start, return_predecessors=False)] = True
        return found[:start]

    def hessian_pattern(self, live: np.ndarray, most: float) -> scipy.sparse.csr_array:
        """The pairs of inputs that interact in a node for which `live` holds.

        As in reverse-mode differentiation, each node has an adjoint. That depends on the adjoints of its
        children and on the nodes that it interacts with. Row i holds what the adjoint of input i depends on.
        """
        where, first, second = np.concatenate(self._interactions, axis=1)
        counts = live[where] | np.isin(where, np.concatenate([where[:0], *self._always_counted]))
        first, second = first[counts], second[counts]
        needed = self.ancestors(np.concatenate([first, second, np.arange(self.n_inputs)]))
        number, count = (np.cumsum(needed) - 1).astype(np.int32), int(needed.sum())
        children, parents = number[self._edges[0][:, needed[self._edges[0][0]]]]
        first, second = number[first], number[second]
        depends = _incidence(
            np.concatenate([children, parents + count, first + count, second + count]),
            np.concatenate([parents, children + count, second, first]),
            2 * count,
        )
        return _InputSets(depends, self.n_inputs, min(most * count, MOST_ELEMENTS)).rows(
            count + np.arange(self.n_inputs)
        )


def _incidence(rows: np.ndarray, columns: np.ndarray, size: int) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(size, size))


class _InputSets:
    """For each node of an acyclic graph, the inputs that it depends on.

    A set is a run of 64-bit masks, each with the number of its word, so that sparse and dense sets are both
    small. All nodes whose parents are done are handled together.
    """

    def __init__(self, depends: scipy.sparse.csr_array, n_inputs: int, room: float) -> None:
        self.n_inputs, self.filled, self.room = n_inputs, 0, room
        self.start, self.length = np.zeros((2, depends.shape[0]), dtype=np.intp)
        self.words, self.masks = np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.uint64)
        inputs = np.arange(n_inputs)
        self._store(inputs, inputs // 64, np.uint64(1) << (inputs % 64).astype(np.uint64))

        feeds = depends.tocsc()
        n_parents, n_children = np.diff(depends.indptr), np.diff(feeds.indptr)
        waiting = n_parents.astype(np.intp)
        ready = np.flatnonzero(waiting == 0)
        while len(ready):
            children = feeds.indices[spans(feeds.indptr[ready], n_children[ready])]
            np.subtract.at(waiting, children, 1)
            ready = np.sort(children[waiting[children] == 0]).astype(np.intp)
            ready = ready[_run_starts(ready)]
            parents = depends.indices[spans(depends.indptr[ready], n_parents[ready])]
            self._unite(ready.repeat(n_parents[ready]), parents)

    def _unite(self, children: np.ndarray, parents: np.ndarray) -> None:
        places = spans(self.start[parents], self.length[parents], self.room)
        if len(places):
            keys = (children.repeat(self.length[parents]) << 32) | self.words[places]
            order = keys.argsort(kind="stable")
            keys = keys[order]
            firsts = _run_starts(keys)
            masks = np.bitwise_or.reduceat(self.masks[places[order]], firsts)
            self._store(keys[firsts] >> 32, keys[firsts] & 0xFFFFFFFF, masks)

    def _store(self, nodes: np.ndarray, words: np.ndarray, masks: np.ndarray) -> None:
        end = self.filled + len(words)
        if end > self.room:
            raise TooDense
        if end > len(self.words):
            self.words = np.pad(self.words[: self.filled], (0, end))
            self.masks = np.pad(self.masks[: self.filled], (0, end))
        self.words[self.filled : end], self.masks[self.filled : end] = words, masks
        firsts = _run_starts(nodes)
        self.start[nodes[firsts]] = self.filled + firsts
        np.add.at(self.length, nodes, 1)
        self.filled = end

    def rows(self, nodes: np.ndarray) -> scipy.sparse.csr_array:
        places = spans(self.start[nodes], self.length[nodes])
        masks = self.masks[places]
        ends = np.append(0, np.bitwise_count(masks).cumsum(dtype=np.intp))
        if ends[-1] > 2 * self.room:
            raise TooDense
        bits = np.flatnonzero(np.unpackbits(masks.astype("<u8").view(np.uint8), bitorder="little"))
        columns = self.words[places][bits >> 6] * 64 + (bits & 63).astype(np.int32)
        pointers = ends[np.append(0, self.length[nodes].cumsum())]
        return scipy.sparse.csr_array(
            (np.ones(len(columns), dtype=bool), columns, pointers), shape=(len(nodes), self.n_inputs)
        )


def _run_starts(keys: np.ndarray) -> np.ndarray:
    changes = np.ones(len(keys), dtype=bool)
    changes[1:] = keys[1:] != keys[:-1]
    return changes.nonzero()[0]

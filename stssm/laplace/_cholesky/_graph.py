"""The graph of a sparsity pattern, with variables that have the same neighbours merged into one node."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


def offsets(counts: np.ndarray) -> np.ndarray:
    """Where each of consecutive runs starts, followed by where the last one stops."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The concatenation of arange(start, start + count)."""
    bounds = offsets(counts)
    return np.repeat(starts - bounds[:-1], counts) + np.arange(bounds[-1])


def ranks(order: np.ndarray) -> np.ndarray:
    """The inverse of a permutation."""
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return rank


@dataclass(frozen=True)
class PatternGraph:
    adjacency: sparse.csr_array  # (node, node), symmetric; every node is its own neighbour
    weights: np.ndarray  # (node,) how many variables each stands for
    first: np.ndarray  # (node,) where its variables start in `members`
    members: np.ndarray  # (variable,)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def degrees(self) -> np.ndarray:
        return np.diff(self.adjacency.indptr)

    def variables(self, nodes: np.ndarray) -> np.ndarray:
        return self.members[ranges(self.first[nodes], self.weights[nodes])]

    def subgraph(self, nodes: np.ndarray) -> "PatternGraph":
        return PatternGraph(
            self.adjacency[nodes][:, nodes], self.weights[nodes], self.first[nodes], self.members
        )

    def over_neighbours(self, reduction: np.ufunc, values: np.ndarray) -> np.ndarray:
        """For each node, the reduction of `values` over itself and its neighbours."""
        return reduction.reduceat(values.take(self.adjacency.indices), self.adjacency.indptr[:-1])


def symmetric_pattern(size: int, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """Both triangles and the diagonal, without duplicates or ignored entries."""
    kept = (rows | columns) >= 0
    if not kept.all():
        rows, columns = rows[kept], columns[kept]
    entries = sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))
    # Put off merging duplicates until a transposition has sorted them in linear time.
    entries.has_canonical_format = True
    half = entries.tocsc().tocsr()
    half.sum_duplicates()
    half = half + sparse.eye_array(size, dtype=bool, format="csr")
    return half + half.T


def compress(pattern: sparse.csr_array, *, consecutive: bool = False) -> PatternGraph:
    """Merge the variables whose rows of the pattern are equal, as told by a 64-bit hash.

    With `consecutive`, only runs of variables merge, which keeps an order that is already chosen.
    """
    size = pattern.shape[0]
    labels = pattern @ np.random.default_rng(0).integers(0, 2**64, size, dtype=np.uint64)
    if consecutive:
        labels = offsets(labels[1:] != labels[:-1])
    _, first, label = np.unique(labels, return_index=True, return_inverse=True)
    node, leaders = ranks(np.argsort(first))[label], np.sort(first)
    weights = np.bincount(node)
    adjacency = pattern if len(leaders) == size else pattern[leaders][:, leaders]
    return PatternGraph(adjacency, weights, offsets(weights)[:-1], np.argsort(node, kind="stable"))

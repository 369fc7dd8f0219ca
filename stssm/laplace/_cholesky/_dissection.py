"""Nested dissection or, without METIS, minimum degree; and the supernodes that follow from any order."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from stssm.laplace._cholesky._graph import PatternGraph
from stssm.laplace._cholesky._tree import SECONDS_PER_BATCHED_NODE, Tree, dense_seconds


def dissection_seconds(graph: PatternGraph) -> float:
    """Roughly how long `dissection_tree` takes."""
    return 1e-3 + 10e-6 * len(graph) + 0.5e-6 * graph.adjacency.nnz


def dissection_tree(graph: PatternGraph) -> Tree:
    is_hub = graph.degrees > 10 * np.sqrt(len(graph))  # they would slow METIS down and end up last anyway
    body = np.flatnonzero(~is_hub)
    order, method = _fill_reducing_order(graph.subgraph(body))
    return supernodal_tree(graph.subgraph(np.concatenate([body[order], np.flatnonzero(is_hub)])), method)


def _fill_reducing_order(graph: PatternGraph) -> tuple[np.ndarray, str]:
    if graph.adjacency.nnz == len(graph):
        return np.arange(len(graph)), "nested dissection"
    edges = graph.adjacency > sparse.eye_array(len(graph), dtype=bool, format="csr")
    try:
        from pymetis import CSRAdjacency, nested_dissection, zero_copy_dtype
    except ImportError:  # it has no wheels for Windows or for Linux on ARM
        return _minimum_degree_order(edges), "minimum degree"
    index = zero_copy_dtype()
    adjacency = CSRAdjacency(edges.indptr.astype(index), edges.indices.astype(index))
    return np.asarray(
        nested_dissection(adjacency, vweights=graph.weights.astype(index))[0]
    ), "nested dissection"


def _minimum_degree_order(edges: sparse.csr_array) -> np.ndarray:
    """SuperLU's order, which SciPy offers only with a factor: here an incomplete one, without any fill."""
    matrix = sparse.csc_array(1e-9 * edges + sparse.eye_array(edges.shape[0]))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    factor = spilu(matrix, drop_tol=0.5, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.argsort(factor.perm_c)


@dataclass(slots=True)
class _Supernode:
    nodes: list[int]
    border: set[int]
    width: int
    height: int
    level: int
    seconds: float


def supernodal_tree(graph: PatternGraph, method: str) -> Tree:
    """Eliminate the nodes in the order of their numbers, merging a child into its parent where that pays."""
    later = sparse.triu(graph.adjacency, k=1, format="csr")
    starts, neighbours, weights = later.indptr.tolist(), later.indices.tolist(), graph.weights.tolist()
    waiting: dict[int, list[_Supernode]] = {}
    finished: list[_Supernode] = []
    for node, weight in enumerate(weights):
        children = waiting.pop(node, [])
        border = set(neighbours[starts[node] : starts[node + 1]])
        for child in children:
            border |= child.border
        border.discard(node)
        height = sum(map(weights.__getitem__, border))
        parent = _Supernode([node], border, weight, height, 0, dense_seconds(weight, height))
        if len(children) > 1:
            children.sort(key=lambda child: -child.height)
        finished += [child for child in children if not _absorb(parent, child)]
        (waiting.setdefault(min(border), []) if border else finished).append(parent)
    return _expand(graph, finished, method)


def _absorb(parent: _Supernode, child: _Supernode) -> bool:
    """Merge the child if the zeros that this stores cost less than passing on its update."""
    seconds = dense_seconds(parent.width + child.width, parent.height)
    if seconds > parent.seconds + child.seconds + SECONDS_PER_BATCHED_NODE:
        parent.level = max(parent.level, child.level + 1)
        return False
    child.nodes += parent.nodes
    parent.nodes, parent.width, parent.seconds = child.nodes, parent.width + child.width, seconds
    parent.level = max(parent.level, child.level)
    return True


def _expand(graph: PatternGraph, supernodes: list[_Supernode], method: str) -> Tree:
    pivots = np.fromiter(chain.from_iterable(each.nodes for each in supernodes), np.int64)
    borders = np.fromiter(chain.from_iterable(each.border for each in supernodes), np.int64)
    widths, heights, levels = np.array([(each.width, each.height, each.level) for each in supernodes]).T
    return Tree(method, graph.variables(pivots), widths, graph.variables(borders), heights, levels)

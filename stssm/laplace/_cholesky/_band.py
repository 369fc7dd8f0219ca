"""Band orderings, for graphs that are long and thin like a chain of years.

A band is factored in place with no scattering, so it beats nested dissection unless that saves many flops.
Hubs, such as effects shared by all years, are set aside as dense rows. The rest is cut in the middle and
eliminated from both ends, which gives two threads independent halves at no extra cost.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra, reverse_cuthill_mckee

from stssm.laplace._cholesky._graph import PatternGraph, offsets, ranks
from stssm.laplace._cholesky._tree import Envelope, Tree

_HUB_RATIOS = (np.inf, 8.0, 2.5, 1.8, 1.4)  # of a node's degree to that of its neighbours
_FLOPS_WORTH_TUNING = 2e7
_CENTRING_SWEEPS = 4


def band_tree(graph: PatternGraph) -> Tree:
    hubs, body, order = _set_hubs_aside(graph)
    dense = graph.variables(hubs)
    if _flops(body, order, len(dense)).sum() < _FLOPS_WORTH_TUNING:
        return _tree(body, [order], order[:0], dense)
    halves, separator = _cut(body, _improve(body, order, len(dense)), len(dense))
    return _tree(body, halves, separator, dense)


def _reach(graph: PatternGraph, order: np.ndarray) -> np.ndarray:
    """For each place in the order, one past the last place in its column of the band."""
    last = graph.over_neighbours(np.maximum, ranks(order).astype(np.int32))
    return np.maximum.accumulate(last[order]) + 1


def _flops(graph: PatternGraph, order: np.ndarray, dense_rows: int) -> np.ndarray:
    """What it costs to eliminate the node at each place in the order."""
    weights = graph.weights[order]
    starts = offsets(weights)
    return weights * (starts[_reach(graph, order)] - starts[:-1] - weights / 2 + dense_rows) ** 2


class _Choice(NamedTuple):
    hubs: np.ndarray
    body: PatternGraph
    order: np.ndarray
    dense_rows: int

    def flops(self) -> float:
        return _flops(self.body, self.order, self.dense_rows).sum() + self.dense_rows**3 / 3


def _set_hubs_aside(graph: PatternGraph) -> tuple[np.ndarray, PatternGraph, np.ndarray]:
    """The hubs, the graph without them and a first order for it: the cheapest of a few guesses."""
    log_degrees = np.log(graph.degrees)
    ratios = np.exp(log_degrees - graph.over_neighbours(np.add, log_degrees) / graph.degrees)
    choices, tried = [], set()
    for limit in _HUB_RATIOS:
        hubs = np.flatnonzero(ratios > limit)
        if len(hubs) in tried:
            continue
        tried.add(len(hubs))
        body = graph.subgraph(np.flatnonzero(ratios <= limit)) if len(hubs) else graph
        dense_rows = int(graph.weights[hubs].sum())
        for order in (np.arange(len(body)), reverse_cuthill_mckee(body.adjacency, symmetric_mode=True)[::-1]):
            choices.append(_Choice(hubs, body, order, dense_rows))
    best = min(choices, key=_Choice.flops)
    return min(best, _with_local_hubs_back(graph, best), key=_Choice.flops)[:3]


def _with_local_hubs_back(graph: PatternGraph, choice: _Choice) -> _Choice:
    """A degree cannot tell a busy node of one year from a hub of all years, but the band's order can."""
    is_hub = np.isin(np.arange(len(graph)), choice.hubs)
    if not is_hub.any():
        return choice
    place = np.full(len(graph), np.nan)
    place[~is_hub] = ranks(choice.order)
    first, last = (graph.over_neighbours(extreme, place) for extreme in (np.fmin, np.fmax))
    is_back = is_hub & (last - first <= (last - first)[~is_hub].max())
    place[is_back] = (first + last)[is_back] / 2
    hubs, kept = np.flatnonzero(is_hub & ~is_back), np.flatnonzero(~is_hub | is_back)
    order = np.argsort(place[kept], kind="stable")
    return _Choice(hubs, graph.subgraph(kept), order, int(graph.weights[hubs].sum()))


def _flatten(graph: PatternGraph, order: np.ndarray) -> np.ndarray:
    """Sort by distance from the whole far end of each connected part.

    Cuthill-McKee spreads from one node, so in space and time its first fronts are corners and not years.
    """
    _, part = connected_components(graph.adjacency, connection="strong")
    last = np.zeros(part.max() + 1, np.int64)
    np.maximum.at(last, part, ranks(order))
    depth = dijkstra(graph.adjacency, indices=order[last], unweighted=True, min_only=True)
    deepest = np.zeros(len(last))
    np.maximum.at(deepest, part, depth)
    far_end = np.flatnonzero(depth == deepest[part])
    distance = dijkstra(graph.adjacency, indices=far_end, unweighted=True, min_only=True)
    return order[np.lexsort([distance[order], part[order]])]


def _centre(graph: PatternGraph, order: np.ndarray) -> np.ndarray:
    """Move every node to halfway between its first and last neighbour."""
    place = ranks(order).astype(np.int32)
    middle = graph.over_neighbours(np.minimum, place) + graph.over_neighbours(np.maximum, place)
    return order[np.argsort(middle[order], kind="stable")]


def _improve(graph: PatternGraph, order: np.ndarray, dense_rows: int) -> np.ndarray:
    orders = [order, _flatten(graph, order)]
    for _ in range(_CENTRING_SWEEPS):
        orders.append(_centre(graph, orders[-1]))
    return min(orders, key=lambda order: _flops(graph, order, dense_rows).sum())


def _cut(graph: PatternGraph, order: np.ndarray, dense_rows: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Two halves of equal cost, each ordered from its far end inwards, and the nodes between them."""
    from_start = np.cumsum(_flops(graph, order, dense_rows))
    to_end = np.append(np.cumsum(_flops(graph, order[::-1], dense_rows))[::-1], 0)
    reach, starts = _reach(graph, order), offsets(graph.weights[order])
    between = (starts[reach] - starts[1:] + dense_rows) ** 3.0 / 3
    cut = int(np.argmin(np.maximum(from_start, to_end[reach]) + between)) + 1
    rest = order[cut:]
    touches_start = graph.over_neighbours(np.minimum, ranks(order))[rest] < cut
    halves = [order[:cut], rest[~touches_start][::-1]]
    return [half for half in halves if len(half)], rest[touches_start]


def _envelope(graph: PatternGraph, half: np.ndarray, separator: np.ndarray) -> tuple[np.ndarray, Envelope]:
    """The separator's variables in the order that a half reaches them, and the band through both."""
    place = np.full(len(graph), len(graph))
    place[half] = np.arange(len(half))
    first = graph.over_neighbours(np.minimum, place)[separator]
    reached = separator[np.argsort(first, kind="stable")[: np.count_nonzero(first < len(graph))]]
    nodes = np.concatenate([half, reached])
    stop = np.zeros(len(graph), np.int64)
    stop[nodes] = np.cumsum(graph.weights[nodes])
    reach = np.maximum.accumulate(graph.over_neighbours(np.maximum, stop)[half])
    overlap = graph.variables(reached)
    return overlap, Envelope(np.repeat(reach, graph.weights[half]), len(overlap))


def _tree(graph: PatternGraph, halves: list[np.ndarray], separator: np.ndarray, dense: np.ndarray) -> Tree:
    pivots, borders, envelopes = [], [], {}
    for index, half in enumerate(halves):
        overlap, envelopes[index] = _envelope(graph, half, separator)
        pivots.append(graph.variables(half))
        borders.append(np.concatenate([overlap, dense]))
    if len(separator) or len(dense):
        pivots.append(np.concatenate([graph.variables(separator), dense]))
        borders.append(dense[:0])
    return Tree(
        "band",
        np.concatenate(pivots),
        np.array([len(part) for part in pivots]),
        np.concatenate(borders),
        np.array([len(part) for part in borders]),
        (np.arange(len(pivots)) >= len(halves)).astype(np.int64),
        envelopes,
    )

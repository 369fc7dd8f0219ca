"""From a tree of supernodes to a schedule of fronts and batches over one flat array."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stssm.laplace._cholesky import _tree as model
from stssm.laplace._cholesky._batch import Batch
from stssm.laplace._cholesky._front import Front, FrontShape
from stssm.laplace._cholesky._graph import offsets, ranges, ranks
from stssm.laplace._cholesky._links import SPARE, Addresses, Link
from stssm.laplace._cholesky._tree import Tree

Step = Front | Batch

_BATCHED_WIDTH, _BATCHED_HEIGHT, _SMALLEST_BATCH = 32, 96, 3
_ENTRIES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class SupernodeGroup:
    """The supernodes of one step: one front if it has a shape, else a batch."""

    members: np.ndarray
    width: int
    height: int
    shape: FrontShape | None

    @property
    def length(self) -> int:
        length = self.shape.length if self.shape else Batch.length(len(self.members), self.width, self.height)
        return -(-length // 8) * 8

    @property
    def flops(self) -> float:
        return (
            self.shape.flops if self.shape else len(self.members) * model.dense_flops(self.width, self.height)
        )

    @property
    def seconds(self) -> float:
        calls = len(self.shape.panels) + 1 if self.shape else 2 + self.width / 8
        each = model.SECONDS_PER_SCATTERED_ENTRY * self.height**2 / 2 + model.SECONDS_PER_BATCHED_NODE
        return (
            model.SECONDS_PER_FLOP * self.flops
            + model.SECONDS_PER_STORED_ENTRY * self.length
            + model.SECONDS_PER_PANEL * calls
            + each * len(self.members)
        )


def group(tree: Tree) -> list[SupernodeGroup]:
    """The steps in order of level. Small supernodes of one level and width and like heights form a batch."""
    small = (tree.widths <= _BATCHED_WIDTH) & (tree.heights <= _BATCHED_HEIGHT)
    small[list(tree.envelopes)] = False
    height_class = np.where(small, np.ceil(2 * np.log2(tree.heights + 1)), -1)
    keys = np.stack([height_class, tree.widths, tree.levels])
    order = np.lexsort(keys)
    groups = []
    for members in np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1):
        if len(members) >= _SMALLEST_BATCH and small[members[0]]:
            groups.append(
                SupernodeGroup(members, int(tree.widths[members[0]]), int(tree.heights[members].max()), None)
            )
            continue
        for member in members.tolist():
            width, height = int(tree.widths[member]), int(tree.heights[member])
            shape = FrontShape.of(width, height, tree.envelopes.get(member))
            groups.append(SupernodeGroup(np.array([member]), width, height, shape))
    return groups


def predicted_seconds(tree: Tree) -> float:
    return sum(each.seconds for each in group(tree))


class Schedule:
    """A factor's layout and order of work, without its values. Threads may share one."""

    def __init__(self, tree: Tree) -> None:
        groups = group(tree)
        sequence = np.concatenate([np.zeros(0, np.int64), *(each.members for each in groups)])
        widths, heights = tree.widths[sequence], tree.heights[sequence]
        self.method, self.size = tree.method, len(tree.pivots)
        self.order = tree.pivots[ranges(offsets(tree.widths)[sequence], widths)]  # (place,) the variable
        self.place = ranks(self.order)  # (variable,)
        bounds = 8 + offsets(np.array([each.length for each in groups], np.int64))  # after SPARE's cache line
        self.length, self.flops = int(bounds[-1]), float(sum(each.flops for each in groups))

        borders = self.place[tree.borders[ranges(offsets(tree.heights)[sequence], heights)]]
        keys = np.repeat(np.arange(len(sequence)), heights) * self.size + borders
        by_key = np.argsort(keys)
        # A band's border keeps the order in which the band reaches it. All others are sorted.
        in_band = np.repeat(np.isin(sequence, list(tree.envelopes)), heights)
        borders = np.where(in_band, borders, borders[by_key])
        own_rows = ranges(widths, heights)
        own_rows = np.where(in_band, own_rows[by_key], own_rows)
        self._addresses = _addresses(groups, bounds, widths, keys[by_key], own_rows)
        self.diagonal = self._addresses.main + np.arange(self.size)  # (place,) the address

        self.levels: list[list[Step]] = [[] for _ in range(tree.levels.max(initial=-1) + 1)]
        firsts, border_starts = offsets(np.array([len(each.members) for each in groups])), offsets(heights)
        for each, offset, (first, stop) in zip(groups, bounds.tolist(), pairwise(firsts), strict=False):
            border = borders[border_starts[first] : border_starts[stop]]
            step = self._step(each, int(self._addresses.start[first]), offset, border, heights[first:stop])
            self.levels[tree.levels[each.members[0]]].append(step)
        for level in self.levels:
            level.sort(key=lambda step: -step.flops)

    def _step(
        self, group: SupernodeGroup, start: int, offset: int, border: np.ndarray, heights: np.ndarray
    ) -> Step:
        if group.shape:
            return Front(group.shape, start, offset, border, Link(self._addresses, border))
        padded = np.full((len(heights), group.height), self.size)
        padded[np.arange(group.height) < heights[:, None]] = border
        return Batch(group.width, start, offset, padded, self._addresses)

    def locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The address of each pair of variables, in either triangle; SPARE where one is -1."""
        addresses = np.full(len(rows), SPARE)
        place = np.append(self.place, -1)
        for begin in range(0, len(rows) if self.size else 0, _ENTRIES_AT_ONCE):
            chunk = slice(begin, begin + _ENTRIES_AT_ONCE)
            first, second = place.take(rows[chunk]), place.take(columns[chunk])
            earlier = np.minimum(first, second)
            found = self._addresses.locate(np.maximum(first, second), earlier)
            np.copyto(addresses[chunk], found, where=earlier >= 0)
        return addresses


def _addresses(
    groups: list[SupernodeGroup],
    bounds: np.ndarray,
    widths: np.ndarray,
    keys: np.ndarray,
    own_rows: np.ndarray,
) -> Addresses:
    starts = offsets(widths)
    main, dense = np.empty((2, starts[-1]), np.int64)
    first_dense = np.empty(len(widths), np.int64)
    first = 0
    for each, offset in zip(groups, bounds, strict=False):
        stop, shape = first + len(each.members), each.shape
        pivots, columns = slice(starts[first], starts[stop]), np.arange(starts[stop] - starts[first])
        main[pivots] = offset + columns * (shape.stride if shape else each.width + each.height)
        first_dense[first:stop] = each.width + (shape.overlap if shape else each.height)
        if shape:
            dense[pivots] = offset + shape.dense_offset + columns * shape.dense_stride - first_dense[first]
        first = stop
    owner = np.repeat(np.arange(len(widths)), widths)
    keys, own_rows = np.append(keys, np.iinfo(np.int64).max), np.append(own_rows, 0)
    return Addresses(
        owner, starts[owner + 1], main - starts[owner], dense, starts, first_dense, keys, own_rows
    )

"""Where each entry of the factor is stored, and the traffic between a front and its ancestors."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

SPARE = 0  # the address that takes whatever is to be ignored
_LISTED_HEIGHT = 96  # up to here a border's addresses are kept; beyond, they are worked out in strips
_STRIP = 64


@dataclass(frozen=True)
class Addresses:
    """Rows and columns are places in the order of elimination.

    A supernode numbers its own rows from 0: pivots first, then the border.
    """

    owner: np.ndarray  # (place,) the supernode
    stop: np.ndarray  # (place,) one past its last pivot
    main: np.ndarray  # (place,) plus a row among those pivots gives the address
    dense: np.ndarray  # (place,) plus an own row number from `first_dense` on gives the address
    start: np.ndarray  # (supernode,) the first pivot
    first_dense: np.ndarray  # (supernode,)
    keys: np.ndarray  # supernode * size + place of every border entry, sorted, then a sentinel
    own_rows: np.ndarray  # the own row number that goes with each key

    def locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The addresses of entries with row >= column; SPARE for those that the factor does not hold."""
        addresses = self.main.take(columns) + rows
        outside = np.flatnonzero(rows >= self.stop.take(columns))
        rows, columns = rows[outside], columns[outside]
        owner = self.owner[columns]
        keys = owner * len(self.owner) + rows
        found = np.searchsorted(self.keys, keys)
        own = self.own_rows[found]
        base = np.where(
            own < self.first_dense[owner], self.main[columns] + self.start[owner], self.dense[columns]
        )
        addresses[outside] = np.where(self.keys[found] == keys, base + own, SPARE)
        return addresses

    def among(self, borders: np.ndarray) -> np.ndarray:
        """The addresses (..., i, j) of all pairs in borders (..., i). SPARE where either is past the end."""
        left, right = np.triu_indices(borders.shape[-1])
        first, second = borders[..., left], borders[..., right]
        rows, columns = np.maximum(first, second), np.minimum(first, second)
        real = rows < len(self.owner)
        half = np.full(rows.shape, SPARE)
        half[real] = self.locate(rows[real], columns[real])
        addresses = np.empty((*borders.shape, borders.shape[-1]), np.int64)
        addresses[..., left, right] = addresses[..., right, left] = half
        return addresses


class Link:
    """Moves the (column, row) lower triangle over a front's border to and from the supernodes that own it.

    Those are full, so within each an address is the sum of a part for the column and a part for the row.
    """

    def __init__(self, addresses: Addresses, border: np.ndarray) -> None:
        self._listed = addresses.among(border) if len(border) <= _LISTED_HEIGHT else None
        self._owners: list[tuple[int, np.ndarray, np.ndarray]] = []
        self._sorted = bool((np.diff(border) > 0).all())  # a band's is not, but has just one owner
        if self._listed is None:
            changes = np.flatnonzero(np.diff(addresses.owner[border])) + 1
            for first, stop in pairwise([0, *changes.tolist(), len(border)]):
                rows, lowest = border[first:], border[first:stop].min()
                by_row = addresses.locate(rows, np.full(len(rows), lowest)) - addresses.main[lowest]
                self._owners.append((first, addresses.main[border[first:stop]], by_row))

    def _strips(self) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
        if self._listed is not None:
            yield np.s_[:, :], self._listed
        for first, by_column, by_row in self._owners:
            for begin in range(0, len(by_column), _STRIP):
                end = min(begin + _STRIP, len(by_column))
                strip = by_column[begin:end, None] + by_row[begin:]
                if not self._sorted:  # of an entry and its mirror image, the lower triangle's comes first
                    np.minimum(strip, by_row[begin:end, None] + by_column[begin:], out=strip)
                yield np.s_[first + begin : first + end, first + begin :], strip

    def add(self, storage: np.ndarray, update: np.ndarray) -> None:
        """The other triangle of `update` must be zero."""
        for where, strip in self._strips():
            np.add.at(storage, strip.ravel(), update[where].ravel())

    def gather(self, storage: np.ndarray, height: int) -> np.ndarray:
        block = np.empty((height, height))
        for where, strip in self._strips():
            block[where] = storage.take(strip)
        return block

"""Recover a sparse symmetric matrix from its products with a few vectors of zeros and ones."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse


@dataclass(frozen=True, eq=False)
class Colouring:
    """A colour for each column, and where each entry is read.

    Entry k is element `rows[k]` of the sum of all columns that have the colour of `columns[k]`.
    Each symmetric pair is listed once, and the entries are sorted by colour.
    """

    colour: np.ndarray
    """For each column; -1 if it is empty."""
    rows: np.ndarray
    columns: np.ndarray
    starts: np.ndarray
    """The entries of colour c are `starts[c]:starts[c + 1]`."""

    @property
    def count(self) -> int:
        return len(self.starts) - 1


def colour_dense(members: np.ndarray, size: int) -> Colouring:
    """The colouring of a matrix in which all of `members` are coupled."""
    colour = np.full(size, -1, dtype=np.int32)
    colour[members] = np.arange(len(members))
    first, second = np.triu_indices(len(members))
    members = members.astype(np.int32)
    return Colouring(
        colour, members[second], members[first], np.searchsorted(first, np.arange(len(members) + 1))
    )


def colour_pattern(pattern: scipy.sparse.csr_array) -> Colouring:
    """Colour a symmetric pattern.

    Columns are sorted into tiers by their length. An entry between two tiers is read from the longer
    column, so that a long row does not force all the short columns that meet it into different colours.
    """
    size = pattern.shape[0]
    lengths = np.diff(pattern.indptr)
    members = np.flatnonzero(lengths)
    if pattern.nnz > 0.75 * len(members) ** 2 or not len(members):
        return colour_dense(members, size)
    tier = _tiers(lengths)
    columns = np.repeat(np.arange(size, dtype=np.int32), lengths)
    readable = tier[pattern.indices] <= tier[columns]
    rows, columns = pattern.indices[readable].astype(np.int32), columns[readable]
    colour = np.full(size, -1, dtype=np.int32)
    for level in range(tier.max() + 1):
        within = tier[columns] == level
        coloured, colours = _greedy(rows[within], columns[within], size)
        colour[coloured] = colours + colour.max() + 1
    once = (tier[rows] < tier[columns]) | (rows >= columns)
    rows, columns = rows[once], columns[once]
    order = np.argsort(colour[columns], kind="stable")
    rows, columns = rows[order], columns[order]
    return Colouring(colour, rows, columns, np.searchsorted(colour[columns], np.arange(colour.max() + 2)))


def _tiers(lengths: np.ndarray) -> np.ndarray:
    tier = np.zeros(len(lengths), dtype=np.int32)
    remaining = lengths > 0
    while remaining.any():
        remaining &= lengths > 3 * np.median(lengths[remaining])
        tier += remaining
    return tier


def _greedy(rows: np.ndarray, columns: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each of the sorted `columns` the first colour that none of its rows has met."""
    distinct, starts = np.unique(columns, return_index=True)
    bounds = [*starts.tolist(), len(rows)]
    met = [0] * size  # for each row, one bit a colour
    colours = np.zeros(len(distinct), dtype=np.int32)
    for place in range(len(distinct)):
        own = rows[bounds[place] : bounds[place + 1]].tolist()
        taken = 0
        for row in own:
            taken |= met[row]
        free = ~taken & (taken + 1)
        for row in own:
            met[row] |= free
        colours[place] = free.bit_length() - 1
    return distinct, colours

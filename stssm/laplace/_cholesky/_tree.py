"""What an ordering hands to the numeric code: a tree of supernodes, and a model of what it costs to use."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

Count = TypeVar("Count", float, np.ndarray)

# Seconds on one core, for a factorisation, a selected inverse and a few solves. Only the ratios matter.
SECONDS_PER_FLOP = 3 / 40e9
SECONDS_PER_STORED_ENTRY = 8e-9
SECONDS_PER_SCATTERED_ENTRY = 8e-9
SECONDS_PER_PANEL = 80e-6
SECONDS_PER_BATCHED_NODE = 1e-6


@dataclass(frozen=True)
class Envelope:
    """The shape of a supernode that is a band and not a full triangle.

    The band runs on through the first `overlap` variables of the border. The rest are dense rows.
    """

    reach: np.ndarray  # (pivot,) one past the last row of the band in each column; never decreasing
    overlap: int


@dataclass(frozen=True)
class Tree:
    """Supernodes: sets of pivots that are eliminated together, each updating the variables of its border."""

    method: str
    pivots: np.ndarray  # the variables of every supernode, one supernode after the other
    widths: np.ndarray  # (supernode,) how many pivots
    borders: np.ndarray  # the borders, likewise
    heights: np.ndarray  # (supernode,) how many variables in the border
    levels: np.ndarray  # (supernode,) higher than that of any supernode that updates it
    envelopes: dict[int, Envelope] = field(default_factory=dict)  # only leaves can have one


def dense_flops(width: Count, height: Count) -> Count:
    """The sum of squared column lengths, which is how CHOLMOD counts too."""
    return width * (height * (height + width + 1) + (width + 1) * (2 * width + 1) / 6)


def dense_seconds(width: Count, height: Count) -> Count:
    """The cost of a full supernode, apart from the overhead of calls."""
    return (
        SECONDS_PER_FLOP * dense_flops(width, height)
        + SECONDS_PER_STORED_ENTRY * width * (width + height)
        + SECONDS_PER_SCATTERED_ENTRY * height * height / 2
    )


def dense_tree(size: int) -> Tree:
    """One full supernode, or none for an empty matrix."""
    zero = np.zeros(min(size, 1), np.int64)
    return Tree("dense", np.arange(size), zero + size, zero[:0], zero, zero)

"""Where a sparse matrix has its entries. That is known while JAX traces; only the values are traced."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Pattern:
    """Distinct places, sorted by row and then by column."""

    shape: tuple[int, int]
    digest: bytes
    rows: np.ndarray = field(compare=False, repr=False)
    columns: np.ndarray = field(compare=False, repr=False)


def pattern_of(rows: Any, columns: Any, shape: tuple[int, int]) -> tuple[Pattern, np.ndarray]:
    """The pattern of some entries, which may repeat, and each one's place in it."""
    keys, places = np.unique(np.asarray(rows, np.int64) * shape[1] + columns, return_inverse=True)
    rows, columns = (side.astype(np.int32) for side in np.divmod(keys, max(shape[1], 1)))
    return Pattern(shape, hashlib.sha256(keys.tobytes()).digest(), rows, columns), places


def meetings(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All (i, j) with `left[i] == right[j]`, for a sorted `right`: the terms of a sparse product."""
    counts = np.bincount(right, minlength=left.max(initial=0) + 1)
    lengths = counts[left]
    skipped = (counts.cumsum() - counts)[left] - (lengths.cumsum() - lengths)
    return np.arange(len(left)).repeat(lengths), skipped.repeat(lengths) + np.arange(lengths.sum())

"""How the rows of a structured term pick their inputs out of the parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stssm._base.errors import InputError
from stssm.laplace._layout import Layout, require_known


@dataclass(frozen=True, eq=False)
class Take:
    """The elements of one parameter that each row of a term sees.

    `index` has the row as its first axis and counts through the flattened parameter; -1 reads as 0.
    With `weights`, broadcast against `index`, the row sees weighted sums over the last axis.
    """

    parameter: str
    index: Any
    weights: Any = None


@dataclass(frozen=True)
class _Slots:
    """One input as a weighted sum: both arrays have shape (row, element, summand)."""

    shape: tuple[int, ...]
    positions: np.ndarray
    weights: np.ndarray


def _checked_index(take: Take, size: int, term: str) -> np.ndarray:
    index = np.asarray(take.index)
    subject = f"Term {term!r}: the index into {take.parameter!r}"
    if index.dtype.kind not in "iu" or index.ndim < (1 if take.weights is None else 2):
        raise InputError(f"{subject} must be whole numbers, with one row of the term along its first axis.")
    if index.size and (index.min() < -1 or index.max() >= size):
        raise InputError(
            f"{subject} runs from {index.min()} to {index.max()}, but the parameter has {size} elements. "
            "Count from 0, and use -1 for an input that is absent."
        )
    return index


def _slots(source: Take | str, layout: Layout, n_rows: int, term: str) -> _Slots:
    name = source if isinstance(source, str) else source.parameter
    require_known([name], layout.index, f"Term {term!r}")
    places = layout.index[name]
    if isinstance(source, str):
        positions = np.broadcast_to(places.reshape(1, -1, 1), (n_rows, places.size, 1))
        return _Slots(places.shape, positions, np.ones(positions.shape))
    index = _checked_index(source, places.size, term)
    if source.weights is None:
        index = index[..., None]
    weights = np.broadcast_to(1.0 if source.weights is None else source.weights, index.shape)
    flat = (n_rows, int(np.prod(index.shape[1:-1])), index.shape[-1])
    positions = np.append(places.ravel(), -1)[index]
    return _Slots(index.shape[1:-1], positions.reshape(flat), weights.reshape(flat))


def count_rows(term: str, *tables: Mapping[str, Any]) -> int:
    """The common length of every `Take` and data column; 1 if there are only whole parameters."""
    lengths = {
        name: np.shape(source.index if isinstance(source, Take) else source)[:1]
        for table in tables
        for name, source in table.items()
        if not isinstance(source, str)
    }
    if len(set(lengths.values())) > 1 or {(), (0,)} & set(lengths.values()):
        found = ", ".join(f"{name}: {length[0] if length else 'none'}" for name, length in lengths.items())
        raise InputError(
            f"Term {term!r}: inputs and data must have the same number of rows, at least one ({found}). "
            "Pass values that all rows share as `constants`."
        )
    return next(iter(lengths.values()), (1,))[0]


class Gather:
    """The linear map from x to `z`, of shape (row, column), whose first columns hold the random effects.

    A `slot` is one summand of such a column, and so stands for at most one random effect.
    """

    def __init__(self, inputs: Mapping[str, Take | str], layout: Layout, n_rows: int, term: str) -> None:
        slots = {name: _slots(source, layout, n_rows, term) for name, source in inputs.items()}
        is_random = {
            name: bool(((part.positions >= 0) & (part.positions < layout.n_random)).any())
            for name, part in slots.items()
        }
        order = sorted(slots, key=lambda name: not is_random[name])
        parts = [slots[name] for name in order]
        self.signature = tuple((name, slots[name].shape) for name in order)
        summands = np.concatenate([np.full(*part.positions.shape[1:]) for part in parts])
        self.n_rows, self.n_columns = n_rows, len(summands)
        self.n_random_columns = sum(slots[name].positions.shape[1] for name in order if is_random[name])

        positions = np.concatenate([part.positions.reshape(n_rows, -1) for part in parts], axis=1)
        weights = np.concatenate([part.weights.reshape(n_rows, -1) for part in parts], axis=1)
        weights = np.where(positions < 0, 0.0, weights)
        starts = np.append(0, np.cumsum(np.tile(summands, n_rows)))
        self._matrix = sparse.csr_array(
            (weights.ravel(), np.maximum(positions, 0).ravel(), starts),
            shape=(n_rows * self.n_columns, layout.size),
            copy=True,
        )
        self._matrix.eliminate_zeros()
        self._transpose = self._matrix.T

        self.slot_column = np.repeat(np.arange(self.n_random_columns), summands[: self.n_random_columns])
        n_slots = len(self.slot_column)
        self.slot_weights = weights[:, :n_slots]
        live = (self.slot_weights != 0) & (positions[:, :n_slots] < layout.n_random)
        self.slot_positions = np.where(live, positions[:, :n_slots], -1).astype(np.int32)
        self._slots_are_columns = n_slots == self.n_random_columns and (self.slot_weights[live] == 1).all()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """`z` for x of shape (x,) or (x, direction)."""
        return (self._matrix @ x).reshape(self.n_rows, self.n_columns, *x.shape[1:])

    def scatter(self, by_column: np.ndarray) -> np.ndarray:
        """The transpose of the call."""
        return self._transpose @ by_column.reshape(-1, *by_column.shape[2:])

    def jacobian(self, blocks: np.ndarray) -> sparse.csr_array:
        """Derivatives by x, of shape (row * output, x), from `blocks` of shape (row, output, column)."""
        n_rows = self.n_rows
        return sparse.bsr_array((blocks, np.arange(n_rows), np.arange(n_rows + 1))).tocsr() @ self._matrix

    def square(self, blocks: np.ndarray) -> sparse.csr_array:
        """Second derivatives by x from `blocks` of shape (row, column, column)."""
        return sparse.csr_array(self._transpose.tocsr() @ self.jacobian(blocks))

    def merging_pays(self, n_directions: int) -> bool:
        """Whether to sum the rows' blocks into one sparse matrix before multiplying by them."""
        return n_directions > self.n_columns

    def to_slots(self, by_column: np.ndarray) -> np.ndarray:
        """Turn the last axis of (row, any, random column) into slots."""
        if self._slots_are_columns:
            return by_column
        return by_column.take(self.slot_column, axis=2) * self.slot_weights[:, None, :]

    def from_slots(self, by_slot: np.ndarray) -> np.ndarray:
        """The transpose of `to_slots`."""
        if self._slots_are_columns:
            return by_slot
        member = self.slot_column[:, None] == np.arange(self.n_random_columns)
        weighted = (by_slot * self.slot_weights[:, None, :]).reshape(-1, len(member))
        return (weighted @ member.astype(float)).reshape(*by_slot.shape[:2], -1)

    def square_to_slots(self, blocks: np.ndarray) -> np.ndarray:
        return self.to_slots(self.to_slots(blocks).swapaxes(1, 2))

    def square_from_slots(self, blocks: np.ndarray) -> np.ndarray:
        return self.from_slots(self.from_slots(blocks).swapaxes(1, 2))

    def slot_pairs(self) -> "SlotPairs":
        """Every pair of one row's random effects, once."""
        first, second = np.tril_indices(len(self.slot_column))
        left, right = self.slot_positions.take(first, axis=1), self.slot_positions.take(second, axis=1)
        live, width = (left >= 0) & (right >= 0), self.n_random_columns
        element = self.slot_column[first] * width + self.slot_column[second]
        weight = self.slot_weights.take(first, axis=1) * self.slot_weights.take(second, axis=1)
        weight[:, first == second] /= 2
        source = np.arange(self.n_rows)[:, None] * width**2 + element
        return SlotPairs(left[live], right[live], source[live], weight[live], (self.n_rows, width, width))


class SlotPairs(NamedTuple):
    """M[left, right] gains `weight` times element `source` of the rows' second derivatives."""

    left: np.ndarray
    right: np.ndarray
    source: np.ndarray
    weight: np.ndarray
    shape: tuple[int, int, int]  # row, random column, random column

    def summed_into(self, places: np.ndarray, size: int) -> sparse.coo_array:
        """The map from the flattened second derivatives to `size` entries, given each pair's place."""
        shape = size, math.prod(self.shape)
        index = np.int32 if max(shape) < 2**31 else np.int64
        return sparse.coo_array((self.weight, (places.astype(index), self.source.astype(index))), shape)

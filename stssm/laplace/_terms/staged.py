"""Terms that read sums over many rows, such as a total over a map, as if they were parameters.

With v = (x, sums), sums = h(v) and the terms' total F(v), let A = dh/dv, G = (I - A)^-1 and P = dv/dx.
The weights on the sums are w = G' dF/dv, and the Hessian by x is P' E P, for E = d2(F + w'h)/dv2.
A sum ties all that it reads together, so the Hessian comes in dense blocks, typically one for each year.

The determinant takes only the Gauss-Newton part of E, as an extended Kalman filter does. Where a sum can be
explained by either of two parts, the full Hessian turns singular and its determinant draws the optimiser in.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stssm.laplace._layout import Layout
from stssm.laplace._terms.gather import Gather, Take
from stssm.laplace._terms.gaussian import BoundGaussian, Gaussian
from stssm.laplace._terms.rows import RowFunction, Rows


@dataclass(frozen=True, eq=False)
class Sums:
    """`weights` (sum, row x output) times the outputs of `function`, which is applied as in `Local`.

    Later sums and terms take them by `name`. `block` (row,) says which block each row belongs to; a row
    reads only the sums of its own block, and adds only to them.
    """

    name: str
    function: RowFunction
    inputs: Mapping[str, Take | str]
    data: Mapping[str, Any]
    _: KW_ONLY
    weights: Any
    block: np.ndarray
    constants: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Staged:
    """Gaussian terms of independent rows that read `sums`, each with the block of each of its rows."""

    sums: Sequence[Sums]
    terms: Sequence[tuple[Gaussian, np.ndarray]]
    name: str = "staged"

    def bind(self, layout: Layout) -> "BoundStaged":
        return BoundStaged(self, layout)


class _Stage:
    def __init__(self, sums: Sums, layout: Layout) -> None:
        self.places, self.block = layout.index[sums.name], sums.block
        self.weights = sparse.coo_array(sums.weights)
        self.add_up, self.hand_down = self.weights.tocsr(), self.weights.T.tocsr()
        self.shape = (len(sums.block), self.weights.shape[1] // len(sums.block))
        self.gather = Gather(sums.inputs, layout, len(sums.block), sums.name)
        self.rows = Rows(sums.function, self.gather, sums.data, sums.constants, self.shape[1], curved=False)
        self.row_of_weight = self.weights.col // self.shape[1]


class _Blocks:
    """Where pairs of variables lie in one array that holds a square matrix for each block."""

    def __init__(self, members: np.ndarray, n_random: int) -> None:
        """`members` (block, variable) marks the random effects and sums of each block."""
        self.effects = [np.flatnonzero(row[:n_random]) for row in members]
        self._rank, self._order = np.cumsum(members, axis=1) - 1, members.sum(axis=1)
        self._starts = np.append(0, np.cumsum(self._order**2))
        self.size = int(self._starts[-1]) + 1  # the last place takes the pairs that are absent

    def places(self, block: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        place = self._starts[block] + self._rank[block, row] * self._order[block] + self._rank[block, column]
        return np.where((row < 0) | (column < 0), self.size - 1, place)

    def matrices(self, array: np.ndarray) -> list[np.ndarray]:
        ends = zip(self._starts, self._order, strict=False)
        return [array[start : start + order**2].reshape(order, order) for start, order in ends]

    def filled(self, places: np.ndarray, parts: list[np.ndarray]) -> list[np.ndarray]:
        """`parts` may end before `places` do."""
        values = np.concatenate([part.ravel() for part in parts])
        return self.matrices(np.bincount(places[: len(values)], values, self.size))


class BoundStaged:
    def __init__(self, term: Staged, layout: Layout) -> None:
        self.name, n_random = term.name, layout.n_random
        ends = n_random + np.cumsum([0, *(sums.weights.shape[0] for sums in term.sums)])
        self.of_x = np.r_[:n_random, ends[-1] : ends[-1] + layout.size - n_random]
        index = {name: self.of_x[places] for name, places in layout.index.items()}
        index |= {sums.name: np.arange(*ends[at : at + 2]) for at, sums in enumerate(term.sums)}
        self.layout = Layout(index, np.zeros(layout.size + ends[-1] - n_random), ends[-1], layout.n_free)
        self.stages = [_Stage(sums, self.layout) for sums in term.sums]
        self.terms = [BoundGaussian(each, self.layout, curved=False) for each, _ in term.terms]
        self.scales = np.searchsorted(self.of_x, np.concatenate([each.scales for each in self.terms]))
        self.kernels = [kernel for stage in self.stages for kernel in stage.rows.kernels_of_sums]
        self.kernels += [kernel for each in self.terms for kernel in each.kernels]

        pairs = [
            (np.repeat(block, len(bound.rows) // len(block)), bound.rows, bound.columns)
            for bound, (_, block) in zip(self.terms, term.terms, strict=True)
        ]
        slopes = []
        for stage in self.stages:
            slots, row = stage.gather.slot_positions, stage.row_of_weight
            pairs.append((stage.block[:, None, None], slots[:, :, None], slots[:, None, :]))
            slopes.append((stage.block[row, None], stage.places[stage.weights.row, None], slots[row]))
        members = np.zeros((max(block.max() for block, _, _ in pairs) + 1, ends[-1] + 1), dtype=bool)
        for block, rows, columns in (*pairs, *slopes):
            members[block, rows] = members[block, columns] = True
        self.blocks = _Blocks(members[:, :-1], n_random)
        self.pair_places, self.slope_places = (
            [self.blocks.places(*triple) for triple in triples] for triples in (pairs, slopes)
        )
        self.all_pairs, self.all_slopes = (
            np.concatenate([part.ravel() for part in parts])
            for parts in (self.pair_places, self.slope_places)
        )
        self.lower = [np.tri(len(effects), dtype=bool) for effects in self.blocks.effects]
        self.rows, self.columns = (
            np.concatenate(
                [own[low.nonzero()[side]] for own, low in zip(self.blocks.effects, self.lower, strict=True)]
            ).astype(np.int32)
            for side in (0, 1)
        )

    def extended(self, x: np.ndarray) -> tuple[np.ndarray, list["_StageAt"]]:
        """v, laid out as `layout`, and the stages there."""
        v, stages = np.zeros(self.layout.size), []
        v[self.of_x] = x
        for stage in self.stages:
            z = stage.gather(v)
            outputs, jacobian = stage.rows.jacobian(z)
            v[stage.places] = stage.add_up @ outputs.ravel()
            stages.append(_StageAt(stage, z, jacobian))
        return v, stages

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        expansion = self.expand(x)
        return expansion.value, expansion.gradient

    def expand(self, x: np.ndarray) -> "StagedExpansion":
        return StagedExpansion(self, x)


class _StageAt(NamedTuple):
    stage: _Stage
    z: np.ndarray
    jacobian: np.ndarray


def _times_rows(blocks: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """`blocks @ vectors`, which NumPy does slowly for very many tiny blocks and one vector."""
    return np.einsum("rij,rjk->rik", blocks, vectors) if vectors.shape[2] == 1 else blocks @ vectors


class StagedExpansion:
    def __init__(self, term: BoundStaged, x: np.ndarray) -> None:
        self._term, (v, self._stages) = term, term.extended(x)
        self._parts = [each.expand(v) for each in term.terms]
        self.value = float(sum(part.value for part in self._parts))
        self._weights = np.sum([part.gradient for part in self._parts], axis=0)
        self.gradient = self._pull(self._weights[:, None])[:, 0]

    @cached_property
    def _hessians(self) -> list[np.ndarray]:
        """By stage and row, that of w'h."""
        return [
            stage.rows.second(z, (stage.hand_down @ self._weights[stage.places]).reshape(stage.shape))[1]
            for stage, z, _ in self._stages
        ]

    def _push(self, directions: np.ndarray) -> np.ndarray:
        """P directions"""
        change = np.zeros((self._term.layout.size, directions.shape[1]))
        change[self._term.of_x] = directions
        for stage, _, jacobian in self._stages:
            change[stage.places] += stage.add_up @ _times_rows(jacobian, stage.gather(change)).reshape(
                -1, change.shape[1]
            )
        return change

    def _pull(self, change: np.ndarray) -> np.ndarray:
        """P' change. It overwrites its argument with G' change."""
        for stage, _, jacobian in reversed(self._stages):
            by_output = (stage.hand_down @ change[stage.places]).reshape(*stage.shape, -1)
            change += stage.gather.scatter(_times_rows(jacobian.swapaxes(1, 2), by_output))
        return change[self._term.of_x]

    def _curvature_times(self, change: np.ndarray) -> np.ndarray:
        product = np.sum([part.times(change) for part in self._parts], axis=0)
        for stage, hessian in zip(self._term.stages, self._hessians, strict=True):
            product += stage.gather.scatter(_times_rows(hessian, stage.gather(change)))
        return product

    @cached_property
    def _block_slopes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each block, the derivatives of its sums by its random effects, and G among its sums."""
        term, parts = self._term, []
        for stage, _, jacobian in self._stages:
            by_slot = stage.gather.to_slots(jacobian[..., : stage.gather.n_random_columns])
            by_output = by_slot.reshape(stage.weights.shape[1], by_slot.shape[2])
            parts.append(stage.weights.data[:, None] * by_output[stage.weights.col])
        found = []
        for direct, effects in zip(
            term.blocks.filled(term.all_slopes, parts), term.blocks.effects, strict=True
        ):
            n = len(effects)
            through = identity = np.eye(len(direct) - n)
            for _ in term.stages[1:]:
                through = identity + direct[n:, n:] @ through
            found.append((through @ direct[n:, :n], through))
        return found

    @cached_property
    def _halves(self) -> list[np.ndarray]:
        """For each block, M such that M + M' is the Gauss-Newton part of E."""
        return self._term.blocks.filled(self._term.all_pairs, [part.entries(True) for part in self._parts])

    def entries(self, convex: bool = False) -> np.ndarray:
        return self._entries(self._halves)

    def exact_entries(self) -> np.ndarray:
        parts = [part.entries() for part in self._parts]
        for stage, hessian in zip(self._term.stages, self._hessians, strict=True):
            n = stage.gather.n_random_columns
            parts.append(stage.gather.square_to_slots(hessian[:, :n, :n] / 2))
        return self._entries(self._term.blocks.filled(self._term.all_pairs, parts))

    def _entries(self, halves: list[np.ndarray]) -> np.ndarray:
        parts = []
        for half, (slopes, _), lower in zip(halves, self._block_slopes, self._term.lower, strict=True):
            n = len(lower)
            own = half[:n, :n] + slopes.T @ (half[n:, :n] + half[:n, n:].T + half[n:, n:] @ slopes)
            parts.append((own + np.triu(own, 1).T)[lower])
        return np.concatenate(parts)

    def times(self, directions: np.ndarray) -> np.ndarray:
        return self._pull(self._curvature_times(self._push(directions)))

    def determinant_times(self, vectors: np.ndarray) -> np.ndarray:
        product = np.zeros(vectors.shape)
        blocks = zip(self._halves, self._block_slopes, self._term.blocks.effects, strict=True)
        for half, (slopes, _), effects in blocks:
            change = np.vstack([vectors[effects], slopes @ vectors[effects]])
            image = half @ change + half.T @ change
            product[effects] += image[: len(effects)] + slopes.T @ image[len(effects) :]
        return product

    def information(self, directions: np.ndarray) -> np.ndarray:
        change = self._push(directions)
        return np.sum([part.information(change) for part in self._parts], axis=0)

    def _block_inverses(self, inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P W P' for the inverse W, and the derivative G' E P W P' of the trace by A, both by block."""
        term = self._term
        extended, on_slopes = np.zeros((2, term.blocks.size))
        pieces = np.split(inverse, np.cumsum([len(own) * (len(own) + 1) // 2 for own in term.blocks.effects]))
        wholes, targets = map(term.blocks.matrices, (extended, on_slopes))
        for piece, lower, half, (slopes, through), whole, target in zip(
            pieces, term.lower, self._halves, self._block_slopes, wholes, targets, strict=False
        ):
            n = len(lower)
            whole[:n, :n][lower] = whole[:n, :n].T[lower] = piece
            whole[n:, :n] = slopes @ whole[:n, :n]
            whole[:n, n:], whole[n:, n:] = whole[n:, :n].T, whole[n:, :n] @ slopes.T
            target[n:] = through.T @ (half[n:] + half[:, n:].T) @ whole
        return extended, on_slopes

    def trace_gradient(self, inverse: np.ndarray) -> np.ndarray:
        term = self._term
        extended, on_slopes = self._block_inverses(inverse)
        shares = zip(self._parts, term.pair_places, strict=False)
        gradient = np.sum([part.trace_gradient(extended[places]) for part, places in shares], axis=0)
        for at, slopes in zip(self._stages, term.slope_places, strict=True):
            stage, gather = at.stage, at.stage.gather
            if not gather.n_random_columns:
                continue
            weights = stage.weights
            spread = sparse.csr_array(
                (weights.data, (weights.col, np.arange(weights.nnz))), (weights.shape[1], weights.nnz)
            )
            on_jacobian = gather.from_slots((spread @ on_slopes[slopes]).reshape(*stage.shape, -1))
            gradient += gather.scatter(stage.rows.bending(at.z, on_jacobian))
        return self._pull(gradient[:, None])[:, 0]

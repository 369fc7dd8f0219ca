"""Derivatives of a function with many outputs, for the moments of derived quantities."""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from stssm.laplace._layout import Layout
from stssm.laplace._plain._colour import Colouring, colour_pattern
from stssm.laplace._plain._pattern import detect, random_effects_in
from stssm.laplace._plain._term import Seeds, chunk_width, padded
from stssm.laplace._plain._trace import trace

Pairs = Iterator[tuple[np.ndarray, np.ndarray]]


class Quantities:
    """The outputs of `function` at x, end to end. Directions have shape (direction, x)."""

    def __init__(self, function: Callable[..., Any], data: Any, layout: Layout, x: np.ndarray) -> None:
        self._traced, self._layout = trace(function, data, layout, "a derived quantity"), layout
        self._positions, self._program = self._traced.positions, self._traced.program
        self._at = (x[self._positions], self._traced.arguments)
        self.shapes = self._traced.result
        self.size = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(self.shapes))
        self.random_effects = random_effects_in(self._traced, layout)
        self.work = self._program.work + layout.size

    def at(self, x: np.ndarray) -> "Quantities":
        moved = copy.copy(self)
        moved._at = (x[self._positions], self._traced.arguments)
        return moved

    def values(self) -> np.ndarray:
        return self._program.run("vector", *self._at).copy()

    def slopes(self, directions: np.ndarray) -> np.ndarray:
        """The derivative along each direction, of shape (direction, output)."""
        width, slopes = chunk_width(len(directions), self.work), np.zeros((len(directions), self.size))
        for first in range(0, len(directions), width):
            chunk = directions[first : first + width, self._positions]
            slopes[first : first + width] = self._program.run("jvps", *self._at, padded(chunk, width))[
                : len(chunk)
            ]
        return slopes

    def gradients(self, outputs: np.ndarray) -> Iterator[np.ndarray]:
        """The gradients of `outputs`, in chunks of shape (output, x)."""
        width = chunk_width(len(outputs), self.work)
        for first in range(0, len(outputs), width):
            weights = outputs[first : first + width, None] == np.arange(self.size)
            by_flat = self._program.run("gradients", *self._at, padded(weights, width))[: len(weights)]
            by_x = np.zeros((len(weights), self._layout.size))
            np.add.at(by_x.T, self._positions, by_flat.T)
            yield by_x

    def colouring(self, squared: bool, fewer_than: float) -> Colouring | None:
        """The colouring of all outputs' second derivatives, or their squares'; None if too dense."""
        pattern = detect(self._traced, self._layout.n_random, squared=squared).pattern
        colouring = None if pattern is None else colour_pattern(pattern)
        return colouring if colouring and colouring.count < fewer_than else None

    def pairs_by_colour(self, colouring: Colouring, entries: np.ndarray) -> Pairs:
        """Directions v and w such that the sum of v' B w is tr(W B), for any B with the coloured pattern.

        `entries` are those of the symmetric matrix W.
        """
        seeds, doubled = Seeds(self._traced, self._layout, colouring), 2 * entries
        return ((directions, seeds.weights(doubled, chunk)) for directions, chunk in seeds.chunks())

    def pairs_by_column(self, times: Callable[[np.ndarray], np.ndarray]) -> Pairs:
        """The same for any B at all, from products with W."""
        width = chunk_width(len(self.random_effects), self.work)
        for first in range(0, len(self.random_effects), width):
            chosen = self.random_effects[first : first + width]
            units, columns = np.zeros((2, width, self._layout.size))
            units[np.arange(len(chosen)), chosen] = 1.0
            columns[:, : self._layout.n_random] = times(units[:, : self._layout.n_random].T).T
            yield units[:, self._positions], columns[:, self._positions]

    def curvature_traces(self, pairs: Pairs) -> np.ndarray:
        """tr(W h'') for each output h."""
        return sum(
            (self._program.run("second_derivatives", *self._at, *pair) for pair in pairs), np.zeros(self.size)
        )

    def gradient_norms(self, pairs: Pairs) -> np.ndarray:
        """h' W h' for each output h."""
        total = np.zeros(self.size)
        for pair in pairs:
            first, second = (self._program.run("jvps", *self._at, directions) for directions in pair)
            total += (first * second).sum(axis=0)
        return total

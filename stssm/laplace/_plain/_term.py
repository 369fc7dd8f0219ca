"""Any JAX function of the parameters as a term of the joint negative log likelihood."""

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
import scipy.sparse

from stssm._base.errors import InputError
from stssm.laplace._layout import Layout
from stssm.laplace._plain._colour import Colouring
from stssm.laplace._plain._folded import Folded
from stssm.laplace._plain._non_finite import origin_of_non_finite
from stssm.laplace._plain._pattern import dense_colouring, few_colours, find_colouring
from stssm.laplace._plain._trace import Traced, trace
from stssm.laplace._plain._unfold import unfold

_NUMBERS_IN_FLIGHT = 8_000_000
_WIDEST = 64


@dataclass(frozen=True, eq=False)
class Plain:
    """A term given by `function(parameters)`, or by `function(parameters, data)` if there are data.

    The function returns one number. `data` is any nest of dicts, lists and tuples. Its arrays are
    arguments of the compiled code, so the same function with other data of the same shapes compiles
    once. SciPy sparse matrices in it arrive as JAX's BCOO. With `dense`, all random effects that the
    function uses are taken to be coupled, and no sparsity is looked for.
    """

    function: Callable[..., Any]
    data: Any = None
    name: str = "the likelihood"
    _: KW_ONLY
    dense: bool = False

    def bind(self, layout: Layout) -> "BoundPlain | Folded":
        traced = trace(self.function, self.data, layout, self.name)
        if not isinstance(traced.result, jax.ShapeDtypeStruct) or math.prod(traced.result.shape) != 1:
            found = getattr(traced.result, "shape", None)
            what = f"a {type(traced.result).__name__}" if found is None else f"an array of shape {found}"
            raise InputError(
                f"The function for {self.name} returns {what}. Return one number, the sum of the "
                "negative log densities."
            )
        if self.dense:
            return BoundPlain(self.name, traced, layout, dense_colouring(traced, layout, self.name))

        if folded := self._with_copies(traced, layout):
            return folded

        def reproduces_hessian(colouring: Colouring) -> bool:
            return BoundPlain(self.name, traced, layout, colouring).reproduces_hessian(layout.start)

        colouring = find_colouring(traced, layout, self.name, reproduces_hessian)
        return BoundPlain(self.name, traced, layout, colouring)

    def _with_copies(self, traced: Traced, layout: Layout) -> Folded | None:
        """The term by way of `unfold`, if that leaves few colours."""
        wide = unfold(self.function, traced, layout)
        colouring = wide and few_colours(wide.traced, wide.layout)
        if not (wide and colouring):
            return None
        term = BoundPlain(self.name, wide.traced, wide.layout, colouring)
        if not term.reproduces_hessian(wide.layout.start):
            return None
        return Folded(term, wide.source, layout, partial(origin_of_non_finite, traced))


def chunk_width(count: int, work: int) -> int:
    """How many of `count` directions to take at once, within a bound on memory."""
    widest = min(max(_NUMBERS_IN_FLIGHT // work, 1), _WIDEST)
    width = math.ceil(count / math.ceil(count / widest)) if count else 1
    # Rounded, so that data with a slightly different pattern use the same compiled code.
    return width if width <= 4 else 4 * math.ceil(width / 4)


def padded(rows: np.ndarray, width: int) -> np.ndarray:
    block = np.zeros((width, rows.shape[1]))
    block[: len(rows)] = rows
    return block


class Seeds:
    """The colours of a pattern, a chunk at a time, as directions in a traced function's flat vector."""

    def __init__(self, traced: Traced, layout: Layout, colouring: Colouring) -> None:
        self.colouring = colouring
        self.width = chunk_width(colouring.count, traced.program.work)
        self.positions, self.size = traced.positions, layout.size
        self.flat_colour = np.pad(colouring.colour, (0, layout.size - layout.n_random), constant_values=-1)[
            traced.positions
        ]
        # Each entry's place in its chunk's products, of shape (colour, x).
        self.places = (colouring.colour[colouring.columns] % self.width).astype(np.intp) * layout.size
        self.places += colouring.rows
        self.share = np.where(colouring.rows == colouring.columns, 0.5, 1.0)

    def chunks(self) -> Iterator[tuple[np.ndarray, slice]]:
        """Directions of shape (colour, flat), and the entries that they reveal."""
        starts, count = self.colouring.starts, self.colouring.count
        for first in range(0, count, self.width):
            directions = np.arange(first, first + self.width)[:, None] == self.flat_colour
            yield directions.astype(float), slice(starts[first], starts[min(first + self.width, count)])

    def weights(self, by_entry: np.ndarray, entries: slice) -> np.ndarray:
        """What multiplies a chunk's products to give `by_entry @ (the entries of M)`."""
        weights = np.zeros(self.width * self.size)
        weights[self.places[entries]] = by_entry[entries] * self.share[entries]
        return weights.reshape(self.width, self.size)[:, self.positions]


class BoundPlain:
    """A plain function whose parameters have their places in x."""

    def __init__(self, name: str, traced: Traced, layout: Layout, colouring: Colouring) -> None:
        self.name = name
        self.rows, self.columns = colouring.rows, colouring.columns
        self.scales = np.zeros(0, dtype=np.intp)
        self.program, self.arguments, self.positions = traced.program, traced.arguments, traced.positions
        self.size, self.n_random = layout.size, layout.n_random
        self.seeds = Seeds(traced, layout, colouring)
        self._has_shared = np.bincount(self.positions, minlength=1).max() > 1
        self._traced = traced
        # By parameter: whether it has random effects, and whether it has any that are not constant.
        self.inner, self.outer = (
            tuple(
                use and bool((index < stop).any())
                for use, index in zip(self.program.used, traced.index, strict=True)
            )
            for stop in (layout.n_random, layout.free.stop)
        )
        self._outer_width = chunk_width(layout.n_free, self.program.work)
        colours, directions = (
            (width, len(self.positions)) for width in (self.seeds.width, self._outer_width)
        )
        self.kernels = [self.program.kernel("value_and_gradient")]
        if len(self.rows):
            self.kernels.append(self.program.kernel("hessian_times", colours, by=self.inner))
            self.kernels.append(self.program.kernel("hessian_gradient", colours, colours, by=self.inner))
        if any(self.outer):
            self.kernels.append(self.program.kernel("hessian_times", directions, by=self.outer))

    def to_x(self, by_flat: np.ndarray) -> np.ndarray:
        """Turn derivatives by the flat vector, along the last axis, into derivatives by x."""
        by_x = np.zeros((*by_flat.shape[:-1], self.size))
        if self._has_shared:
            np.add.at(by_x.T, self.positions, by_flat.T)
        else:
            by_x[..., self.positions] = by_flat
        return by_x

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.program.run("value_and_gradient", x[self.positions], self.arguments)
        return float(value), self.to_x(gradient)

    def expand(self, x: np.ndarray) -> "PlainExpansion":
        return PlainExpansion(self, x, *self.value_and_gradient(x))

    def explain_non_finite(self, x: np.ndarray) -> str | None:
        return origin_of_non_finite(self._traced, x)

    def width_for(self, count: int) -> int:
        """The width that is compiled for the fixed effects anyway, unless it is far too wide for `count`."""
        width = self._outer_width
        wasteful = width > 4 * count and width * self.program.work > 1_000_000
        return chunk_width(count, self.program.work) if wasteful else width

    def reproduces_hessian(self, start: np.ndarray) -> bool:
        """Whether the entries give the same product as JAX, at a random point and in a random direction."""
        generator = np.random.default_rng(0)
        x, direction = start.copy(), np.zeros(self.size)
        x[: self.n_random] += generator.uniform(0.01, 0.1, self.n_random)
        direction[: self.n_random] = probe = generator.uniform(1, 2, self.n_random)
        expansion = PlainExpansion(self, x, np.nan, direction)  # second derivatives alone
        half = scipy.sparse.coo_array((expansion.entries(), (self.rows, self.columns)), (self.n_random,) * 2)
        exact = expansion.products(direction[:, None], self.seeds.width, self.inner)[: self.n_random, 0]
        with np.errstate(all="ignore"):
            scale = abs(half) @ probe + abs(half.T) @ probe
            error = np.abs(half @ probe + half.T @ probe - exact)
            return not (error > 1e-5 * scale + 1e-10 * (1 + scale.max())).any()


class PlainExpansion:
    """A plain function's derivatives at one point."""

    def __init__(self, term: BoundPlain, x: np.ndarray, value: float, gradient: np.ndarray) -> None:
        self._term = term
        self._at = (x[term.positions], term.arguments)
        self._entries: np.ndarray | None = None
        self.value, self.gradient = value, gradient

    def entries(self, convex: bool = False) -> np.ndarray:
        if self._entries is None:
            term, seeds = self._term, self._term.seeds
            entries = np.empty(len(term.rows))
            for directions, chunk in seeds.chunks():
                products = term.to_x(term.program.run("hessian_times", *self._at, directions, by=term.inner))
                entries[chunk] = products.ravel()[seeds.places[chunk]]
            self._entries = entries * seeds.share
        return self._entries

    def products(self, directions: np.ndarray, width: int, by: tuple[bool, ...]) -> np.ndarray:
        term = self._term
        result = np.empty(directions.shape)
        for first in range(0, directions.shape[1], width):
            chunk = directions[term.positions, first : first + width].T
            products = term.program.run("hessian_times", *self._at, padded(chunk, width), by=by)
            result[:, first : first + width] = term.to_x(products[: len(chunk)]).T
        return result

    def times(self, directions: np.ndarray) -> np.ndarray:
        if not directions[self._term.positions].any():
            return np.zeros(directions.shape)
        return self.products(directions, self._term.width_for(directions.shape[1]), self._term.outer)

    def trace_gradient(self, inverse: np.ndarray) -> np.ndarray:
        term = self._term
        total = np.zeros(len(term.positions))
        for directions, chunk in term.seeds.chunks():
            weights = term.seeds.weights(inverse, chunk)
            total += term.program.run("hessian_gradient", *self._at, directions, weights, by=term.inner)
        return term.to_x(total)

    def hessian(self, directions: np.ndarray) -> np.ndarray:
        return directions.T @ self.times(directions)

    information = hessian

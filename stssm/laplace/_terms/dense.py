"""A term whose Hessian is dense, as when every parameter of an age-structured model reaches every later year.

The work may still be sparse: tags released in one year meet only the few years that they are at liberty. So
the term is a sum of blocks, each a function of gathered parameters with independent rows along the last
axis. One derivative pass serves the same input of every row at once.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm._base.jax import on_cpu
from stssm._base.machine import thread_count
from stssm._base.progress import working_on
from stssm._base.threads import in_parallel
from stssm.laplace._compile import Kernel, compiled, doubles, kernel_behind
from stssm.laplace._layout import Layout

Array = Any

# Directions differentiated together: more would fall out of the processor's cache.
_BATCH, _ROW_BATCH = 32, 8


@dataclass(frozen=True, eq=False)
class Block:
    """One summand of a `DenseTerm`.

    `function(inputs, data, form)` gives a loss, and residuals whose Jacobian J makes J'J its information.
    `inputs` holds positions in the engine's vector x. With `by_row`, they and the residuals end in rows.
    """

    function: Callable[..., tuple[Array, Sequence[Array]]]
    inputs: Mapping[str, np.ndarray]
    data: Any
    form: Hashable
    by_row: bool = False


@dataclass(frozen=True)
class _FlatFunction:
    """A block's function on one array, (input, row). Equal ones share their compiled code."""

    function: Callable[..., tuple[Array, Sequence[Array]]]
    form: Hashable
    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    def __call__(self, values: Array, data: Any) -> tuple[Array, list[Array]]:
        rows = values.shape[1]
        pieces = jnp.split(values, np.cumsum([math.prod(shape) // rows for _, shape in self.shapes])[:-1])
        inputs = {
            name: piece.reshape(shape) for (name, shape), piece in zip(self.shapes, pieces, strict=True)
        }
        loss, residuals = self.function(inputs, data, self.form)
        return loss, [residual.reshape(-1, rows) for residual in residuals]

    def loss(self, values: Array, data: Any) -> Array:
        return self(values, data)[0]


@compiled
def _value_and_gradient(flat: _FlatFunction, values: Array, data: Any) -> Array:
    value, gradient = jax.value_and_grad(flat.loss)(values, data)
    return jnp.append(gradient.ravel(), value)


@compiled
def _residual_jvps(flat: _FlatFunction, values: Array, data: Any, seeds: Array) -> list[Array]:
    """The residuals' derivative along each seed, each (direction, residual, row)."""
    return jax.vmap(partial(_jvp, lambda point: flat(point, data)[1], values))(seeds)


@compiled
def _hessian_vector_products(flat: _FlatFunction, values: Array, data: Any, seeds: Array) -> list[Array]:
    """The gradient's derivative along each seed, (direction, input, row)."""
    return jax.vmap(partial(_jvp, lambda point: [jax.grad(flat.loss)(point, data)], values))(seeds)


@compiled
def _third_derivative_sum(flat: _FlatFunction, values: Array, data: Any, directions: Array) -> Array:
    """The gradient's second derivative along each direction, summed: (input, row)."""

    def second(direction: Array) -> Array:
        gradient = partial(jax.grad(flat.loss), data=data)
        return _jvp(lambda point: _jvp(gradient, point, direction), values, direction)

    return jax.vmap(second)(directions).sum(axis=0)


def _jvp(function: Callable[[Array], Any], values: Array, direction: Array) -> Any:
    return jax.jvp(function, (values,), (jnp.broadcast_to(direction, values.shape),))[1]


def _each_batch(task: str, function: Callable[[Array], Any], batches: Any) -> list[Any]:
    """Side by side, since a loop over years is too fine for XLA's own threads."""

    def run(number: int) -> Any:
        working_on(f"{task}: part {number + 1} of {len(batches)}")
        return jax.device_get(function(batches[number]))

    return in_parallel(run, range(len(batches)), thread_count() if len(batches) > 2 else 1)


class _BoundBlock:
    def __init__(self, block: Block, active: int) -> None:
        shapes = tuple((name, places.shape) for name, places in block.inputs.items())
        rows = shapes[0][1][-1] if block.by_row else 1
        self.flat, self.data = _FlatFunction(block.function, block.form, shapes), on_cpu(block.data)
        self.places = np.concatenate([places.reshape(-1, rows) for places in block.inputs.values()])
        # Inputs that are the same parameter in every row move together. All constants share one spare place.
        varying = np.flatnonzero((self.places < active).any(axis=1))
        targets, direction = np.unique(np.minimum(self.places[varying], active), axis=0, return_inverse=True)
        self.targets, self.count, self.side = targets.T, len(targets), active + 1
        self.seeds = sparse.csr_array(
            (np.ones(len(varying)), (direction.ravel(), varying)), shape=(self.count, len(self.places))
        )
        self.cells = (self.targets[:, :, None] * self.side + self.targets[:, None, :]).ravel()
        self.batch = _ROW_BATCH if block.by_row else _BATCH
        self.batches = on_cpu(list(self._in_batches(self.seeds.toarray()[:, :, None])))

    def kernels(self, with_third: bool) -> list[Kernel]:
        at = self.flat, doubles(*self.places.shape), self.data
        kernels = [kernel_behind(_value_and_gradient, *at)]
        if self.count:
            kernels += [
                kernel_behind(each, *at, self.batches[0])
                for each in (_residual_jvps, _hessian_vector_products)
            ]
            kernels += [
                kernel_behind(_third_derivative_sum, *at, doubles(self.batch, *self.places.shape))
            ] * with_third
        return kernels

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        packed = np.asarray(_value_and_gradient(self.flat, x[self.places], self.data))
        return packed[-1], np.bincount(self.places.ravel(), packed[:-1], len(x))

    def information(self, x: np.ndarray) -> np.ndarray:
        by_row = [
            np.ascontiguousarray(part.transpose(2, 0, 1)) for part in self._all_directions(_residual_jvps, x)
        ]
        return self._scatter(np.sum([jacobian @ jacobian.mT for jacobian in by_row], axis=0))

    def hessian(self, x: np.ndarray) -> np.ndarray:
        by_input = self._all_directions(_hessian_vector_products, x)[0].transpose(1, 2, 0)
        hessians = self.seeds @ by_input.reshape(len(self.places), -1)
        return self._scatter(hessians.reshape(self.count, -1, self.count).transpose(1, 0, 2))

    def trace_gradient(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradient by x of tr(W H), for W = L L' positive semi-definite: a sum over the columns of L."""
        sizes, axes = np.linalg.eigh(weights.ravel()[self.cells].reshape(-1, self.count, self.count))
        factor = (axes * np.sqrt(np.maximum(sizes, 0.0))[:, None, :]).transpose(1, 2, 0)
        by_input = (self.seeds.T @ factor.reshape(self.count, -1)).reshape(len(self.places), self.count, -1)
        third = partial(_third_derivative_sum, self.flat, x[self.places], self.data)
        gradient = sum(_each_batch("third derivatives", third, self._in_batches(by_input.transpose(1, 0, 2))))
        return np.bincount(self.places.ravel(), np.ravel(gradient), len(x))

    def _in_batches(self, by_direction: np.ndarray) -> np.ndarray:
        padded = np.pad(by_direction, [(0, -self.count % self.batch), (0, 0), (0, 0)])
        return padded.reshape(-1, self.batch, *padded.shape[1:])

    def _all_directions(self, kernel: Callable[..., list[Array]], x: np.ndarray) -> list[np.ndarray]:
        batches = _each_batch(
            "second derivatives", partial(kernel, self.flat, x[self.places], self.data), self.batches
        )
        return [np.concatenate(parts)[: self.count] for parts in zip(*batches, strict=True)]

    def _scatter(self, local: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells, local.ravel(), self.side**2).reshape(self.side, self.side)[:-1, :-1]


@dataclass(frozen=True)
class DenseTerm:
    """A sum of `Block`s. With random effects, the fixed effects must all be log standard deviations."""

    blocks: Callable[[Layout], Sequence[Block]]

    def bind(self, layout: Layout) -> "_BoundTerm":
        return _BoundTerm(self.blocks(layout), layout)


class _BoundTerm:
    name = "likelihood"
    scales = np.zeros(0, dtype=int)

    def __init__(self, blocks: Sequence[Block], layout: Layout) -> None:
        self.layout, self.active = layout, layout.free.stop
        self.blocks = [_BoundBlock(block, self.active) for block in blocks]
        self.varying = [block for block in self.blocks if block.count]
        by_block = (block.kernels(layout.n_random > 0) for block in self.blocks)
        self.kernels = [kernel for stage in zip_longest(*by_block) for kernel in stage if kernel]
        self.rows, self.columns = (side.astype(np.int32) for side in np.tril_indices(layout.n_random))

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = zip(*(block.value_and_gradient(x) for block in self.blocks), strict=True)
        return float(sum(values)), np.sum(gradients, axis=0)

    def expand(self, x: np.ndarray) -> "_Expansion":
        return _Expansion(self, x)


class _Expansion:
    def __init__(self, term: _BoundTerm, x: np.ndarray) -> None:
        self._term, self._x = term, x
        self.value, self.gradient = term.value_and_gradient(x)

    @cached_property
    def gauss_newton(self) -> np.ndarray:
        return np.sum([block.information(self._x) for block in self._term.varying], axis=0)

    @cached_property
    def _exact(self) -> np.ndarray:
        return np.sum([block.hessian(self._x) for block in self._term.varying], axis=0)

    def entries(self, convex: bool = False) -> np.ndarray:
        rows, columns = self._term.rows, self._term.columns
        return (self.gauss_newton if convex else self._exact)[rows, columns] * np.where(
            rows == columns, 0.5, 1
        )

    def times(self, directions: np.ndarray) -> np.ndarray:
        product, active = np.zeros(directions.shape), self._term.active
        product[:active] = self._exact @ directions[:active]
        return product

    def trace_gradient(self, inverse: np.ndarray) -> np.ndarray:
        term = self._term
        weights = np.zeros((term.active + 1,) * 2)
        weights[term.rows, term.columns] = weights[term.columns, term.rows] = inverse / 2
        return np.sum([block.trace_gradient(self._x, weights) for block in term.varying], axis=0)

    def information(self, directions: np.ndarray) -> np.ndarray:
        layout = self._term.layout
        if not layout.n_random:
            return self._exact  # the search arrives here nearly done, and the verdict needs this anyway
        # The average information of log standard deviations: the mean of their total and partial curvature.
        return (directions.T @ self.times(directions) + self._exact[layout.free, layout.free]) / 2

    def hessian(self, directions: np.ndarray) -> np.ndarray:
        """The exact Hessian, asked for only when there are no random effects."""
        return self._exact

"""Derivatives, up to the third, of a small function that is applied to every row of a table."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stssm._base.errors import InputError
from stssm._base.jax import on_cpu
from stssm.laplace._compile import Kernel, doubles, kernel
from stssm.laplace._plain import freeze, inlined
from stssm.laplace._terms.gather import Gather

RowFunction = Callable[[dict[str, Any], dict[str, Any]], Any]
Signature = tuple[tuple[str, tuple[int, ...]], ...]

# Second derivatives held at once. Longer tables go in chunks, which bounds XLA's scratch memory.
_CHUNK_ELEMENTS = 1 << 19
# Below this many second derivatives, optimising the machine code takes longer than it saves.
_WORTH_OPTIMISING = 20_000
# Above this many, it pays to compile the forms of the derivatives that run two to three times as fast.
_LONG_TABLE = 2_000_000


def unflatten(signature: Signature, vector: Any) -> dict[str, Any]:
    values, start = {}, 0
    for name, shape in signature:
        values[name] = jax.lax.slice_in_dim(vector, start, start + math.prod(shape)).reshape(shape)
        start += math.prod(shape)
    return values


@dataclass(frozen=True)
class _Derivative:
    """One derivative of y = function(z) over rows; hashable, so that compilations are shared."""

    order: str
    function: RowFunction
    signature: Signature
    n_random: int
    n_outputs: int

    def __call__(self, constants: dict[str, Any], data: dict[str, Any], *arrays: Any) -> Any:
        def one_row(row_data: dict[str, Any], *row: Any) -> Any:
            return getattr(self, self.order)({**constants, **row_data}, *row)

        if self.order != "second_by_column":
            return jax.vmap(one_row)(data, *arrays)

        def column(unit: Any) -> Any:
            return jax.vmap(lambda *row: one_row(*row, unit))(data, *arrays)

        # Without a loop, XLA works out each exponential anew for every element of the result.
        return [jnp.moveaxis(part, 0, -1) for part in jax.lax.map(column, np.eye(arrays[0].shape[1]))]

    def outputs(self, data: dict[str, Any], z: Any) -> Any:
        y = inlined(
            lambda *row: jnp.ravel(self.function(*row)).astype(float), unflatten(self.signature, z), data
        )
        if y.size != self.n_outputs:
            name = getattr(self.function, "__name__", type(self.function).__name__)
            raise InputError(f"{name} returns {y.size} values for a row, but must return {self.n_outputs}.")
        return y

    def jacobian(self, data: dict[str, Any], z: Any) -> Any:
        differentiate = jax.jacrev if self.n_outputs < len(z) else jax.jacfwd
        return differentiate(lambda z: (self.outputs(data, z),) * 2, has_aux=True)(z)[::-1]

    def first(self, data: dict[str, Any], z: Any, weight: Any) -> Any:
        y, pull_back = jax.vjp(lambda z: self.outputs(data, z), z)
        return y, pull_back(weight)[0]

    def second(self, data: dict[str, Any], z: Any, weight: Any) -> Any:
        return jax.jacfwd(lambda z: self.first(data, z, weight))(z)

    def second_by_column(self, data: dict[str, Any], z: Any, weight: Any, unit: Any) -> Any:
        return jax.jvp(lambda z: self.first(data, z, weight), (z,), (unit,))[1]

    def third(self, data: dict[str, Any], z: Any, weight: Any, on_jacobian: Any, on_hessian: Any) -> Any:
        """Forward twice over `first`, which compiles in a third of the time of `third_in_reverse`."""

        def along(unit: Any, *partner: Any) -> Any:
            return jax.jvp(partial(self.second_by_column, data, unit=unit), (z, weight), partner)[1]

        padded = jnp.pad(on_hessian, [(0, 0), (0, len(z) - self.n_random)])
        by_weight, by_z = jax.vmap(along)(np.eye(self.n_random, len(z)), padded, on_jacobian.T)
        return by_z.sum(axis=0), by_weight.sum(axis=0)

    def third_in_reverse(self, data: dict[str, Any], z: Any, weight: Any, *cotangents: Any) -> Any:
        def contraction(z: Any, weight: Any) -> Any:
            def by_random(random: Any) -> Any:
                y, gradient = self.first(data, jnp.concatenate([random, z[self.n_random :]]), weight)
                return y, gradient[: self.n_random]

            return sum(
                jnp.sum(a * b)
                for a, b in zip(cotangents, jax.jacfwd(by_random)(z[: self.n_random]), strict=True)
            )

        return jax.grad(contraction, argnums=(0, 1))(z, weight)

    def bending(self, data: dict[str, Any], z: Any, on_jacobian: Any) -> Any:
        def contraction(z: Any) -> Any:
            def by_random(random: Any) -> Any:
                return self.outputs(data, jnp.concatenate([random, z[self.n_random :]]))

            differentiate = jax.jacrev if self.n_outputs < self.n_random else jax.jacfwd
            return jnp.sum(on_jacobian * differentiate(by_random)(z[: self.n_random]))

        return jax.value_and_grad(contraction)(z)


def _chunk_length(n_rows: int, per_row: int) -> int:
    """Rounded up, so that refits to more or fewer years share a compilation.

    A short table, whose padding costs next to nothing, gets a power of two, and others also 1.5 times one.
    """
    length = math.ceil(n_rows / math.ceil(n_rows / max(_CHUNK_ELEMENTS // per_row, 1)))
    power = 1 << (length - 1).bit_length()
    if length * per_row < _CHUNK_ELEMENTS // 8:
        return max(power, min(32, _CHUNK_ELEMENTS // 8 // per_row))
    return power * 3 // 4 if length <= power * 3 // 4 else power


class Rows:
    """y = function(z) for each row, with z from `gather`. A `weight` has the shape of y, (row, output)."""

    def __init__(
        self,
        function: RowFunction,
        gather: Gather,
        data: Mapping[str, Any],
        constants: Mapping[str, Any],
        n_outputs: int,
        curved: bool = True,
    ) -> None:
        """`curved` says which is compiled ahead: `third`, or else `bending`."""
        n_columns, n_random = gather.n_columns, gather.n_random_columns
        per_row = n_columns * max(n_columns, n_outputs)
        self._n_rows = gather.n_rows
        self._length = length = _chunk_length(gather.n_rows, per_row)
        self._starts = range(0, gather.n_rows, length)
        self._constants = on_cpu({name: np.asarray(value) for name, value in constants.items()})
        self._data = [
            on_cpu({name: self._chunk(np.asarray(column), start) for name, column in data.items()})
            for start in self._starts
        ]
        row = {name: jax.ShapeDtypeStruct(part.shape[1:], part.dtype) for name, part in self._data[0].items()}
        values = {name: doubles(*shape) for name, shape in gather.signature}
        function = freeze(function, values, {**self._constants, **row})

        def build(order: str, *shapes: tuple[int, ...]) -> Kernel:
            return kernel(
                _Derivative(order, function, gather.signature, n_random, n_outputs),
                self._constants,
                self._data[0],
                *(doubles(length, *shape) for shape in ((n_columns,), *shapes)),
                optimise=length * per_row > _WORTH_OPTIMISING,
            )

        is_long = gather.n_rows * per_row > _LONG_TABLE
        self._jacobian = build("jacobian")
        self._first = build("first", (n_outputs,))
        self._second = build("second_by_column" if is_long else "second", (n_outputs,))
        self._third = build(
            "third_in_reverse" if is_long else "third",
            (n_outputs,),
            (n_outputs, n_random),
            (n_random, n_random),
        )
        self._bending = build("bending", (n_outputs, n_random))
        self.kernels = [self._first, self._second] + [self._third if curved else self._bending] * (
            n_random > 0
        )

        self.kernels_of_sums = [self._jacobian, *self.kernels[1:]]

    def _chunk(self, array: np.ndarray, start: int) -> np.ndarray:
        part = array[start : start + self._length]
        if len(part) == self._length:
            return part
        return np.concatenate([part, np.repeat(part[-1:], self._length - len(part), axis=0)])

    def _apply(self, compiled: Kernel, *arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chunks = [
            compiled(self._constants, data, *(self._chunk(array, start) for array in arrays))
            for start, data in zip(self._starts, self._data, strict=True)
        ]
        left, right = (
            np.asarray(parts[0]) if len(parts) == 1 else np.concatenate([np.asarray(p) for p in parts])
            for parts in zip(*chunks, strict=True)
        )
        return left[: self._n_rows], right[: self._n_rows]

    def jacobian(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y and dy/dz."""
        return self._apply(self._jacobian, z)

    def first(self, z: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y and the gradient of `weight @ y`."""
        return self._apply(self._first, z, weight)

    def second(self, z: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dy/dz and the Hessian of `weight @ y`."""
        return self._apply(self._second, z, weight)

    def third(
        self, z: np.ndarray, weight: np.ndarray, on_jacobian: np.ndarray, on_hessian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pull cotangents on the random columns of `second` back to z and `weight`."""
        return self._apply(self._third, z, weight, on_jacobian, on_hessian)

    def bending(self, z: np.ndarray, on_jacobian: np.ndarray) -> np.ndarray:
        """Pull a cotangent on the random columns of dy/dz back to z."""
        return self._apply(self._bending, z, on_jacobian)[1]

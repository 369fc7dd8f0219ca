"""A likelihood in which each observation's share has a weight, found from the traced function alone.

Every element of every array carries the first and last observation that it depends on. Where a sum first
joins elements of different observations, each is multiplied by its observation's weight.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stssm._base.arrays import namespace
from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._jaxpr import Equation, Jaxpr

_SUMS = ("add", "add_any", "sub", "reduce_sum")
# For each operation that only moves elements, the operands that it moves.
_MOVES = dict.fromkeys(
    "gather dynamic_slice slice squeeze reshape transpose rev broadcast_in_dim split unstack tile".split(),  # noqa: SIM905
    slice(1),
) | {
    "concatenate": slice(None),
    "stack": slice(None),
    "pad": slice(2),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
}
_ALONG_AXES = ("cum", "sort", "dot_general", "triangular_solve", "conv_", "fft", "scatter", "while")


class Tracked(NamedTuple):
    """An array with, for each element, two marks that are 0 if it depends on no observation.

    They are 1 + the last observation that it depends on, and the number of observations less the first.
    So a maximum merges either. They stay NumPy arrays for as long as they can.
    """

    value: Any
    marks: tuple[Any, Any] | None = None
    is_random: bool = False


class Weigher:
    """Evaluates a jaxpr with `weights`. `choose(array, observation)` may replace what each one reads."""

    def __init__(self, weights: Any, choose: Callable[[Any, Any], Any] | None = None) -> None:
        self._weights, self._choose, self._count = weights, choose, len(weights)

    def total(self, jaxpr: Jaxpr, given: Sequence[Tracked]) -> Any:
        return self._weighted(self._run(jaxpr, given)[0], True)

    def observations(self, values: Any) -> Tracked:
        order = np.arange(self._count, dtype=np.int32)
        return Tracked(values, (order + 1, self._count - order))

    def _run(self, jaxpr: Jaxpr, given: Sequence[Tracked]) -> list[Tracked]:
        return _jaxpr.interpret(jaxpr, given, self._step, Tracked)

    def _is_mixed(self, marks: Any) -> Any:
        return marks[0] + marks[1] > self._count + 1

    def _weighted(self, item: Tracked, is_joined: Any) -> Any:
        if item.marks is None or not jnp.issubdtype(jnp.result_type(item.value), jnp.floating):
            return item.value
        chosen = is_joined & (item.marks[0] > 0) & ~self._is_mixed(item.marks)
        if namespace(chosen) is np and not np.any(chosen):
            return item.value
        owner = namespace(chosen).where(chosen, item.marks[0], 0)
        return item.value * jnp.append(1.0, self._weights)[owner]

    def _step(self, eqn: Equation, items: list[Tracked]) -> list[Tracked]:
        name, values = eqn.primitive.name, [item.value for item in items]
        is_random = any(item.is_random for item in items)
        marked = [item.marks for item in items if item.marks is not None]
        if not marked:
            return [Tracked(value, None, is_random) for value in _jaxpr.apply(eqn, values)]
        if name == "ne" and eqn.invars[0] is eqn.invars[1]:  # isnan: the gaps are the same at any value
            return [Tracked(*_jaxpr.apply(eqn, values))]
        if inner := _jaxpr.called(eqn):
            return self._run(inner, items)
        if name == "scan":
            return self._scan(_jaxpr.scan_of(eqn), items)
        if name == "cond":
            return self._cond(eqn.params["branches"], items)
        shape = eqn.outvars[0].aval.shape
        if name in _MOVES and len(marked) == sum(item.marks is not None for item in items[_MOVES[name]]):
            sides = zip(*(_moved(eqn, items, side) for side in (0, 1)), strict=True)
            return [Tracked(*pair, is_random) for pair in zip(_jaxpr.apply(eqn, values), sides, strict=True)]
        marks = tuple(_merged(eqn, list(side)) for side in zip(*marked, strict=True))
        if name in _SUMS:
            is_joined = self._is_mixed(marks)
            if name == "reduce_sum":
                is_joined = namespace(is_joined).expand_dims(is_joined, tuple(eqn.params["axes"]))
            values = [self._weighted(item, is_joined) for item in items]
        if self._choose:
            values = [
                self._choose(value, marks[0] - 1)
                if item.is_random
                and item.marks is None
                and np.shape(value) in (shape, ())
                and _is_elementwise(eqn)
                else value
                for item, value in zip(items, values, strict=True)
            ]
        return [
            Tracked(value, _spread(marks, np.shape(value)), is_random) for value in _jaxpr.apply(eqn, values)
        ]

    def _cond(self, branches: Sequence[Jaxpr], items: list[Tracked]) -> list[Tracked]:
        def branch(jaxpr: Jaxpr) -> Callable[[], Any]:
            return lambda: [(item.value, _full_marks(item)) for item in self._run(jaxpr, items[1:])]

        chooser = _full_marks(items[0])
        return [
            Tracked(value, (jnp.maximum(marks[0], chooser[0]), jnp.maximum(marks[1], chooser[1])), True)
            for value, marks in jax.lax.switch(items[0].value, list(map(branch, branches)))
        ]

    def _scan(self, scan: _jaxpr.Scan, items: list[Tracked]) -> list[Tracked]:
        body, first, end, length, reverse = scan
        # Which results come to depend on observations shows only after a step or more.
        is_marked = [item.marks is not None for item in items[first:end]]
        found: list[bool] = []

        def step(carry: Any, row: Any) -> Any:
            after = self._run(
                body, [*items[:first], *(Tracked(value, marks, True) for value, marks in [*carry, *row])]
            )
            found[:] = [item.marks is not None for item in after]
            kept = [
                (item.value, _full_marks(item) if marked else None)
                for item, marked in zip(after, is_marked, strict=False)
            ]
            return kept, [item[:2] for item in after[end - first :]]

        while True:
            # A running total counts as mixed from the start, so that nothing in it goes with the first one.
            carry = [
                (self._weighted(item, True), _spread((self._count,) * 2, np.shape(item.value)))
                if marked
                else (item.value, None)
                for item, marked in zip(items[first:end], is_marked, strict=True)
            ]
            last, rows = jax.lax.scan(step, carry, [item[:2] for item in items[end:]], length, reverse)
            if all(old or not new for old, new in zip(is_marked, found, strict=False)):
                return [Tracked(value, marks, True) for value, marks in [*last, *rows]]
            is_marked = [old or new for old, new in zip(is_marked, found, strict=False)]


def _spread(marks: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    xp = namespace(*marks)
    last, first = (xp.asarray(side, np.int32) for side in marks)
    if last.shape not in (shape, ()):
        last, first = last.max(), first.max()
    return xp.broadcast_to(last, shape), xp.broadcast_to(first, shape)


def _full_marks(item: Tracked) -> tuple[Any, Any]:
    return _spread(item.marks or (0, 0), np.shape(item.value))


def _is_elementwise(eqn: Equation) -> bool:
    shapes = [var.aval.shape for var in eqn.invars if var.aval.shape]
    shape = eqn.outvars[0].aval.shape
    fits = all(len(other) == len(shape) for other in shapes)
    fits = fits and all(a in (1, b) for other in shapes for a, b in zip(other, shape, strict=True))
    return fits and not eqn.primitive.name.startswith(_ALONG_AXES) and eqn.primitive.name not in _MOVES


def _merged(eqn: Equation, sides: list[Any]) -> Any:
    """One mark of a result: by element, along the axes of a reduction, or else of all that went in."""
    xp, shape = namespace(*sides), eqn.outvars[0].aval.shape
    if eqn.primitive.name.startswith("reduce_") and "axes" in eqn.params:
        return xp.max(sides[0], axis=tuple(eqn.params["axes"]), initial=0)
    if not _is_elementwise(eqn):
        sides = [xp.max(side, initial=0) for side in sides]
    return xp.broadcast_to(reduce(xp.maximum, sides), shape)


def _moved(eqn: Equation, items: list[Tracked], side: int) -> list[Any]:
    name, shape = eqn.primitive.name, eqn.outvars[0].aval.shape
    operands = [item.value for item in items]
    operands[_MOVES[name]] = marks = [_full_marks(item)[side] for item in items[_MOVES[name]]]
    if namespace(marks[0]) is np and name == "broadcast_in_dim":
        new = [axis for axis in range(len(shape)) if axis not in eqn.params["broadcast_dimensions"]]
        return [np.broadcast_to(np.expand_dims(marks[0], new), shape)]
    if name == "squeeze" or (name == "reshape" and eqn.params["dimensions"] is None):
        return [marks[0].reshape(shape)]
    return _jaxpr.apply(
        eqn.replace(params=eqn.params | {"fill_value": 0}) if name == "gather" else eqn, operands
    )

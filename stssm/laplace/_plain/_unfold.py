"""Giving each use of a random effect in `u[index]` an input of its own.

In a crossed model every level meets hundreds of others, and the Hessian takes as many colours. Each copy
meets only those of its own row, so a few colours do. The engine then adds the copies' derivatives together.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stssm._base.jax import on_cpu
from stssm.laplace._layout import Layout
from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._graph import Graph, TooDense, flat
from stssm.laplace._plain._indexing import windows_of
from stssm.laplace._plain._interpret import Interpreter
from stssm.laplace._plain._jaxpr import Equation, Jaxpr
from stssm.laplace._plain._trace import Traced, program_for
from stssm.laplace._plain._values import MOVES, Value

_FEWEST_COPIES, _MOST_TERMS = 2000, 4
_MOVES = ("broadcast_in_dim", "copy", "reshape", "rev", "slice", "squeeze", "transpose")
_ELEMENTWISE = ("add", "sub", "mul", "div", "neg", "exp")

Recipe = Callable[[dict[Any, Any]], Any]
"""Makes an array from those of earlier variables, and from the copies, which go by number."""


class Unfolded(NamedTuple):
    traced: Traced
    layout: Layout
    """Its random effects are the original ones and then the copies."""
    source: np.ndarray
    """For each of its positions, that in x."""


class _Indices(Interpreter):
    """Finds the element that each gather reads, where that is known and in range."""

    def __init__(self) -> None:
        super().__init__(Graph(0))
        self.gathers: dict[int, list[Value]] = {}

    def _nodes(self, eqn: Equation, inputs: list[Value]) -> list[np.ndarray]:
        if eqn.primitive.name == "gather" and inputs[1].known:
            self.gathers[id(eqn)] = inputs
        return [flat(())] * len(eqn.outvars)

    def read_by(self, eqn: Equation) -> np.ndarray | None:
        if id(eqn) not in self.gathers:
            return None
        windows = windows_of(eqn, *self.gathers[id(eqn)])
        shape = eqn.invars[0].aval.shape
        return None if windows.outside.any() else np.ravel_multi_index(windows.coordinates, shape)


class _Plan:
    """The gathers to replace, each by an elementwise function of copies."""

    def __init__(self, jaxpr: Jaxpr, traced: Traced, n_random: int) -> None:
        self._index = dict(zip(_jaxpr.inputs(jaxpr), traced.index, strict=False))
        self._maker = {var: eqn for eqn in jaxpr.eqns for var in eqn.outvars}
        self._random = {var for var, index in self._index.items() if (index < n_random).any()}
        for eqn in jaxpr.eqns:
            if any(map(self._is_random, eqn.invars)):
                self._random.update(eqn.outvars)
        self._indices = _Indices()
        inputs = [Value(flat(index.shape)) for index in traced.index]
        self._indices.run(jaxpr, [*inputs, *map(Value.constant, traced.arguments)])
        self.copies: list[np.ndarray] = []
        self.recipes: dict[int, Recipe] = {}
        for eqn in jaxpr.eqns:
            if _repeats(eqn) and self._is_random(eqn.invars[0]):
                before, shape = len(self.copies), eqn.outvars[0].aval.shape
                try:
                    whole = np.arange(math.prod(shape)).reshape(shape)
                    self.recipes[id(eqn)] = self._pick(eqn.outvars[0], whole, before + _MOST_TERMS)
                except (NotImplementedError, RecursionError):
                    del self.copies[before:]

    def _is_random(self, atom: Any) -> bool:
        return not _jaxpr.is_literal(atom) and atom in self._random

    def _pick(self, var: Any, chosen: np.ndarray, most: int) -> Recipe:
        """The `chosen` elements of the flattened `var`."""
        if not self._is_random(var):
            return partial(_taken, var, chosen)
        if var in self._index and len(self.copies) < most:
            self.copies.append(self._index[var].ravel()[chosen])
            return partial(_known, len(self.copies) - 1)
        eqn = self._maker.get(var)
        if eqn is None or not var.aval.shape:
            raise NotImplementedError
        name, shape = eqn.primitive.name, var.aval.shape
        if name in _ELEMENTWISE:
            parts = [
                self._pick(atom, np.broadcast_to(_places(atom), shape).ravel()[chosen], most)
                for atom in eqn.invars
            ]
            return lambda known: _jaxpr.apply(eqn, [part(known) for part in parts])[0]
        source = (
            MOVES[name](_places(eqn.invars[0]), **eqn.params)
            if name in _MOVES
            else self._indices.read_by(eqn)
        )
        if source is None:
            raise NotImplementedError
        return self._pick(eqn.invars[0], source.ravel()[chosen], most)


def _places(atom: Any) -> np.ndarray:
    return np.arange(atom.aval.size).reshape(atom.aval.shape)


def _known(number: int, known: dict[Any, Any]) -> Any:
    return known[number]


def _taken(atom: Any, chosen: np.ndarray, known: dict[Any, Any]) -> Any:
    array = _jaxpr.literal_value(atom) if _jaxpr.is_literal(atom) else known[atom]
    return jnp.reshape(array, ()) if atom.aval.size == 1 else jnp.ravel(array)[chosen]


def _repeats(eqn: Equation) -> bool:
    if eqn.primitive.name != "gather" or not _jaxpr.is_continuous(eqn.outvars[0]):
        return False
    return eqn.outvars[0].aval.size >= max(2 * eqn.invars[0].aval.size, _FEWEST_COPIES)


def _retraced(traced: Traced, function: Callable[..., Any], *more: np.ndarray) -> tuple[Jaxpr, list[Any]]:
    """The jaxpr of a function of the parameters, `more` and the arguments; and all its arguments."""
    shapes = [jax.ShapeDtypeStruct(index.shape, float) for index in (*traced.index, *more)]
    jaxpr, closed_over, _ = _jaxpr.trace_open(function, *shapes, *traced.arguments)
    return jaxpr, [*traced.arguments, *on_cpu(list(map(np.asarray, closed_over)))]


def unfold(owner: Any, traced: Traced, layout: Layout) -> Unfolded | None:
    """None if the function repeats no random effect often enough. `owner` keeps the compiled code."""
    if not any(map(_repeats, _jaxpr.equations(traced.program.jaxpr))):
        return None
    opened, arguments = _retraced(traced, partial(_jaxpr.evaluate, traced.program.jaxpr))
    traced, count = replace(traced, arguments=arguments), len(traced.index)
    try:
        plan = _Plan(opened, traced, layout.n_random)
    except (TooDense, NotImplementedError):
        return None
    if not plan.copies:
        return None

    def with_copies(*arrays: Any) -> list[Any]:
        given = [*arrays[:count], *arrays[count + len(plan.copies) :]]
        known: dict[Any, Any] = dict(zip(_jaxpr.inputs(opened), given, strict=True))
        known |= enumerate(arrays[count : count + len(plan.copies)])

        def step(eqn: Equation, operands: list[Any]) -> list[Any]:
            recipe = plan.recipes.get(id(eqn))
            results = [recipe(known)] if recipe else _jaxpr.apply(eqn, operands)
            known.update(zip(eqn.outvars, results, strict=True))
            return results

        return _jaxpr.interpret(opened, given, step)

    jaxpr, arguments = _retraced(traced, with_copies, *plan.copies)
    copied = np.concatenate([index[index < layout.n_random] for index in plan.copies])
    source = np.concatenate([np.arange(layout.n_random), copied, np.arange(layout.n_random, layout.size)])
    index = [
        np.where(each < layout.n_random, each, each + len(copied)) for each in (*traced.index, *plan.copies)
    ]
    first = layout.n_random
    for own, original in zip(index[count:], plan.copies, strict=True):
        is_random = original < layout.n_random
        own[is_random] = first + np.arange(is_random.sum())
        first += is_random.sum()
    wider = Layout({}, layout.start[source], layout.n_random + len(copied), layout.n_free)
    program = program_for(owner, jaxpr, len(index))
    return Unfolded(replace(traced, program=program, arguments=arguments, index=index), wider, source)

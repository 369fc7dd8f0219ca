"""Indices that are out of range, which JAX would silently move to the nearest element, or drop.

One counts only if it has an effect on the result. Each element that such an index touches gets a node in
a graph, which then says whether the node reaches an output or is masked on the way.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stssm._base.errors import InputError
from stssm.laplace._layout import Layout
from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._graph import ZERO, Graph, TooDense, flat
from stssm.laplace._plain._indexing import RULES, windows_of
from stssm.laplace._plain._interpret import Interpreter
from stssm.laplace._plain._jaxpr import Equation, Jaxpr
from stssm.laplace._plain._values import Value


class _Slip(NamedTuple):
    """The elements that one operation reaches with a bad index along one axis."""

    nodes: np.ndarray
    indices: np.ndarray
    size: int
    indexer: Value
    operand: Value
    line: str


def _positions(eqn: Equation, inputs: list[Value]) -> list[tuple[Value, np.ndarray, int]]:
    """For each axis that is indexed by single elements: the index, its value by element, and the size."""
    operand = inputs[0].nodes.shape
    if eqn.primitive.name.startswith("dynamic"):
        starts = inputs[len(inputs) - len(operand) :]
        window = eqn.params.get("slice_sizes") or inputs[1].nodes.shape if operand else ()
        axes = zip(starts, window, operand, strict=True)
        return [(start, start.read(), size) for start, width, size in axes if start.known and width == 1]
    if not inputs[1].known:
        return []
    return [(inputs[1], start, operand[axis]) for axis, start in windows_of(eqn, *inputs).points.items()]


class _Check(Interpreter):
    """Without `follow` it only finds bad indices, which is much quicker."""

    def __init__(self, follow: bool) -> None:
        super().__init__(Graph(0))
        self.behind_custom_rule = True  # a bad element may act through a comparison or as another index
        self.slips: list[_Slip] = []
        self._follow = follow
        self._callers: list[Equation] = []

    def _apply(self, eqn: Equation, inputs: list[Value]) -> list[Value]:
        self._callers.append(eqn)
        try:
            return super()._apply(eqn, inputs)
        finally:
            self._callers.pop()

    def _nodes(self, eqn: Equation, inputs: list[Value]) -> Sequence[np.ndarray]:
        name = eqn.primitive.name
        if name == "scan":
            return self._scan(eqn, inputs)
        marks = self._marks(eqn, inputs) if name in RULES else []
        if not self._follow and name != "cond":
            return [flat(())] * len(eqn.outvars)
        if not marks:
            return super()._nodes(eqn, inputs)
        if name not in ("gather", "dynamic_slice"):  # what is not written may be missed anywhere
            marks = [self.graph.sum(mark.ravel(), (0,)) for mark in marks]
        return [self.graph.add(*super()._nodes(eqn, inputs), *marks)]

    def _marks(self, eqn: Equation, inputs: list[Value]) -> list[np.ndarray]:
        marks = []
        for index, positions, size in _positions(eqn, inputs):
            outside = (positions < 0) | (positions >= size)
            if self._follow and eqn.primitive.name in ("scatter-add", "scatter-sub"):
                outside = outside & (inputs[2].nodes != ZERO)
            if outside.any() and not _jaxpr.indexes_outside_on_purpose(eqn):
                mark = np.full(outside.shape, ZERO, dtype=np.int32)
                mark[outside] = nodes = self.graph.fresh(int(outside.sum()))
                line = next(filter(None, map(_jaxpr.source_line, reversed(self._callers))), "")
                found = np.broadcast_to(positions, outside.shape)[outside]
                self.slips.append(_Slip(nodes, found, size, index, inputs[0], line))
                marks.append(mark)
        return marks


def _first_that_counts(jaxpr: Jaxpr, inputs: list[Value]) -> tuple[_Slip, int] | None:
    quick, full = _Check(follow=False), _Check(follow=True)
    try:
        quick.run(jaxpr, inputs)
        if not quick.slips:
            return None
        results = full.run(jaxpr, inputs)
    except (TooDense, NotImplementedError):  # nothing can be shown to be masked
        return next(((slip, slip.indices[0]) for slip in quick.slips), None)
    live = full.graph.ancestors(np.concatenate([value.nodes.ravel() for value in results]))
    counted = (slip for slip in full.slips if live[slip.nodes].any())
    return next(((slip, slip.indices[live[slip.nodes]].max()) for slip in counted), None)


def require_indices_in_range(
    jaxpr: Jaxpr, layout: Layout, arrays: list[Any], names: list[str], name: str
) -> None:
    """The jaxpr's inputs are the parameters, and then `arrays`, of which some have `names`."""
    if not any(eqn.primitive.name in RULES for eqn in _jaxpr.equations(jaxpr)):
        return
    inputs = [Value(flat(index.shape)) for index in layout.index.values()] + list(map(Value.constant, arrays))
    found = _first_that_counts(jaxpr, inputs)
    if found is None:
        return
    slip, index = found
    labels = dict(zip(inputs, [*(f"parameter {key!r}" for key in layout.index), *names], strict=True))
    sources = sorted(filter(None, map(labels.get, slip.indexer.sources())))
    raise InputError(
        f"In {name}, {f'index {index}' if index >= 0 else 'a negative index'}"
        + (f" from {' and '.join(sources)}" if sources else "")
        + f" is out of range for {labels.get(slip.operand) or 'an array'}, which has {slip.size} elements "
        + "along that axis"
        + (f", at {slip.line}" if slip.line else "")
        + ". The first element is number 0, so subtract 1 from R's indices. If it is meant, mask the "
        + 'element with jnp.where, or give a mode, as in x.at[index].get(mode="clip").'
    )

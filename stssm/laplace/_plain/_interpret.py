"""Walk through a jaxpr, building the graph of its elements. Calls, branches and loops are handled here."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._graph import MOST_ELEMENTS, Graph, TooDense, flat, varies
from stssm.laplace._plain._jaxpr import is_continuous
from stssm.laplace._plain._loops import carry_history, known_carries, without_branches
from stssm.laplace._plain._rules import RULES, STEPS
from stssm.laplace._plain._values import Value, Walk, evaluate

# These return data and indices, and the indices depend on the indices alone.
_SPARSE_REARRANGEMENTS = ("bcoo_transpose", "bcoo_sum_duplicates", "bcoo_sort_indices", "bcoo_spdot_general")


class Interpreter(Walk):
    """Gives each array of a jaxpr its `Value`."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.coupling_operations: set[str] = set()

    def run(self, jaxpr: Any, inputs: Sequence[Value]) -> list[Value]:
        """The values of a jaxpr's outputs."""
        return _jaxpr.interpret(jaxpr, inputs, self._step, Value.constant)

    def _step(self, eqn: Any, inputs: list[Value]) -> list[Value]:
        if not all(map(_jaxpr.is_array, [*eqn.invars, *eqn.outvars])):
            self.coupling_operations.add(eqn.primitive.name)
            raise NotImplementedError  # a mutable array carries dependencies out of sight
        if any(var.aval.size > 4 * MOST_ELEMENTS for var in eqn.outvars):
            raise TooDense
        try:
            return self._apply(eqn, inputs)
        except NotImplementedError:
            return self._as_values(eqn, inputs, self._couple(eqn, inputs))

    def _apply(self, eqn: Any, inputs: list[Value]) -> list[Value]:
        if inner := _jaxpr.called(eqn):
            return self.run(inner, inputs)
        if custom := _jaxpr.custom_body(eqn):
            return self._run_custom(custom[0], [inputs[place] for place in custom[1]])
        if eqn.primitive.name == "cond" and inputs[0].known:
            branches = eqn.params["branches"]
            return self.run(branches[np.clip(inputs[0].read(), 0, len(branches) - 1)], inputs[1:])
        return self._as_values(eqn, inputs, self._nodes(eqn, inputs))

    def _run_custom(self, jaxpr: Any, inputs: list[Value]) -> list[Value]:
        before, self.behind_custom_rule = self.behind_custom_rule, True
        try:
            return self.run(jaxpr, inputs)
        finally:
            self.behind_custom_rule = before

    def _nodes(self, eqn: Any, inputs: list[Value]) -> Sequence[np.ndarray]:
        name = eqn.primitive.name
        is_step = name in STEPS or not any(map(is_continuous, eqn.outvars))
        if is_step and not (self.behind_custom_rule and any(varies(value.nodes) for value in inputs)):
            return [flat(())] * len(eqn.outvars)
        if name == "cond":
            cases = zip(*(self.run(branch, inputs[1:]) for branch in eqn.params["branches"]), strict=True)
            return [RULES["select_n"](self, eqn, inputs[0], *case) for case in cases]
        if name == "scan" and any(varies(value.nodes) for value in inputs):
            return self._scan(eqn, inputs)
        if name not in RULES:
            raise NotImplementedError
        nodes = RULES[name](self, eqn, *inputs)
        return nodes if isinstance(nodes, list | tuple) else [nodes]

    def _couple(self, eqn: Any, inputs: list[Value]) -> list[np.ndarray]:
        parts = [self.graph.sum(value.nodes.ravel(), (0,)) for value in inputs if varies(value.nodes)]
        if parts:
            self.coupling_operations.add(eqn.primitive.name)
        return [self.graph.nonlinear(flat(()), *parts)] * len(eqn.outvars)

    def _as_values(self, eqn: Any, inputs: list[Value], nodes: Sequence[np.ndarray]) -> list[Value]:
        known = all(value.known for value in inputs) and not eqn.effects
        is_rearrangement = eqn.primitive.name in _SPARSE_REARRANGEMENTS
        if is_rearrangement and not known:
            inputs = [
                Value.constant(np.ones(var.aval.shape, var.aval.dtype)) if is_continuous(var) else value
                for var, value in zip(eqn.invars, inputs, strict=True)
            ]
        indices_known = is_rearrangement and all(value.known for value in inputs)
        results = []
        for place, (var, part) in enumerate(zip(eqn.outvars, nodes, strict=True)):
            shape = var.aval.shape
            if known or (indices_known and not is_continuous(var)):
                part = np.broadcast_to(part, shape) if known else flat(shape)
                results.append(Value(part, functools.partial(evaluate, eqn), inputs, place))
            elif self.behind_custom_rule or is_continuous(var):
                results.append(Value(np.broadcast_to(part, shape)))
            else:
                results.append(Value(flat(shape)))
        return results

    def _scan(self, eqn: Any, inputs: list[Value]) -> list[np.ndarray]:
        """All steps at once: the body is vectorised, and each carry is then tied to the step before."""
        body, first, end, length, reverse = scan = _jaxpr.scan_of(eqn)
        variables = _jaxpr.inputs(body)
        avals = [var.aval for var in variables]
        if not 0 < length * max(sum(aval.size for aval in avals[first:end]), 1) <= MOST_ELEMENTS // 4:
            raise NotImplementedError
        known = known_carries(scan, [value.known for value in inputs])
        history = functools.cache(lambda: carry_history(eqn, inputs, known))
        stacked = list(inputs)
        for place in range(first, end):
            shape = (length, *avals[place].shape)
            if known[place]:
                stacked[place] = Value(flat(shape), history, output=place - first)
            elif self.behind_custom_rule or is_continuous(variables[place]):
                stacked[place] = Value(self.graph.fresh(math.prod(shape)).reshape(shape))
            else:
                stacked[place] = Value(flat(shape))
        steps = jax.vmap(
            functools.partial(without_branches, body),
            [None] * first + [0] * (len(inputs) - first),
            axis_size=length,
        )
        shapes = [
            jax.ShapeDtypeStruct(v.nodes.shape, aval.dtype) for v, aval in zip(stacked, avals, strict=True)
        ]
        outputs = [value.nodes for value in self.run(jax.make_jaxpr(steps)(*shapes), stacked)]
        order = slice(None, None, -1 if reverse else 1)
        for place, after in zip(range(first, end), outputs, strict=False):
            if varies(stacked[place].nodes):
                before = np.concatenate([inputs[place].nodes[None], after[order][:-1]])
                self.graph.link(stacked[place].nodes[order], before)
        return [after[order][-1] for after in outputs[: end - first]] + outputs[end - first :]

"""What it takes to treat all steps of a scan at once."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from stssm.laplace._compile import Kernel
from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._jaxpr import Equation, Jaxpr, Scan
from stssm.laplace._plain._values import Value


def without_branches(jaxpr: Jaxpr, *inputs: Any) -> list[Any]:
    """Evaluate `jaxpr`, taking every branch of each cond and selecting among the results.

    `vmap` would do that too, but only after copying all that the branches read once for each step.
    """

    def step(eqn: Equation, operands: list[Any]) -> list[Any]:
        if eqn.primitive.name == "cond":
            branches = [without_branches(branch, *operands[1:]) for branch in eqn.params["branches"]]
            return [jax.lax.select_n(operands[0], *case) for case in zip(*branches, strict=True)]
        inner = _jaxpr.called(eqn)
        return without_branches(inner, *operands) if inner else _jaxpr.apply(eqn, operands)

    return _jaxpr.interpret(jaxpr, inputs, step)


def _known_outputs(jaxpr: Jaxpr, known_inputs: Sequence[bool]) -> list[bool]:
    def step(eqn: Equation, known: list[bool]) -> list[bool]:
        inner = _jaxpr.called(eqn)
        return _known_outputs(inner, known) if inner else [all(known) and not eqn.effects] * len(eqn.outvars)

    return _jaxpr.interpret(jaxpr, known_inputs, step, lambda _: True)


def known_carries(scan: Scan, known: list[bool]) -> list[bool]:
    """`known`, less the carries that a parameter reaches at some step. Counters remain."""
    first, end = scan.first, scan.end
    while True:
        still = [a and b for a, b in zip(known[first:end], _known_outputs(scan.body, known), strict=False)]
        if still == known[first:end]:
            return known
        known = known[:first] + still + known[end:]


def carry_history(eqn: Equation, inputs: list[Value], known: list[bool]) -> list[Any]:
    """The known carries before each step. Zeros stand in for the rest, which the compiler then drops."""
    body, first, end, length, reverse = _jaxpr.scan_of(eqn)

    def history(*arrays: Any) -> list[Any]:
        def step(carry: list[Any], row: Sequence[Any]) -> tuple[list[Any], list[Any]]:
            after = _jaxpr.evaluate(body, *arrays[:first], *carry, *row)
            kept = [part if is_known else None for part, is_known in zip(carry, known[first:], strict=False)]
            return after[: end - first], kept

        return jax.lax.scan(step, list(arrays[first:end]), arrays[end:], length, reverse)[1]

    arrays = [
        value.read() if is_known else np.zeros(var.aval.shape, var.aval.dtype)
        for value, var, is_known in zip(inputs, eqn.invars, known, strict=True)
    ]
    return Kernel(history, tuple(map(_jaxpr.shape_of, eqn.invars)), 0, None)(*arrays)

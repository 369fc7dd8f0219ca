"""For each JAX operation that the detector knows, the nodes of its results from those of its inputs.

A rule returns an array that broadcasts to the result, or a list of them. It raises NotImplementedError
for a use that it does not cover, and the operation then couples all its inputs.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.laplace._plain import _indexing, _matrices
from stssm.laplace._plain._graph import FLAT, ZERO, flat, varies, zeros_of
from stssm.laplace._plain._jaxpr import is_continuous
from stssm.laplace._plain._values import MOVES, Value, Walk, select

STEPS = frozenset({"sign", "floor", "ceil", "round"})
_PIECEWISE_LINEAR = """
    abs add add_any clamp complex conj imag max min neg real reduce_precision sub
"""
_ANY_ELEMENTWISE = """
    acos acosh acospi and asin asinh asinpi atan atan2 atan2pi atanh atanpi bessel_i0e bessel_i1e cbrt cos
    cosh cospi digamma eq eq_to erf erf_inv erfc exp exp2 exp2m1 expm1 fma fmuladd ge gt igamma
    igamma_grad_a igammac is_finite le le_to lgamma log log1p log2 log2p1 logistic lt lt_to ne nextafter not
    one_minus_square or polygamma polynomial pow regularized_incomplete_beta rem rsqrt shift_left
    shift_right_arithmetic shift_right_logical sin sinh sinpi sqrt tan tanh tanpi xor zeta
"""


def move(walk: Walk, eqn: Any, *inputs: Value) -> Any:
    return MOVES[eqn.primitive.name](*(value.nodes for value in inputs), **eqn.params)


def piecewise_linear(walk: Walk, eqn: Any, *inputs: Value) -> np.ndarray:
    if eqn.primitive.name == "abs" and jnp.issubdtype(eqn.invars[0].aval.dtype, jnp.complexfloating):
        return any_elementwise(walk, eqn, *inputs)
    return walk.graph.add(*(value.nodes for value in inputs))


def any_elementwise(walk: Walk, eqn: Any, *inputs: Value) -> np.ndarray:
    return walk.graph.nonlinear(*(value.nodes for value in inputs))


def reinterpret_bits(walk: Walk, eqn: Any, operand: Value) -> np.ndarray:
    if eqn.outvars[0].aval.shape != operand.nodes.shape:
        raise NotImplementedError
    return any_elementwise(walk, eqn, operand)


def multiply(walk: Walk, eqn: Any, left: Value, right: Value) -> np.ndarray:
    return walk.graph.multiply(left.nodes, right.nodes)


def divide(walk: Walk, eqn: Any, top: Value, bottom: Value) -> np.ndarray:
    return walk.graph.multiply(top.nodes, walk.graph.nonlinear(bottom.nodes))


def power(walk: Walk, eqn: Any, base: Value) -> np.ndarray:
    exponent = eqn.params.get("y", 2)
    if exponent == 1:
        return base.nodes
    nodes = walk.graph.nonlinear(base.nodes)
    return np.where(base.nodes == ZERO, np.int8(ZERO), nodes) if exponent > 0 else nodes


def convert(walk: Walk, eqn: Any, operand: Value) -> np.ndarray:
    if is_continuous(eqn.invars[0]):
        return operand.nodes if is_continuous(eqn.outvars[0]) else walk.graph.nonlinear(operand.nodes)
    # Masks and identity matrices begin as comparisons.
    return zeros_of(operand.read()) if operand.known and not varies(operand.nodes) else operand.nodes


def choose(walk: Walk, eqn: Any, which: Value, *cases: Value) -> np.ndarray:
    nodes = [case.nodes for case in cases]
    if which.known and any(varies(part) or (part == ZERO).any() for part in nodes):
        chosen = select(which.read(), *nodes)
        return (
            walk.graph.add(chosen, np.where(which.nodes < 0, ZERO, which.nodes))
            if varies(which.nodes)
            else chosen
        )
    return walk.graph.nonlinear(which.nodes, *nodes) if varies(which.nodes) else walk.graph.add(*nodes)


def reduce_linear(walk: Walk, eqn: Any, operand: Value) -> np.ndarray:
    if not operand.nodes.size:
        return flat(())
    return walk.graph.sum(operand.nodes, tuple(eqn.params["axes"]))


def reduce_any(walk: Walk, eqn: Any, operand: Value) -> np.ndarray:
    return walk.graph.nonlinear(reduce_linear(walk, eqn, operand))


def accumulate_linear(walk: Walk, eqn: Any, operand: Value) -> np.ndarray:
    """In doubling strides, which keeps the graph shallow."""
    axis, order = eqn.params["axis"], slice(None, None, -1 if eqn.params["reverse"] else 1)
    nodes = np.moveaxis(operand.nodes, axis, 0)[order]
    stride = 1
    while stride < len(nodes):
        nodes = np.concatenate([nodes[:stride], walk.graph.add(nodes[stride:], nodes[:-stride])])
        stride *= 2
    return np.moveaxis(nodes[order], 0, axis)


def accumulate_any(walk: Walk, eqn: Any, operand: Value) -> np.ndarray:
    return walk.graph.nonlinear(accumulate_linear(walk, eqn, operand))


def sort(walk: Walk, eqn: Any, *inputs: Value) -> list[np.ndarray]:
    lines = [walk.graph.sum(value.nodes, (eqn.params["dimension"],), keepdims=True) for value in inputs]
    if walk.behind_custom_rule:
        return [walk.graph.nonlinear(*lines)] * len(lines)
    return [np.maximum(line, FLAT) for line in lines]


RULES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(MOVES, move),
    **dict.fromkeys(_PIECEWISE_LINEAR.split(), piecewise_linear),
    **dict.fromkeys([*_ANY_ELEMENTWISE.split(), *STEPS], any_elementwise),
    **dict.fromkeys(["integer_pow", "square"], power),
    **dict.fromkeys(["reduce_sum", "reduce_max", "reduce_min"], reduce_linear),
    **dict.fromkeys(["reduce_prod", "reduce_and", "reduce_or", "reduce_xor", "argmax", "argmin"], reduce_any),
    **dict.fromkeys(["cumsum", "cummax", "cummin"], accumulate_linear),
    **dict.fromkeys(["cumprod", "cumlogsumexp"], accumulate_any),
    "mul": multiply,
    "div": divide,
    "convert_element_type": convert,
    "bitcast_convert_type": reinterpret_bits,
    "select_n": choose,
    "sort": sort,
    **_indexing.RULES,
    **_matrices.RULES,
}

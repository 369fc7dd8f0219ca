"""Derivatives of a function that masks its missing data, as with `jnp.where(jnp.isnan(y), 0, ...)`.

JAX multiplies the masked branch's derivative by zero, which leaves a NaN. So the function is evaluated
twice, side by side: on the data as they are, for every comparison, and on data with the gaps filled, for
the derivatives. Where the two results differ, a gap was not masked, and the result is NaN.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._jaxpr import Equation, Jaxpr


class _Pair(NamedTuple):
    raw: Any
    filled: Any


def _has_gaps(array: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(array), jnp.floating) and np.isnan(array).any()


def _filled(array: Any) -> Any:
    """The least value is the one most likely to be possible in any row, as 0 is for a count."""
    least = jnp.min(jnp.where(jnp.isfinite(array), array, jnp.inf))
    return jnp.where(jnp.isnan(array), jnp.where(jnp.isfinite(least), least, 1), array)


def _constant(array: Any) -> _Pair:
    # A lone NaN is how a function says that it is not defined.
    return _Pair(array, _filled(array) if np.ndim(array) and _has_gaps(array) else array)


def _run(jaxpr: Jaxpr, pairs: Sequence[_Pair]) -> list[_Pair]:
    return _jaxpr.interpret(jaxpr, pairs, _step, _constant)


def _step(eqn: Equation, pairs: list[_Pair]) -> list[_Pair]:
    if all(raw is filled for raw, filled in pairs):
        return [_Pair(result, result) for result in _jaxpr.apply(eqn, [raw for raw, _ in pairs])]
    if inner := _jaxpr.called(eqn):
        return _run(inner, pairs)
    if eqn.primitive.name == "cond":
        branches = [partial(_run, branch) for branch in eqn.params["branches"]]
        results = jax.lax.switch(pairs[0].raw, branches, pairs[1:])
    elif eqn.primitive.name == "scan":
        results = _scan(_jaxpr.scan_of(eqn), pairs)
    else:
        raws = _jaxpr.apply(eqn, [raw for raw, _ in pairs])
        operands = _unless_masked(pairs, raws) if _jaxpr.custom_body(eqn) else [pair.filled for pair in pairs]
        results = list(map(_Pair, raws, _jaxpr.apply(eqn, operands)))
    return [
        pair if _jaxpr.is_continuous(var) else _Pair(pair.raw, pair.raw)
        for pair, var in zip(results, eqn.outvars, strict=True)
    ]


def _unless_masked(pairs: list[_Pair], results: list[Any]) -> list[Any]:
    """The operands for a function that cannot be looked into: with their gaps, if it masks them itself."""
    masks = ~jnp.any(jnp.array([jnp.isnan(result).any() for result in results]))
    return [
        raw if raw is filled else jnp.where(masks & jnp.isnan(raw), np.nan, filled) for raw, filled in pairs
    ]


def _scan(scan: _jaxpr.Scan, pairs: list[_Pair]) -> list[_Pair]:
    body, first, end, length, reverse = scan

    def step(carry: list[_Pair], row: list[_Pair]) -> tuple[list[_Pair], list[_Pair]]:
        after = _run(body, [*pairs[:first], *carry, *row])
        return after[: end - first], after[end - first :]

    last, rows = jax.lax.scan(step, pairs[first:end], pairs[end:], length, reverse)
    return last + rows


def _if_masked(raw: Any, filled: Any) -> Any:
    """The NaN is made from `raw`, so that it can be followed back to the data."""
    raw = jax.lax.stop_gradient(raw)
    return filled + jnp.where(jnp.isclose(raw, filled, 1e-9, 1e-12), 0, raw * np.nan)


def allow_missing(jaxpr: Jaxpr, arrays: list[Any]) -> tuple[Jaxpr, list[Any]]:
    """The jaxpr, rewritten if any of `arrays`, its last inputs, has NaN; and the arrays that this adds."""
    inputs = _jaxpr.inputs(jaxpr)
    gaps = [False] * (len(inputs) - len(arrays)) + list(map(_has_gaps, arrays))
    if not any(gaps):
        return jaxpr, []

    def both(*given: Any) -> list[Any]:
        pairs = [_Pair(part, _filled(part) if gap else part) for part, gap in zip(given, gaps, strict=True)]
        return [raw if raw is filled else _if_masked(raw, filled) for raw, filled in _run(jaxpr, pairs)]

    return _jaxpr.trace_open(both, *map(_jaxpr.shape_of, inputs))[:2]

"""What it takes to treat all steps of a scan at once."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from stssm.laplace._plain._values import Value

CALLS = {"jit": "jaxpr", "remat2": "jaxpr", "closed_call": "call_jaxpr", "call": "call_jaxpr"}


def without_branches(jaxpr: Any, *inputs: Any) -> list[Any]:
    """Evaluate `jaxpr`, taking every branch of each cond and selecting among the results.

    `vmap` would do that too, but only after copying all that the branches read once for each step.
    """
    if isinstance(jaxpr, core.ClosedJaxpr):
        return without_branches(jaxpr.jaxpr, *jaxpr.consts, *inputs)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

    def look_up(atoms: Any) -> list[Any]:
        return [atom.val if isinstance(atom, core.Literal) else values[atom] for atom in atoms]

    for eqn in jaxpr.eqns:
        name, sources = eqn.primitive.name, look_up(eqn.invars)
        if name == "cond":
            cases = zip(
                *(without_branches(part, *sources[1:]) for part in eqn.params["branches"]), strict=True
            )
            results = [jax.lax.select_n(sources[0], *case) for case in cases]
        elif name in CALLS:
            results = without_branches(eqn.params[CALLS[name]], *sources)
        else:
            read = list({atom: None for atom in eqn.invars if isinstance(atom, core.Var)})
            names = jaxpr.debug_info.with_unknown_names()
            alone = jaxpr.replace(
                constvars=[], invars=read, outvars=eqn.outvars, eqns=[eqn], debug_info=names
            )
            results = jax.core.eval_jaxpr(alone, [], *look_up(read))
        values.update(zip(eqn.outvars, results, strict=True))
    return look_up(jaxpr.outvars)


def _known_outputs(jaxpr: core.Jaxpr, known_inputs: Sequence[bool]) -> list[bool]:
    unknown = {var for var, known in zip(jaxpr.invars, known_inputs, strict=True) if not known}

    def is_known(atom: Any) -> bool:
        return isinstance(atom, core.Literal) or atom not in unknown

    for eqn in jaxpr.eqns:
        sources = [is_known(atom) for atom in eqn.invars]
        if eqn.primitive.name in CALLS:
            inner = eqn.params[CALLS[eqn.primitive.name]]
            results = _known_outputs(getattr(inner, "jaxpr", inner), sources)
        else:
            results = [all(sources) and not eqn.effects] * len(eqn.outvars)
        unknown.update(var for var, known in zip(eqn.outvars, results, strict=True) if not known)
    return [is_known(atom) for atom in jaxpr.outvars]


def known_carries(body: core.Jaxpr, known: list[bool], first: int, end: int) -> list[bool]:
    """`known`, less the carries that a parameter reaches at some step. Counters remain."""
    while True:
        still = [a and b for a, b in zip(known[first:end], _known_outputs(body, known), strict=False)]
        if still == known[first:end]:
            return known
        known = known[:first] + still + known[end:]


def carry_history(eqn: Any, inputs: list[Value], known: list[bool]) -> list[Any]:
    """The known carries before each step. Zeros stand in for the rest, which the compiler then drops."""
    first, end = eqn.params["num_consts"], eqn.params["num_consts"] + eqn.params["num_carry"]
    arrays = [
        jnp.asarray(value.read() if is_known else np.zeros(var.aval.shape, var.aval.dtype))
        for value, var, is_known in zip(inputs, eqn.invars, known, strict=True)
    ]

    def step(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        after = core.jaxpr_as_fun(eqn.params["jaxpr"])(*arrays[:first], *carry, *row)
        kept = [part if is_known else None for part, is_known in zip(carry, known[first:], strict=False)]
        return after[: end - first], kept

    settings = {"length": eqn.params["length"], "reverse": eqn.params["reverse"]}
    return jax.jit(lambda: jax.lax.scan(step, arrays[first:end], arrays[end:], **settings)[1])()

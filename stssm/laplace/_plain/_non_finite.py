"""Where in a user's function a value stops being finite."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core, source_info_util

from stssm.laplace._plain._rules import is_continuous
from stssm.laplace._plain._trace import Traced


def origin_of_non_finite(traced: Traced, x: np.ndarray) -> str | None:
    """Follow a result that is not finite back to the array or the operation that it began in."""
    jaxpr = traced.program.jaxpr
    producer = {var: eqn for eqn in jaxpr.eqns for var in eqn.outvars if not isinstance(var, core.DropVar)}
    given = [*jaxpr.constvars, *jaxpr.invars]
    watched = [var for var in [*given, *producer] if isinstance(var.aval, jax.core.ShapedArray)]
    watched = [var for var in watched if is_continuous(var)]
    everything = jaxpr.replace(outvars=watched, debug_info=jaxpr.debug_info.with_unknown_names())
    split = len(jaxpr.constvars)

    def are_finite(flat: Any, arguments: list[Any]) -> list[Any]:
        inputs = [*traced.program.parameters(flat), *arguments[split:]]
        return [
            jnp.isfinite(part).all() for part in jax.core.eval_jaxpr(everything, arguments[:split], *inputs)
        ]

    flags = jax.jit(are_finite)(x[traced.positions], traced.arguments)
    broken = {var for var, is_finite in zip(watched, flags, strict=True) if not is_finite}

    def first_broken(atoms: Any) -> Any:
        return next((atom for atom in atoms if isinstance(atom, core.Var) and atom in broken), None)

    var = first_broken(jaxpr.outvars)
    while var in producer:
        eqn = producer[var]
        var = first_broken(eqn.invars)
        if var is None:
            operation = eqn.params.get("name", eqn.primitive.name)
            line = source_info_util.summarize(eqn.source_info)
            return f"The first value that is not finite comes from `{operation}` at {line}."
    others = given[:split] + given[split + len(traced.index) :]
    if first_broken(jaxpr.outvars) is None:  # only a derivative is spoilt, by a value that is masked
        var = first_broken(others)
    if var not in others:
        return None
    place = others.index(var)
    bad = np.argwhere(~np.isfinite(traced.arguments[place]))
    where = f", first at {bad[0].tolist()}" if bad.size else ""
    return (
        f"There are missing or infinite values in {traced.argument_names[place]}{where}. "
        "Replace them by numbers, even where jnp.where masks them."
    )

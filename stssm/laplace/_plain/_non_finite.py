"""Where in a user's function a value stops being finite."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._trace import Traced

_HINTS = {
    "sparse_logdet": " A precision must be symmetric and positive definite. For an intrinsic field, give "
    "the number of its zero eigenvalues as `rank_deficiency`."
}


def origin_of_non_finite(traced: Traced, x: np.ndarray) -> str | None:
    """Follow a result that is not finite back to the array or the operation that it began in."""
    jaxpr = traced.program.jaxpr
    producer = {var: eqn for eqn in jaxpr.eqns for var in eqn.outvars}
    given = _jaxpr.inputs(jaxpr)
    watched = list(filter(_jaxpr.is_continuous, [*given, *producer]))

    def are_finite(flat: Any, arguments: list[Any]) -> list[Any]:
        inputs = [*traced.program.parameters(flat), *arguments]
        arrays = dict(zip(given, inputs, strict=True))

        def step(eqn: Any, operands: list[Any]) -> list[Any]:
            results = _jaxpr.apply(eqn, operands)
            arrays.update(zip(eqn.outvars, results, strict=True))
            return results

        _jaxpr.interpret(jaxpr, inputs, step)
        return [jnp.isfinite(arrays[var]).all() for var in watched]

    flags = jax.jit(are_finite)(x[traced.positions], traced.arguments)
    broken = {var for var, is_finite in zip(watched, flags, strict=True) if not is_finite}

    def first_broken(atoms: Any) -> Any:
        return next((atom for atom in atoms if not _jaxpr.is_literal(atom) and atom in broken), None)

    var = first_broken(_jaxpr.outputs(jaxpr))
    while var in producer:
        eqn = producer[var]
        var = first_broken(eqn.invars)
        if var is None:
            operation, line = eqn.params.get("name", eqn.primitive.name), _jaxpr.source_line(eqn)
            return f"The first value that is not finite comes from `{operation}` at {line}." + _HINTS.get(
                operation, ""
            )
    others = given[len(traced.index) :]
    if first_broken(_jaxpr.outputs(jaxpr)) is None:  # only a derivative is spoilt, by a value that is masked
        var = first_broken(others)
    if var not in others:
        return None
    place = others.index(var)
    bad = np.argwhere(~np.isfinite(traced.arguments[place]))
    where = f", first at {bad[0].tolist()}" if bad.size else ""
    return (
        f"There are missing or infinite values in {traced.argument_names[place]}{where}. "
        "Leave out their densities, as in jnp.where(jnp.isnan(y), 0, log_density) or y[~np.isnan(y)]."
    )

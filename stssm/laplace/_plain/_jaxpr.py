"""Reading and evaluating jaxprs, JAX's traced programs, in the same way on every supported version.

Up to JAX 0.10 a jaxpr with constants is a class of its own, and `scan` counts its operands in two numbers.
Other modules read only an equation's variables, and those of its parameters that `jax.lax` documents.
"""

import linecache
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core, source_info_util

Jaxpr = Any
Equation = Any
_Item = TypeVar("_Item")

_CALLS = ("jit", "remat2", "closed_call", "call", "eval_jaxpr")
_CUSTOM_CALLS = ("custom_jvp_call", "custom_vjp_call")
_JAX_LIBRARY = re.compile(r"jax.(experimental|_src.(scipy|random|numpy.(?!indexing|array_methods)))")
_RULE_PARAMETERS = ("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees")


def is_jaxpr(item: Any) -> bool:
    return isinstance(item, core.Jaxpr | core.ClosedJaxpr)


def is_literal(atom: Any) -> bool:
    return isinstance(atom, core.Literal)


def is_array(var: Any) -> bool:
    return isinstance(var.aval, jax.core.ShapedArray)


def is_continuous(var: Any) -> bool:
    return is_array(var) and bool(jnp.issubdtype(var.aval.dtype, jnp.inexact))


def shape_of(var: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(var.aval.shape, var.aval.dtype)


def _bare(jaxpr: Jaxpr) -> Jaxpr:
    return getattr(jaxpr, "jaxpr", jaxpr)


def constants(jaxpr: Jaxpr) -> list[Any]:
    return list(getattr(jaxpr, "consts", ()))


def inputs(jaxpr: Jaxpr) -> list[Any]:
    """The variables that a caller gives values to."""
    return [*_bare(jaxpr).constvars, *_bare(jaxpr).invars][len(constants(jaxpr)) :]


def outputs(jaxpr: Jaxpr) -> list[Any]:
    return _bare(jaxpr).outvars


def trace_open(function: Callable[..., Any], *example: Any) -> tuple[Jaxpr, list[Any], Any]:
    """A jaxpr whose last inputs are the arrays that `function` closes over; those; its result's shapes."""
    closed, result = jax.make_jaxpr(function, return_shape=True)(*example)
    bare = _bare(closed)
    names = bare.debug_info.with_unknown_names()
    jaxpr = bare.replace(constvars=[], invars=[*bare.invars, *bare.constvars], debug_info=names)
    return jaxpr, constants(closed), result


def evaluate(jaxpr: Jaxpr, *arrays: Any) -> list[Any]:
    """With every `jit` opened up, since each would be traced anew for each order of derivative."""

    def step(eqn: Equation, operands: list[Any]) -> list[Any]:
        return evaluate(called(eqn), *operands) if eqn.primitive.name == "jit" else apply(eqn, operands)

    return interpret(jaxpr, arrays, step)


def inlined(function: Callable[..., Any], *arguments: Any) -> Any:
    """The one array that `function` returns, by way of `evaluate`."""
    return evaluate(jax.make_jaxpr(function)(*arguments), *jax.tree.leaves(arguments))[0]


def apply(eqn: Equation, arrays: Sequence[Any]) -> list[Any]:
    """Evaluate one equation, keeping its place in the user's source."""
    with source_info_util.user_context(eqn.source_info.traceback), eqn.ctx.manager:
        results = eqn.primitive.bind(*arrays, **eqn.primitive.get_bind_params(eqn.params))
    return list(results) if eqn.primitive.multiple_results else [results]


def interpret(
    jaxpr: Jaxpr,
    given: Sequence[_Item],
    step: Callable[[Equation, list[_Item]], Sequence[_Item]],
    constant: Callable[[Any], _Item] = lambda array: array,
) -> list[_Item]:
    """Go through a jaxpr with any kind of item for its arrays. `step` gives the items of one equation."""
    bare = _bare(jaxpr)
    items = dict(
        zip([*bare.constvars, *bare.invars], [*map(constant, constants(jaxpr)), *given], strict=True)
    )

    def look_up(atoms: Any) -> list[_Item]:
        return [constant(literal_value(atom)) if is_literal(atom) else items[atom] for atom in atoms]

    for eqn in bare.eqns:
        items.update(zip(eqn.outvars, step(eqn, look_up(eqn.invars)), strict=True))
    return look_up(bare.outvars)


def literal_value(atom: Any) -> Any:
    is_key = jnp.issubdtype(atom.aval.dtype, jax.dtypes.extended)
    return atom.val if is_key else np.asarray(atom.val, atom.aval.dtype)


def inner_jaxprs(eqn: Equation) -> Iterator[Jaxpr]:
    return core.jaxprs_in_params(eqn.params)


def equations(jaxpr: Jaxpr) -> Iterator[Equation]:
    """All equations, with those inside calls, branches and loops."""
    for eqn in jaxpr.eqns:
        yield eqn
        for inner in inner_jaxprs(eqn):
            yield from equations(inner)


def called(eqn: Equation) -> Jaxpr | None:
    """The jaxpr that an equation merely calls, as `jit` does."""
    return next(filter(is_jaxpr, eqn.params.values())) if eqn.primitive.name in _CALLS else None


def custom_body(eqn: Equation) -> tuple[Jaxpr, list[int]] | None:
    """What an equation with a derivative rule of its own computes, and from which of its operands."""
    places = list(range(len(eqn.invars)))
    if eqn.primitive.name in _CUSTOM_CALLS:
        return eqn.params["call_jaxpr"], places
    if eqn.primitive.name == "custom_linear_solve":
        lengths = eqn.params["const_lengths"]
        first = lengths.matvec + lengths.vecmat
        return eqn.params["jaxprs"].solve, places[first : first + lengths.solve] + places[sum(lengths) :]
    if eqn.primitive.name == "call_hi_primitive":  # as for `searchsorted` and `custom_root` after 0.10
        expand = partial(eqn.primitive.to_lojax, **eqn.params)
        return jax.make_jaxpr(expand)(*map(shape_of, eqn.invars)), places
    return None


def settings(eqn: Equation) -> dict[str, Any]:
    """An equation's parameters, without its derivative rules, which are new objects in every trace."""
    if eqn.primitive.name not in _CUSTOM_CALLS:
        return eqn.params
    return {name: value for name, value in eqn.params.items() if name not in _RULE_PARAMETERS}


def custom_rule(eqn: Equation) -> tuple[Jaxpr, list[Any], bool] | None:
    """An equation's own derivative rule, traced; the rule's constants; and whether JAX will keep to it.

    It does not for a `custom_vjp`, or with symbolic zeros: those rules are called anew at each use.
    """
    if eqn.primitive.name not in _CUSTOM_CALLS:
        return None
    held = eqn.params["num_consts"]
    if eqn.primitive.name == "custom_jvp_call":
        jaxpr, arrays, _ = eqn.params["jvp_jaxpr_fun"].call_wrapped(*[False] * (len(eqn.invars) - held))
        return jaxpr, [] if constants(jaxpr) else list(arrays), not eqn.params["symbolic_zeros"]

    def pull_back(*arrays: Any) -> Any:
        def continuous(*rest: Any) -> list[Any]:
            results = zip(apply(eqn, [*arrays[:held], *rest]), eqn.outvars, strict=True)
            return [result for result, var in results if is_continuous(var)]

        results, backward = jax.vjp(continuous, *arrays[held:])
        return results, [part for part in backward(results) if part.dtype != jax.dtypes.float0]

    return *trace_open(pull_back, *map(shape_of, eqn.invars))[:2], False


@cache
def is_built_in(primitive: Any) -> bool:
    """Whether JAX defines the operation, so that its name says what it does in any process."""
    others = (module for name, module in list(sys.modules.items()) if name.startswith("jax."))
    return any(
        item is primitive
        for modules in ([core.primitives], others)
        for module in modules
        for item in list(vars(module).values())
    )


class Scan(NamedTuple):
    """A loop, whose operands are constants, then carries at `first:end`, then arrays with a row a step."""

    body: Jaxpr
    first: int
    end: int
    length: int
    reverse: bool


def scan_of(eqn: Equation) -> Scan:
    given = eqn.params
    if "ft_in" in given:
        n_constants, n_carries, _ = map(len, given["ft_in"].unpack())
    else:
        n_constants, n_carries = given["num_consts"], given["num_carry"]
    return Scan(given["jaxpr"], n_constants, n_constants + n_carries, given["length"], given["reverse"])


def source_line(eqn: Equation) -> str:
    """Where the user's code made an equation, as `file:line:column (function)`."""
    return source_info_util.summarize(eqn.source_info)


def indexes_outside_on_purpose(eqn: Equation) -> bool:
    """Whether an index may be out of range: the user gave a mode or a fill, or a JAX function is at work.

    The equation does not say. "drop" is also the default of `segment_sum`, and a slice under `vmap` "clips".
    """
    fill, traceback = eqn.params.get("fill_value"), eqn.source_info.traceback
    if fill is not None and abs(float(fill)) < 2**31 - 1:  # the defaults are NaN and extreme integers
        return True
    clips = eqn.params.get("mode") == jax.lax.GatherScatterMode.CLIP
    for code, offset in zip(*traceback.raw_frames() if traceback else ((), ()), strict=True):
        if not code.co_filename.startswith(jax.__path__[0] + os.sep):
            first, last, *_ = list(code.co_positions())[offset // 2]
            statement = "".join(linecache.getlines(code.co_filename)[(first or 1) - 1 : last])
            return clips or bool(re.search(r"\bmode\s*=", statement))
        if _JAX_LIBRARY.search(code.co_filename) and code.co_name != "bincount":
            return True
        clips &= "dynamic_" not in code.co_name
    return clips

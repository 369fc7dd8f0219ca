"""Trace a user's function, and keep its compiled derivatives for as long as the function lives.

A function is traced afresh each time, which is cheap, so that a changed closure or derivative rule is
never missed. Compiled code is reused when the new trace computes the same thing as an earlier one.
"""

import os
import warnings
import weakref
from collections import Counter
from collections.abc import Callable, Collection, Hashable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from stssm._base.errors import InputError, StssmWarning
from stssm._base.jax import on_cpu, require_double_precision
from stssm.laplace._layout import Layout, require_known
from stssm.laplace._plain import _data, _jaxpr
from stssm.laplace._plain._fingerprint import fingerprint
from stssm.laplace._plain._missing import allow_missing
from stssm.laplace._plain._program import Program
from stssm.laplace._plain._range import require_indices_in_range

_PROGRAMS_PER_FUNCTION = 8
_LONG_LOOP = 30
_PACKAGE = str(Path(__file__).parents[2]) + os.sep

_programs: weakref.WeakKeyDictionary[Any, dict[Hashable, Program]] = weakref.WeakKeyDictionary()


def program_for(owner: Any, jaxpr: _jaxpr.Jaxpr, n_parameters: int) -> Program:
    """The program of `jaxpr`, or an equal one that `owner` has had before."""
    try:
        known = _programs.setdefault(getattr(owner, "__func__", owner), {})
    except TypeError:  # not hashable, or no weak references
        known = {}
    key = fingerprint(jaxpr, n_parameters)
    program = known.pop(key, None) or Program(jaxpr, n_parameters, key)
    known[key] = program
    for stale in list(known)[:-_PROGRAMS_PER_FUNCTION]:
        known.pop(stale, None)
    return program


@dataclass(frozen=True, eq=False)
class Traced:
    """A program with the arrays that it runs on."""

    program: Program
    arguments: list[Any]
    """The arrays in its data, then those that the function closes over."""
    argument_names: list[str]
    index: list[np.ndarray]
    """Positions in x, for each parameter in the order of the jaxpr's inputs."""
    result: Any
    """The shapes of what the function returns."""

    @property
    def positions(self) -> np.ndarray:
        """The position in x of each element of the flat vector."""
        used = [index.ravel() for index, use in zip(self.index, self.program.used, strict=True) if use]
        return np.concatenate([np.zeros(0, np.intp), *used])


class _Parameters(dict):
    def __missing__(self, name: str) -> Any:
        require_known([name], self, "The function")


jax.tree_util.register_pytree_node(
    _Parameters,
    lambda parameters: (list(parameters.values()), tuple(parameters)),
    lambda names, values: _Parameters(zip(names, values, strict=True)),
)


class _Attempt(NamedTuple):
    jaxpr: _jaxpr.Jaxpr
    arrays: list[Any]
    names: list[str]
    result: Any


def _first_accepted(function: Callable[..., Any], data: Any, layout: Layout) -> _Attempt:
    """Trace `function` with the first form of the data that it accepts."""
    shapes = [jax.ShapeDtypeStruct(index.shape, float) for index in layout.index.values()]

    def attempt(form: _data.Form, places: Collection[int], rest_known: bool = False) -> _Attempt:
        def call(values: list[Any], traced: dict[int, Any]) -> Any:
            parameters = _Parameters(zip(layout.index, values, strict=True))
            with jax.ensure_compile_time_eval() if rest_known else nullcontext():
                return function(parameters, *([] if data is None else [form.build(traced, rest_known)]))

        arrays = {place: form.arrays[place] for place in sorted(places)}
        jaxpr, closed_over, result = _jaxpr.trace_open(call, shapes, arrays)
        names = [form.names[place] for place in arrays] + [""] * len(closed_over)
        return _Attempt(jaxpr, [*arrays.values(), *closed_over], names, result)

    with suppress(Exception):  # if it is not for the form, the last attempt fails in the same way
        return attempt(given := _data.as_given(data), given.arrays)
    form = _data.as_arrays(data)
    with suppress(Exception):
        return attempt(form, form.arrays)
    found = attempt(form, [], rest_known=True)
    # Indices are traced again where the function allows it, since only then can they be checked.
    traced: list[int] = []
    for place, array in form.arrays.items():
        if np.ndim(array) and np.issubdtype(array.dtype, np.integer):
            with suppress(Exception):
                found = attempt(form, [*traced, place], rest_known=True)
                traced.append(place)
    return found


def _remedy(error: Exception) -> str | None:
    """What to do about an error that comes from tracing, and not from a slip in the function itself."""
    frames = []
    traceback = error.__traceback__
    while traceback:
        frames.append(traceback.tb_frame.f_globals.get("__name__", ""))
        traceback = traceback.tb_next
    if any(module.startswith("scipy.sparse") for module in frames):
        return "Pass SciPy's sparse matrices in `data`, or wrap them, as in laplace.sparse(matrix) @ u."
    if any(module.startswith("pandas") for module in frames) and isinstance(error, TypeError):
        return "Pass tables and their columns in `data`, or use column.to_numpy()."
    if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        return (
            "Apply jax.numpy, not numpy or math, to parameters, and choose between values that depend on "
            "them with jnp.where, not with `if` or a mask. Pass arrays that they index in `data`."
        )
    if isinstance(error, IndexError) and "out of bounds" in str(error):
        return "An index is out of range. The first element is number 0, so subtract 1 from R's indices."
    if isinstance(error, TypeError | IndexError) and "index" in str(error).lower():
        return "Indices must be whole numbers from 0. Use .astype(int), or pandas.Categorical for text."
    return None


def _snapshot(array: Any, label: str, name: str) -> jax.Array:
    if isinstance(array, jax.Array) and array.dtype == np.float32:
        warnings.warn(
            f"In {name}, {label} has only single precision, as JAX arrays do that are made before "
            "stssm.laplace is imported. Import that first, or use NumPy arrays.",
            StssmWarning,
            stacklevel=2,
        )
    return on_cpu(array if isinstance(array, jax.Array) else np.array(array))


def _warn_of_long_loop(jaxpr: _jaxpr.Jaxpr, name: str) -> None:
    places = Counter((_jaxpr.source_line(eqn), eqn.primitive) for eqn in jaxpr.eqns)
    for (line, _), count in places.most_common():
        if count >= _LONG_LOOP and line and not line.startswith(_PACKAGE):
            warnings.warn(
                f"In {name}, {line} runs {count} times in a Python loop. Each pass is compiled apart, which "
                "can take minutes. Work on whole arrays, as in norm.logpdf(u[1:], u[:-1], sd).sum() for a "
                "loop over norm.logpdf(u[t], u[t - 1], sd), or use jax.lax.scan if a step needs the last.",
                StssmWarning,
                stacklevel=2,
            )
            return


def trace(function: Callable[..., Any], data: Any, layout: Layout, name: str) -> Traced:
    """`function(parameters, data)` as a program, checked. `name` stands for it in messages."""
    require_double_precision()
    try:
        jaxpr, arrays, names, result = _first_accepted(function, data, layout)
    except Exception as error:
        if isinstance(error, InputError) or not (remedy := _remedy(error)):
            raise
        cause = (str(error) or type(error).__name__).splitlines()[0].rstrip(".")
        raise InputError(f"JAX cannot trace {name}: {cause}. {remedy}") from error
    _warn_of_long_loop(jaxpr, name)
    require_indices_in_range(jaxpr, layout, arrays, names, name)
    jaxpr, added = allow_missing(jaxpr, arrays)
    arrays, names = arrays + added, names + [""] * len(added)
    names = [
        label or f"an array of shape {np.shape(array)} that the function uses"
        for label, array in zip(names, arrays, strict=True)
    ]
    arguments = [_snapshot(array, label, name) for array, label in zip(arrays, names, strict=True)]
    program = program_for(function, jaxpr, len(layout.index))
    return Traced(program, arguments, names, list(layout.index.values()), result)

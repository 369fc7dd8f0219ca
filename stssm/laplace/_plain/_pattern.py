"""The coloured pattern of a traced function's second derivatives by the random effects."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from stssm._base.errors import InputError, StssmWarning
from stssm.laplace._layout import Layout
from stssm.laplace._plain._colour import Colouring, colour_dense, colour_pattern
from stssm.laplace._plain._fingerprint import digest
from stssm.laplace._plain._graph import FLAT, Graph, TooDense
from stssm.laplace._plain._interpret import Interpreter
from stssm.laplace._plain._trace import Traced
from stssm.laplace._plain._values import Value

_MOST_DENSE, _FEW_COLOURS = 12_000, 24
# Below both of these, taking every column of the Hessian costs less than looking for its zeros.
_FEW_EFFECTS, _LITTLE_WORK = 16, 200_000


class Detection(NamedTuple):
    pattern: scipy.sparse.csr_array | None
    """None if everything has to be taken as coupled."""
    coupling_operations: set[str]


def detect(
    traced: Traced,
    n_random: int,
    arguments: list[Value] | None = None,
    squared: bool = False,
    most: float = np.inf,
) -> Detection:
    """Find a pattern that holds for every output, or for its square, at all values of all parameters.

    It is given up once it holds `most` entries for each element of the computation.
    """
    arguments = arguments or [Value.constant(array) for array in traced.arguments]
    jaxpr, walk = traced.program.jaxpr, Interpreter(Graph(n_random))
    parameters = [Value(np.where(index < n_random, index, FLAT).astype(np.int32)) for index in traced.index]
    try:
        outputs = walk.run(jaxpr, [*parameters, *arguments])
        nodes = np.concatenate([value.nodes.ravel() for value in outputs])
        live = walk.graph.ancestors(walk.graph.nonlinear(nodes) if squared else nodes)
        pattern = walk.graph.hessian_pattern(live, most)
    except (TooDense, NotImplementedError):
        return Detection(None, walk.coupling_operations)
    return Detection(pattern, walk.coupling_operations)


def few_colours(traced: Traced, layout: Layout) -> Colouring | None:
    """The colouring of a pattern that is very sparse, or else None at little cost."""
    pattern = detect(traced, layout.n_random, most=_FEW_COLOURS).pattern
    colouring = None if pattern is None else colour_pattern(pattern)
    return colouring if colouring and colouring.count <= _FEW_COLOURS else None


def random_effects_in(traced: Traced, layout: Layout) -> np.ndarray:
    return np.unique(traced.positions[traced.positions < layout.n_random])


def dense_colouring(traced: Traced, layout: Layout, name: str, cause: str = "") -> Colouring:
    members = random_effects_in(traced, layout)
    if len(members) > _MOST_DENSE:
        raise InputError(
            f"In {name}, too many of the {len(members):,} random effects are coupled with each other for "
            f"their Hessian to fit in memory{cause}. Write the model so that each random effect meets few "
            "others: for a time series, make the states the random effects, not their innovations."
        )
    return colour_dense(members, layout.n_random)


@dataclass(frozen=True, eq=False)
class _Finding:
    """A colouring, with all that it was derived from besides the program."""

    colouring: Colouring
    cautions: list[str]
    places: Hashable
    was_read: list[bool]
    data: list[Hashable]


def _summarise(arguments: list[Value], traced: Traced, was_read: list[bool]) -> list[Hashable]:
    """An array whose values were never read has shaped the pattern through its zeros alone."""
    return [
        digest(array if read else value.nodes)
        for value, array, read in zip(arguments, traced.arguments, was_read, strict=True)
    ]


def find_colouring(
    traced: Traced, layout: Layout, name: str, is_right: Callable[[Colouring], bool]
) -> Colouring:
    """Colour the detected pattern, or a dense one if `is_right` finds fault with that."""
    program, count = traced.program, len(random_effects_in(traced, layout))
    is_tiny = count <= _FEW_EFFECTS and count * program.work <= _LITTLE_WORK
    if not count or is_tiny:
        return dense_colouring(traced, layout, name)
    arguments = [Value.constant(array) for array in traced.arguments]
    places = digest(np.minimum(traced.positions, layout.n_random)), layout.n_random
    found = program.last_pattern
    if not (found and found.places == places and found.data == _summarise(arguments, traced, found.was_read)):
        colouring, cautions = _colour(
            traced, layout, name, detect(traced, layout.n_random, arguments), is_right
        )
        was_read = [value.was_read for value in arguments]
        found = _Finding(colouring, cautions, places, was_read, _summarise(arguments, traced, was_read))
        program.last_pattern = found
    for caution in found.cautions:
        warnings.warn(f"In {name}, {caution}", StssmWarning, stacklevel=2)
    return found.colouring


def _colour(
    traced: Traced,
    layout: Layout,
    name: str,
    detection: Detection,
    is_right: Callable[[Colouring], bool],
) -> tuple[Colouring, list[str]]:
    if detection.pattern is None:
        operations = ", ".join(sorted(detection.coupling_operations))
        cause = f" (no sparsity is known for: {operations})" if operations else ""
        return dense_colouring(traced, layout, name, cause), []
    colouring = colour_pattern(detection.pattern)
    count = len(random_effects_in(traced, layout))
    is_dense = len(colouring.rows) == count * (count + 1) // 2
    if is_dense or is_right(colouring):
        return colouring, []
    cause = "JAX's second derivatives do not have the pattern of the function itself"
    caution = f"{cause}, so they are treated as dense. Check any custom derivative rules."
    return dense_colouring(traced, layout, name, f" ({cause})"), [caution]

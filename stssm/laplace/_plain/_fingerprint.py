"""Whether two traces compute the same thing, with the same first three derivatives."""

import enum
import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stssm.laplace._identity import identify
from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._jaxpr import Equation, Jaxpr

_HIGHEST_DERIVATIVE = 3
_OPEN_RULE = object()  # marks a rule that may yet change, whose code must not be found by another process


def digest(array: Any) -> Hashable:
    if isinstance(array, jax.Array) and jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        return str(array.dtype), digest(jax.random.key_data(array))
    array = np.asarray(array)
    content = array.tobytes()
    return array.dtype.str, array.shape, content if len(content) < 32 else hashlib.sha256(content).digest()


class Fingerprint(NamedTuple):
    text: str
    objects: tuple[Hashable, ...]
    """What text cannot describe, such as a callback. With any, it holds in this process only."""


def fingerprint(jaxpr: Jaxpr, *settings: Any) -> Fingerprint:
    reader = _Reader()
    text = reader.describe((jaxpr, *settings), _HIGHEST_DERIVATIVE)
    return Fingerprint(hashlib.sha256(text.encode()).hexdigest(), tuple(reader.objects))


class _Reader:
    """Describes jaxprs and their parameters in text. `order` counts the derivatives still to be taken."""

    def __init__(self) -> None:
        self.objects: list[Hashable] = []
        self._seen: dict[tuple[int, int], tuple[Jaxpr, str]] = {}

    def describe(self, item: Any, order: int) -> str:
        if item is None or isinstance(item, int | float | str | enum.Enum | np.generic | np.dtype):
            return repr(item)
        if isinstance(item, tuple | list):
            return f"({','.join(self.describe(part, order) for part in item)})"
        if _jaxpr.is_jaxpr(item):
            if (id(item), order) not in self._seen:
                self._seen[id(item), order] = item, self._program(item, order)
            return self._seen[id(item), order][1]
        if isinstance(item, np.ndarray | jax.Array):
            return repr(digest(item))
        is_function = callable(item) and not isinstance(item, jax.sharding.Mesh)  # every `jit` holds a mesh
        is_from_jax = type(item).__module__.startswith(("jax.", "jaxlib.")) and not is_function
        if is_from_jax and " at 0x" not in repr(item):
            return repr(item)
        return self._keep(item)

    def _keep(self, item: Any) -> str:
        try:
            hash(item)
        except TypeError:
            item = object()
        self.objects.append(item)
        return f"object {len(self.objects)}"

    def _program(self, jaxpr: Jaxpr, order: int) -> str:
        lines = [repr([var.aval for var in _jaxpr.inputs(jaxpr)])]

        def step(eqn: Equation, operands: list[str]) -> list[str]:
            name = eqn.primitive.name if _jaxpr.is_built_in(eqn.primitive) else self._keep(eqn.primitive)
            settings = self.describe(sorted(_jaxpr.settings(eqn).items()), order)
            lines.append(f"{name} {operands} {settings} {self._rule(eqn, order) if order else ''}")
            return [f"{len(lines)}.{place}" for place in range(len(eqn.outvars))]

        given = [str(place) for place in range(len(_jaxpr.inputs(jaxpr)))]
        lines.append(repr(_jaxpr.interpret(jaxpr, given, step, lambda array: repr(digest(array)))))
        return hashlib.sha256("\n".join(lines).encode()).hexdigest()

    def _rule(self, eqn: Equation, order: int) -> str:
        try:
            rule = _jaxpr.custom_rule(eqn)
        except Exception:  # JAX reports it if the rule is ever needed
            return self._keep(object())
        if rule is None:
            return ""
        jaxpr, arrays, is_final = rule
        return self.describe((jaxpr, arrays), order - 1) + ("" if is_final else self._keep(_OPEN_RULE))


@dataclass(frozen=True)
class Frozen:
    """A function as it was when traced, for arguments of those shapes. Equal ones compute the same."""

    text: str
    objects: tuple[Hashable, ...]
    structures: tuple[Any, Any]
    """Of the arguments and of the result."""
    jaxpr: Jaxpr = field(compare=False)
    arrays: list[Any] = field(compare=False)
    __name__: str = field(compare=False)

    def __call__(self, *arguments: Any) -> Any:
        results = _jaxpr.evaluate(self.jaxpr, *jax.tree.leaves(arguments), *self.arrays)
        return jax.tree.unflatten(self.structures[1], results)


def freeze(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """`function` as a key of compiled code, which a changed closure or derivative rule does not match."""
    if identify(function):
        return function
    # JAX remembers the trace of a function that it has seen, hence the new one.
    jaxpr, arrays, result = _jaxpr.trace_open(lambda *arguments: function(*arguments), *example)
    arrays = [np.array(array) if isinstance(array, np.ndarray) else array for array in arrays]
    text, objects = fingerprint(jaxpr, arrays)
    structures = jax.tree.structure(example), jax.tree.structure(result)
    name = getattr(function, "__name__", type(function).__name__)
    return Frozen(text, objects, structures, jaxpr, arrays, name)

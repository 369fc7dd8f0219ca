"""A jaxpr as a function of one flat vector of the parameters that it uses, and its compiled derivatives."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stssm.laplace._compile import Kernel, doubles
from stssm.laplace._identity import identify
from stssm.laplace._plain import _jaxpr
from stssm.laplace._plain._fingerprint import Fingerprint
from stssm.laplace._plain._jaxpr import Jaxpr

# Below this much work a call, optimising the machine code takes longer than it saves.
_WORTH_OPTIMISING = 20_000


def _work(jaxpr: Jaxpr) -> int:
    """How many numbers one evaluation produces, which bounds what its reverse pass has to keep."""
    total = 0
    for eqn in jaxpr.eqns:
        total += sum(var.aval.size for var in eqn.outvars if _jaxpr.is_array(var))
        repeats = _jaxpr.scan_of(eqn).length if eqn.primitive.name == "scan" else 1
        total += repeats * sum(map(_work, _jaxpr.inner_jaxprs(eqn)))
    return total


def _jvp(function: Callable[[Any], Any], at: Any, direction: Any) -> Any:
    return jax.jvp(function, (at,), (direction,))[1]


def _jvp_in_reverse(function: Callable[[Any], Any], at: Any, direction: Any) -> Any:
    """The same by reverse mode twice, because a custom_vjp rule has no forward mode."""
    result, pull_back = jax.vjp(function, at)
    return jax.vjp(pull_back, jnp.zeros_like(result))[1]((direction,))[0]


def _map_rows(function: Callable[..., Any], *tables: Any) -> Any:
    if len(tables[0]) == 1:
        return function(*(table[0] for table in tables))[None]
    return jax.vmap(function)(*tables)


class Program:
    """A jaxpr, whose inputs are the parameters and then other arguments, with its compiled derivatives.

    The methods take the flat vector, the other arguments, and tables with one direction a row.
    Call them through `run`, which compiles each when it is first needed.
    """

    def __init__(self, jaxpr: Jaxpr, n_parameters: int, fingerprint: Fingerprint) -> None:
        self.jaxpr, self._fingerprint = jaxpr, fingerprint
        atoms = [*(atom for eqn in jaxpr.eqns for atom in eqn.invars), *_jaxpr.outputs(jaxpr)]
        read = {atom for atom in atoms if not _jaxpr.is_literal(atom)}
        inputs = _jaxpr.inputs(jaxpr)
        self.used = [var in read for var in inputs[:n_parameters]]
        self.work = _work(jaxpr) + 1
        self.operations = frozenset(eqn.primitive.name for eqn in _jaxpr.equations(jaxpr))
        self.last_pattern: Any = None
        self._shapes = [var.aval.shape for var in inputs[:n_parameters]]
        self._ends = np.cumsum(np.multiply([math.prod(shape) for shape in self._shapes], self.used))
        self._signature = doubles(int(self._ends[-1])), list(map(_jaxpr.shape_of, inputs[n_parameters:]))
        self._jvp = _jvp_in_reverse if "custom_vjp_call" in self.operations else _jvp
        self._kernels: dict[tuple[Any, ...], Kernel] = {}

    def kernel(self, method: str, *tables: tuple[int, ...], **static: Any) -> Kernel:
        key = (method, *tables, *static.values())
        if key not in self._kernels:
            arguments = (*self._signature, *(doubles(*shape) for shape in tables))
            optimise = self.work * (tables[0][0] if tables else 1) > _WORTH_OPTIMISING
            function = partial(getattr(self, method), **static)
            identity = identify(self._fingerprint, method, static)
            self._kernels.setdefault(key, Kernel(function, arguments, int(optimise), identity))
        return self._kernels[key]

    def run(
        self, method: str, flat: np.ndarray, arguments: list[Any], *tables: np.ndarray, **static: Any
    ) -> Any:
        results = self.kernel(method, *(table.shape for table in tables), **static)(flat, arguments, *tables)
        return tuple(map(np.asarray, results)) if isinstance(results, tuple) else np.asarray(results)

    def parameters(self, flat: Any) -> list[Any]:
        return [
            flat[end - math.prod(shape) : end].reshape(shape) if use else np.zeros(shape)
            for shape, use, end in zip(self._shapes, self.used, self._ends, strict=True)
        ]

    def _outputs(self, parameters: list[Any], arguments: list[Any]) -> Any:
        outputs = _jaxpr.evaluate(self.jaxpr, *parameters, *arguments)
        return jnp.concatenate([jnp.ravel(part).astype(float) for part in outputs])

    def vector(self, flat: Any, arguments: list[Any]) -> Any:
        """All outputs, end to end."""
        return self._outputs(self.parameters(flat), arguments)

    def jvps(self, flat: Any, arguments: list[Any], directions: Any) -> Any:
        return _map_rows(partial(self._jvp, partial(self.vector, arguments=arguments), flat), directions)

    def gradients(self, flat: Any, arguments: list[Any], weights: Any) -> Any:
        pull_back = jax.vjp(partial(self.vector, arguments=arguments), flat)[1]
        return _map_rows(lambda row: pull_back(row)[0], weights)

    def second_derivatives(self, flat: Any, arguments: list[Any], firsts: Any, seconds: Any) -> Any:
        """Each output's second derivative along a pair of directions, summed over the pairs."""

        def along(first: Any, second: Any) -> Any:
            return self._jvp(lambda at: self.jvps(at, arguments, first[None])[0], flat, second)

        return _map_rows(along, firsts, seconds).sum(axis=0)

    # The rest is for a function with one output.

    def value_and_gradient(self, flat: Any, arguments: list[Any]) -> Any:
        return jax.value_and_grad(lambda at: self.vector(at, arguments).reshape(()))(flat)

    def _moving(self, at: Any, held: list[Any], by: tuple[bool, ...]) -> list[Any]:
        """Holding the others matters: a direction of zeros would still go through, say, a Cholesky factor."""
        return [new if moves else old for new, old, moves in zip(self.parameters(at), held, by, strict=True)]

    def hessian_times(self, flat: Any, arguments: list[Any], directions: Any, *, by: tuple[bool, ...]) -> Any:
        """By the parameters that `by` marks."""
        held = self.parameters(flat)
        gradient = jax.grad(lambda at: self._outputs(self._moving(at, held, by), arguments).reshape(()))
        return _map_rows(partial(self._jvp, gradient, flat), directions)

    def hessian_gradient(
        self, flat: Any, arguments: list[Any], directions: Any, weights: Any, *, by: tuple[bool, ...]
    ) -> Any:
        """The gradient of the sum of `weights` times `hessian_times`. Forward twice compiles fastest."""
        held = self.parameters(flat)

        def gradient(at: Any) -> Any:
            parts = jax.grad(lambda values: self._outputs(values, arguments).reshape(()))(
                self._moving(at, held, by)
            )
            return jnp.concatenate([part.ravel() for part, use in zip(parts, self.used, strict=True) if use])

        def along(direction: Any, weight: Any) -> Any:
            return self._jvp(lambda at: self._jvp(gradient, at, direction), flat, weight)

        return _map_rows(along, directions, weights).sum(axis=0)

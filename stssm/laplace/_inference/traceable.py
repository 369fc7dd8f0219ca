"""A function of the engine's, which runs in NumPy, as one that JAX can trace and differentiate once."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from stssm._base.errors import InputError


def traceable(value_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> Callable[[Any], Any]:
    def on_host(at: Any) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = value_and_gradient(np.asarray(at))
        return np.asarray(value, float), np.asarray(gradient, float)

    @jax.custom_jvp
    def both(at: Any) -> Any:
        shapes = jax.ShapeDtypeStruct((), float), jax.ShapeDtypeStruct(at.shape, float)
        return jax.pure_callback(on_host, shapes, at, vmap_method="sequential")

    @both.defjvp
    def refuse(primals: Any, tangents: Any) -> Any:
        raise InputError(
            "JAX can take only first derivatives of the marginal likelihood. For its Hessian, take "
            "differences of the gradient, or invert the `covariance` of a fit."
        )

    @jax.custom_jvp
    def value(at: Any) -> Any:
        return both(at)[0]

    @value.defjvp
    def slope(primals: Any, tangents: Any) -> Any:
        found, gradient = both(*primals)
        return found, gradient @ tangents[0]

    return value

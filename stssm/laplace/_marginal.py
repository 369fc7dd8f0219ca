"""The marginal objective on its own, for other optimisers and samplers."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stssm._base.errors import FitError, InputError
from stssm.laplace._inference.diagnosis import first_point
from stssm.laplace._inference.traceable import traceable
from stssm.laplace._model import Prior, make_model
from stssm.laplace._search.joint import numerics
from stssm.laplace._search.point import Point, evaluate


class Marginal:
    """The negative log marginal likelihood as a function of the vector of free fixed effects.

    The arguments are those of `fit`. `start` is that vector at the starting values, and `names` labels
    its elements. Each call searches for the mode from the one before. Where there is none the value is
    infinite, so that optimisers step back; at the starting values that is an error instead.

    `marginal(theta)` is the value as a JAX function, for `jax.grad`, `jit`, `vmap` and samplers.
    """

    def __init__(
        self,
        nll: Any,
        parameters: Mapping[str, Any],
        random: Iterable[str] | None = (),
        *,
        data: Any = None,
        fixed: Mapping[str, Any] | Iterable[str] | None = (),
        shared: Mapping[str, Any] | None = None,
        priors: Mapping[str, Prior] | None = None,
        reml: Iterable[str] | bool = False,
        backend: str = "auto",
    ) -> None:
        model = make_model(
            nll,
            parameters,
            random,
            data=data,
            fixed=fixed,
            shared=shared,
            priors=priors,
            reml=reml,
            backend=backend,
        )
        layout = model.layout
        self.start = layout.start[layout.free].copy()
        self.names = layout.free_labels()
        self._last = first_point(model.joint(), layout.start)
        self._traceable = traceable(self.value_and_gradient)

    def __call__(self, theta: Any) -> jax.Array:
        return self._traceable(self._checked(jnp.asarray(theta, dtype=float)))

    def _checked(self, theta: Any) -> Any:
        if theta.shape != self.start.shape:
            raise InputError(
                f"Expected a vector of {len(self.start)} fixed effects, not shape {theta.shape}."
            )
        return theta

    def _point(self, theta: Any) -> Point:
        theta, last = self._checked(np.array(theta, dtype=float)), self._last
        if not np.array_equal(theta, last.theta):
            try:
                self._last = last.step_to(theta)
            except FitError:  # the last mode may have been a wild one
                x = last.layout.start.copy()
                x[last.layout.free] = theta
                self._last = evaluate(last.joint, x)
        return self._last

    def value(self, theta: Any) -> Any:
        if isinstance(theta, jax.core.Tracer):
            return self(theta)
        with numerics(), contextlib.suppress(FitError):
            return float(self._point(theta).value)
        return np.inf

    def gradient(self, theta: Any) -> np.ndarray:
        return self.value_and_gradient(theta)[1]

    def value_and_gradient(self, theta: Any) -> tuple[float, np.ndarray]:
        with numerics(), contextlib.suppress(FitError):
            point = self._point(theta)
            return float(point.value), point.gradient.copy()
        return np.inf, np.full(len(self.start), np.nan)

    def parameters(self, theta: Any) -> dict[str, np.ndarray]:
        """All parameters by name, with the random effects at their mode."""
        with numerics():
            point = self._point(theta)
        return point.layout.unpack(point.x)

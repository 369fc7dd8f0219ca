"""The marginal objective on its own, for other optimisers and samplers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stssm._errors import FitError, InputError
from stssm.laplace._joint import Joint, numerics
from stssm.laplace._layout import make_layout
from stssm.laplace._plain import Plain
from stssm.laplace._point import Point, evaluate
from stssm.laplace._protocol import Term


def as_terms(nll: Any, data: Any = None) -> list[Term]:
    parts = list(nll) if isinstance(nll, list | tuple) else [nll]
    if not parts or not all(hasattr(part, "bind") or callable(part) for part in parts):
        raise InputError("`nll` must be a function of the parameters, a term, or a list of those.")
    return [part if hasattr(part, "bind") else Plain(part, data) for part in parts]


class Marginal:
    """The negative log marginal likelihood as a function of the vector of free fixed effects.

    `start` is that vector at the starting values, and `names` labels its elements. Each call searches
    for the mode from the one before. Where there is none the value is infinite, so that optimisers
    step back; at the starting values that is an error instead.
    """

    def __init__(
        self,
        nll: Any,
        parameters: Mapping[str, Any],
        random: Iterable[str] = (),
        *,
        data: Any = None,
        fixed: Mapping[str, Any] | Iterable[str] = (),
        shared: Mapping[str, Any] | None = None,
        backend: str = "auto",
    ) -> None:
        layout = make_layout(parameters, random, fixed, shared)
        self.start = layout.start[layout.free].copy()
        self.names = layout.free_labels()
        with numerics():
            self._last = evaluate(Joint(as_terms(nll, data), layout, backend), layout.start)

    def _point(self, theta: Any) -> Point | None:
        theta = np.asarray(theta, dtype=float)
        if theta.shape != self.start.shape:
            raise InputError(
                f"Expected a vector of {len(self.start)} fixed effects, not shape {theta.shape}."
            )
        if not np.array_equal(theta, self._last.theta):
            try:
                self._last = self._last.step_to(theta)
            except FitError:
                return None
        return self._last

    def value(self, theta: Any) -> float:
        with numerics():
            point = self._point(theta)
        return np.inf if point is None else float(point.value)

    def gradient(self, theta: Any) -> np.ndarray:
        with numerics():
            point = self._point(theta)
            return np.full(len(self.start), np.nan) if point is None else point.gradient.copy()

    def value_and_gradient(self, theta: Any) -> tuple[float, np.ndarray]:
        value = self.value(theta)
        return value, self.gradient(theta) if np.isfinite(value) else np.full(len(self.start), np.nan)

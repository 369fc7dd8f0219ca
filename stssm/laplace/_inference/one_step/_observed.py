"""A fitted model with one array of its data turned into a parameter."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm._base.errors import InputError
from stssm.laplace._layout import Layout
from stssm.laplace._model import Model, as_terms
from stssm.laplace._plain import Plain
from stssm.laplace._plain._trace import trace
from stssm.laplace._search.point import Point

OBSERVATIONS = "the observations"


def _find(data: Any, name: str | None) -> Any:
    if data is None:
        raise InputError("Residuals need the observations in `data`. Write nll(parameters, data).")
    names = list(getattr(data, "_fields", None) or (data.keys() if hasattr(data, "keys") else ()))
    if name in names:
        return getattr(data, str(name)) if isinstance(data, tuple) else data[name]
    if name is None and (getattr(data, "ndim", 0) == 1 or not names):
        return data
    listed = f"Name one of: {', '.join(map(str, names))}." if names else "Make `data` a dict of arrays."
    raise InputError(f"`data` has no array {name!r}. {listed}")


def _replaced(data: Any, name: str | None, values: Any) -> Any:
    if name is None:
        return values
    if hasattr(data, "_replace"):
        return data._replace(**{name: values})
    columns = {key: data[key] for key in data} | {name: values}
    return columns if isinstance(data, Mapping) else type(data)(columns)


def is_affine(gradient: Callable[[np.ndarray], np.ndarray], x: np.ndarray, step: np.ndarray) -> bool:
    """Whether a gradient changes evenly along a line, as that of a Gaussian density does."""
    with np.errstate(all="ignore"):
        gradients = np.array([gradient(x + length * step) for length in (-1, 0, 1, 2)])
        size = np.abs(gradients).max(axis=0)
        limit = 1e-8 * (size + size.sum() / max(size.size, 1))
        return bool((np.abs(np.diff(gradients, 2, axis=0)) <= limit).all())


class Observed:
    """`function` is the sum of the terms that read the data, and `others` are the rest, as they were fitted.

    `values` are the observations in their order. One of them stands in for those missing, and is never read.
    """

    def __init__(self, model: Model, point: Point, name: str | None) -> None:
        self.point, self.data, self.label = point, model.data, "`data`" if name is None else f"data[{name!r}]"
        try:
            given: np.ndarray = np.ma.filled(np.ma.asarray(_find(model.data, name), dtype=float), np.nan)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(f"{self.label} is not an array of numbers, so it has no residuals.") from None
        self.shape, present = given.shape, ~np.isnan(given)
        if not present.any():
            raise InputError(f"{self.label} holds no observations, so it has no residuals.")
        self.values = np.where(present, given, given[present][0]).ravel()
        terms = as_terms(model.nll, model.data)
        reading = [t.function for t in terms if isinstance(t, Plain) and t.data is model.data]
        self.others = [
            bound
            for term, bound in zip(terms, point.joint.terms, strict=False)
            if getattr(term, "data", None) is not model.data
        ]

        def function(parameters: dict[str, Any], data: Any) -> Any:
            parameters = type(parameters)(parameters)
            y = parameters.pop(OBSERVATIONS).reshape(given.shape)
            y = y if present.all() else jnp.where(present, y, given)
            return sum(jnp.sum(part(parameters, _replaced(data, name, y))) for part in reading)

        self.function = function
        self.layout = self.extended({OBSERVATIONS: self.values}, {})
        try:
            self.traced = trace(function, model.data, self.layout, "the likelihood")
        except InputError as error:
            raise InputError(
                f"Residuals need the likelihood at other values of {self.label}, which therefore cannot "
                f"serve as an index, a mask or an argument of NumPy. Use jnp.where. ({error})"
            ) from error
        if not self.traced.program.used[-1]:
            raise InputError(f"The likelihood does not use {self.label}, so it has no residuals.")

    def extended(self, random: dict[str, np.ndarray], constant: dict[str, np.ndarray]) -> Layout:
        """The fit's layout with more vectors: after its random effects, and at the end."""
        layout, x = self.point.layout, self.point.x
        first, added = layout.n_random, sum(map(len, random.values()))
        index = {name: np.asarray(at + added * (at >= first)) for name, at in layout.index.items()}
        for start, vectors in ((len(x) + added, constant), (first, random)):
            for name, vector in vectors.items():
                index[name] = start + np.arange(len(vector))
                start += len(vector)
        start_values = np.concatenate([x[:first], *random.values(), x[first:], *constant.values()])
        return Layout(index, start_values, first + added, 0)

    def wander(self) -> np.ndarray:
        """A change of the random effects that is as large as their uncertainty, over the fit's x."""
        point, step = self.point, np.zeros(self.point.layout.size)
        normal = np.random.default_rng(0).normal(size=point.layout.n_random)
        step[: len(normal)] = point.factor.colour(normal)
        return step

    def others_are_gaussian(self) -> bool:
        def gradient(x: np.ndarray) -> np.ndarray:
            return sum((term.value_and_gradient(x)[1] for term in self.others), 0 * x)[:count]

        count = self.point.layout.n_random
        return is_affine(gradient, self.point.x, self.wander())

    def is_gaussian(self) -> bool:
        """Whether the observations and random effects are jointly normal."""
        traced, layout, count = self.traced, self.layout, self.point.layout.n_random
        positions = traced.positions

        def gradient(x: np.ndarray) -> np.ndarray:
            by_flat = traced.program.run("value_and_gradient", x[positions], traced.arguments)[1]
            return by_flat[positions < layout.n_random]

        noise = np.random.default_rng(0).normal(0, self.values.std() or 1.0, len(self.values))
        step, of_y = (np.insert(scale * self.wander(), count, noise) for scale in (1, 0))
        by_y = gradient(layout.start + of_y) - gradient(layout.start + 2 * of_y)
        curves = np.any(by_y[-len(noise) :] != 0)  # a density that refuses all these values is flat
        return bool(curves) and is_affine(gradient, layout.start, step) and self.others_are_gaussian()

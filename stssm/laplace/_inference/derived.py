"""Functions of the parameters, with delta-method errors and the epsilon correction.

With W = H^-1, the mean of a quantity h over the random effects, under the same Laplace approximation as the
fit, is h + 1/2 tr(W h'') + h' (mean less mode). Thorson and Kristensen (2016) call that the epsilon method.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stssm._base.errors import InputError
from stssm._base.threads import numerics
from stssm.laplace._cholesky import analyse
from stssm.laplace._layout import Layout
from stssm.laplace._model import data_for
from stssm.laplace._plain import Quantities
from stssm.laplace._search.point import Point
from stssm.laplace._search.posterior import Estimate

# Up to this many solves cost less than finding a pattern and factoring the Hessian again on it.
_FEW_SOLVES = 128


def _inverse_at(point: Point, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Elements of W, which may lie outside the pattern of H: that is widened by zeros to hold them."""
    if not len(rows):
        return np.zeros(0)
    terms = point.joint.terms
    analysis = analyse(
        point.layout.n_random,
        np.concatenate([rows, *(term.rows for term in terms)]),
        np.concatenate([columns, *(term.columns for term in terms)]),
    )
    factor = analysis.factor([np.zeros(len(rows)), *point.expansion.entries()])
    return factor.selected_inverse(overwrite=True)[0][: len(rows)]


class _Moments:
    """The values, variances and means of all outputs of one function, end to end."""

    def __init__(self, quantities: Quantities, point: Point, covariance: np.ndarray) -> None:
        self._quantities, self._point, self._posterior = (
            quantities,
            point,
            Estimate(point, covariance).posterior,
        )
        self.values = quantities.values()

    def _by_colour(self, squared: bool, n_solves: int) -> Any:
        colouring = self._quantities.colouring(squared, n_solves / 4) if n_solves > _FEW_SOLVES else None
        if colouring is None:
            return None
        entries = _inverse_at(self._point, colouring.rows, colouring.columns)
        return self._quantities.pairs_by_colour(colouring, entries)

    @cached_property
    def _by_theta(self) -> np.ndarray:
        return self._quantities.slopes(self._posterior.fixed_root.T).T

    @cached_property
    def variances(self) -> np.ndarray:
        quantities = self._quantities
        with numerics():
            variances = self._posterior.fixed_covariance(self._by_theta, diagonal=True)
            if not len(quantities.random_effects) or not quantities.size:
                return variances
            if pairs := self._by_colour(True, quantities.size):
                return variances + quantities.gradient_norms(pairs)
            chunks = map(self._posterior.whitened, quantities.gradients(np.arange(quantities.size)))
            return variances + np.concatenate([np.square(chunk).sum(axis=0) for chunk in chunks])

    def covariance(self, outputs: np.ndarray) -> np.ndarray:
        with numerics():
            white = np.hstack(
                [self._posterior.whitened(chunk) for chunk in self._quantities.gradients(outputs)]
            )
            return white.T @ white + self._posterior.fixed_covariance(self._by_theta[outputs])

    @cached_property
    def means(self) -> np.ndarray:
        quantities, point = self._quantities, self._point
        if not len(quantities.random_effects):
            return self.values
        with numerics():
            pairs = self._by_colour(False, len(quantities.random_effects))
            traces = quantities.curvature_traces(pairs or quantities.pairs_by_column(point.factor.solve))
            return self.values + traces / 2 + quantities.slopes(point.mean_shift[None])[0]


class Derived:
    """A function of the parameters at the fit. All but `estimate` are computed when first asked for."""

    def __init__(self, moments: _Moments, outputs: np.ndarray) -> None:
        self._moments, self._outputs = moments, outputs
        self.estimate = moments.values[outputs]

    @property
    def se(self) -> np.ndarray:
        """By the delta method, with the uncertainty of fixed and random effects."""
        return np.sqrt(np.maximum(self._moments.variances[self._outputs], 0.0))

    @property
    def corrected(self) -> np.ndarray:
        """The mean over the random effects given the data, by the epsilon method."""
        return self._moments.means[self._outputs]

    @property
    def covariance(self) -> np.ndarray:
        """Among the flattened elements."""
        return self._moments.covariance(self._outputs.ravel())

    def __repr__(self) -> str:
        return f"Derived(estimate={self.estimate}, se={self.se})"


def _quantities(function: Callable[..., Any], data: Any, layout: Layout, x: np.ndarray) -> Quantities:
    if not callable(function):
        raise InputError(f"A derived quantity must be a function of the parameters, not {function!r}.")
    quantities = Quantities(function, data_for(function, data), layout, x)
    leaves = jax.tree.leaves(quantities.shapes)
    if not leaves or any(jnp.issubdtype(leaf.dtype, jnp.complexfloating) for leaf in leaves):
        raise InputError("The function for a derived quantity must return a real array, or a dict of them.")
    return quantities


def check_derived(derived: Any, data: Any, layout: Layout) -> None:
    """Raise now what would otherwise be raised after the fit."""
    if isinstance(derived, Mapping):
        for function in derived.values():
            _quantities(function, data, layout, layout.start)
    elif not isinstance(_quantities(derived, data, layout, layout.start).shapes, Mapping):
        raise InputError('`derived` must name its quantities. Return a dict, such as {"total": ...}.')


def one_of(derived: Any, name: str, data: Any) -> Callable[..., Any]:
    """The function for one of the quantities that `fit` was asked for."""
    if isinstance(derived, Mapping):
        return derived[name]
    if data_for(derived, data) is None:
        return lambda parameters: derived(parameters)[name]
    return lambda parameters, data: derived(parameters, data)[name]


def derive(derived: Any, data: Any, point: Point, covariance: np.ndarray) -> Any:
    """A `Derived` in place of each array that a function returns, or each function of a dict."""
    if isinstance(derived, Mapping):
        return {name: derive(function, data, point, covariance) for name, function in derived.items()}
    quantities = _quantities(derived, data, point.layout, point.x)
    moments = _Moments(quantities, point, covariance)
    leaves, structure = jax.tree.flatten(quantities.shapes)
    outputs = np.split(np.arange(quantities.size), np.cumsum([leaf.size for leaf in leaves])[:-1])
    return jax.tree.unflatten(
        structure,
        [Derived(moments, part.reshape(leaf.shape)) for part, leaf in zip(outputs, leaves, strict=True)],
    )

"""The Laplace approximation at one value of the fixed effects, and its derivatives.

L(theta) = f(u, theta) + 1/2 log det H - n/2 log(2 pi),   u = argmin f,   H = d2f/du2
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from stssm._base.errors import FitError
from stssm.laplace._plain import AnyPlain
from stssm.laplace._search.inner import TIGHT, Trial, find_mode
from stssm.laplace._search.joint import Joint, JointExpansion

_LONG_STEP = 1e-6


class Point:
    """The fixed effects with the mode at them. Derivatives are computed when first asked for."""

    def __init__(self, expansion: JointExpansion, factor: Any, tolerance: float = TIGHT) -> None:
        self.expansion, self.tolerance = expansion, tolerance
        self.__dict__["factor"] = factor
        self.joint, self.layout, self.x = expansion.joint, expansion.joint.layout, expansion.x
        self.theta = self.x[self.layout.free]
        self.value = expansion.value + (factor.logdet - self.layout.n_random * np.log(2 * np.pi)) / 2

    @cached_property
    def factor(self) -> Any:
        return self.expansion.factor()

    @cached_property
    def _exact_factor(self) -> Any:
        return self.expansion.exact_factor()

    @property
    def mode_factor(self) -> Any:
        """The factor by which the mode moves."""
        return self._exact_factor or self.factor

    def release_factor(self) -> None:
        """Free the factor's memory. It is computed again if needed."""
        if self.layout.n_random:
            self.__dict__.pop("factor", None)
            self.__dict__.pop("_exact_factor", None)

    @cached_property
    def inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """H^-1 at the terms' entries, and its diagonal. It is large, and is dropped on a step away."""
        return self.factor.selected_inverse(threads=self.expansion.threads)

    @cached_property
    def _from_inverse(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.layout.n_random:
            return np.zeros(self.layout.size), np.zeros(0)
        return self.expansion.logdet_gradient(self.inverse[0]), self.inverse[1]

    @property
    def logdet_gradient(self) -> np.ndarray:
        """The gradient by x of half of log det H."""
        return self._from_inverse[0]

    @property
    def conditional_variance(self) -> np.ndarray:
        """The diagonal of H^-1."""
        return self._from_inverse[1]

    @cached_property
    def mean_shift(self) -> np.ndarray:
        """The random effects' mean less their mode, to first order, as a vector over x."""
        shift, n_random = np.zeros(self.layout.size), self.layout.n_random
        shift[:n_random] = -self.mode_factor.solve(self.logdet_gradient[:n_random])
        return shift

    def mean_of_exp(self, positions: np.ndarray) -> np.ndarray:
        """The epsilon method's mean of exp(x) at `positions`. It is linear, so it adds up to totals."""
        excess = self.mean_shift.copy()
        excess[: self.layout.n_random] += self.conditional_variance / 2
        return np.exp(self.x[positions]) * (1 + excess[positions])

    @property
    def value_at_mode(self) -> float:
        """`value`, less the first-order error that an unfinished inner search leaves in log det H."""
        return self.value + float(self.mean_shift @ self.expansion.gradient)

    @cached_property
    def _response(self) -> tuple[np.ndarray, np.ndarray | None]:
        """`directions`, and with random effects D' (second derivative of f) D, which comes free."""
        layout = self.layout
        directions = np.zeros((layout.size, layout.n_free))
        directions[layout.free] = np.eye(layout.n_free)
        if not (layout.n_random and layout.n_free):
            return directions, None
        mixed = self.expansion.times(directions)
        directions[: layout.n_random] = -self.mode_factor.solve(mixed[: layout.n_random])
        return directions, directions.T @ mixed

    @property
    def directions(self) -> np.ndarray:
        """dx/dtheta with the random effects following their mode, of shape (x, free)."""
        return self._response[0]

    @cached_property
    def gradient(self) -> np.ndarray:
        stop = self.layout.free.stop
        return (self.expansion.gradient + self.logdet_gradient)[:stop] @ self.directions[:stop]

    @cached_property
    def information(self) -> np.ndarray:
        """An approximation to the Hessian of L that needs no further factorisation."""
        matrix = self._response[1]
        if matrix is None or not all(isinstance(term, AnyPlain) for term in self.joint.terms):
            matrix = self.expansion.information(self.directions)
        return (matrix + matrix.T) / 2

    @cached_property
    def sparse_inverse(self) -> sparse.csr_array:
        """H^-1 on the pattern of H, with an exact 0 stored as the smallest number to tell it from a gap."""
        n_random, terms = self.layout.n_random, self.joint.terms
        inverse, diagonal = self.inverse
        rows, columns = (np.concatenate([getattr(t, side) for t in terms]) for side in ("rows", "columns"))
        kept = (rows >= 0) & (columns >= 0) & (rows != columns)
        places = (np.maximum(rows, columns)[kept], np.minimum(rows, columns)[kept])
        # Repeated entries hold one value, so their mean is that value.
        both = sparse.csr_array((inverse[kept] + 1j, places), shape=(n_random, n_random))
        both.data = both.data.real / both.data.imag
        both.data[both.data == 0] = np.finfo(float).tiny
        return sparse.csr_array(both + both.T + sparse.diags_array(diagonal))

    def step_to(self, theta: np.ndarray, tolerance: float = TIGHT) -> "Point":
        """The point at `theta`, searched for from the mode that this one predicts."""
        held = self.x.copy()
        held[self.layout.free] = theta
        if not self.layout.n_random:
            return evaluate(self.joint, held)
        self.__dict__.pop("inverse", None)
        predicted = self.x + self.directions @ (theta - self.theta)
        predicted[self.layout.free] = theta
        start = Trial.at(self.joint, predicted)
        # Only after a long step, which is searched loosely, may the old mode be the better start.
        if tolerance > _LONG_STEP or not start.is_finite:
            unmoved = Trial.at(self.joint, held)
            if not (start.is_finite and start.value < unmoved.value):
                start = unmoved
        return _search_from(self.joint, start, self.mode_factor, tolerance)


def evaluate(joint: Joint, x: np.ndarray, factor: Any = None, tolerance: float = TIGHT) -> Point:
    """The point at the fixed effects in `x`. Raises `FitError` where there is none."""
    return _search_from(joint, Trial.at(joint, x), factor, tolerance)


def _search_from(joint: Joint, start: Trial, factor: Any, tolerance: float) -> Point:
    if not start.is_finite:
        faults = joint.non_finite_terms(start.x) or ["the sum of the terms overflows"]
        raise FitError(
            f"The likelihood cannot be evaluated at these parameter values: {'; '.join(faults)}. "
            "Check the data for missing values, and start where every logarithm and exponential is finite."
        )
    if not joint.layout.n_random:
        expansion = joint.expand(start.x)
        return Point(expansion, joint.analysis.factor([np.zeros(len(term.rows)) for term in joint.terms]))
    return Point(*find_mode(joint, start, factor, tolerance), tolerance)

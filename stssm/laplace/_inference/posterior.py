"""Errors of derived quantities: J H^-1 J' for the random effects, plus the delta method for the fixed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from stssm._base.linearised import Linearised

if TYPE_CHECKING:
    from stssm.laplace._search.optimise import Estimate

_ELEMENTS_AT_ONCE = 1_500_000


def square_root(covariance: np.ndarray) -> np.ndarray:
    """R with R R' = covariance, which may be singular and mix very different scales."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


class Posterior:
    """The normal approximation at an optimum. Where its standard errors are withheld, variances are NaN."""

    def __init__(self, optimum: Estimate) -> None:
        self._point, self._random = optimum.point, optimum.point.layout.n_random
        self.has_errors = bool(np.isfinite(optimum.covariance).all())
        self._covariance = optimum.covariance if self.has_errors else np.zeros_like(optimum.covariance)
        self._fixed_root = self._point.directions @ square_root(self._covariance)  # (x, free)

    def standardised(self, quantities: Mapping[str, Linearised]) -> dict[str, Linearised]:
        """The same quantities, whose first axis is the year, as functions of independent standard normals.

        Covariances within a year are kept and those between years dropped, so the Jacobians are small.
        """
        if not self.has_errors:
            return {
                name: Linearised(q.value, np.full((q.value.size, 1), np.nan))
                for name, q in quantities.items()
            }
        years = len(next(iter(quantities.values())).value)
        ends = np.cumsum([quantity.value.size for quantity in quantities.values()])
        rows = np.hstack([part.reshape(years, -1) for part in np.split(np.arange(ends[-1]), ends[:-1])])
        jacobian = sparse.vstack([quantity.jacobian for quantity in quantities.values()], "csr")
        batch = max(_ELEMENTS_AT_ONCE // (rows.shape[1] * jacobian.shape[1]), 1)
        roots = [
            square_root(covariance)
            for start in range(0, years, batch)
            for covariance in self._covariances(jacobian, rows[start : start + batch])
        ]
        root = sparse.csr_array(sparse.block_diag([sparse.coo_array(root) for root in roots], "csr"))[
            np.argsort(rows.ravel())
        ]
        return {
            name: Linearised(quantity.value, root[end - quantity.value.size : end])
            for (name, quantity), end in zip(quantities.items(), ends, strict=True)
        }

    def _covariances(self, jacobian: Any, rows: np.ndarray) -> list[np.ndarray]:
        chosen = jacobian[rows.ravel()]
        by_random = chosen[:, : self._random]
        fixed = (chosen @ self._fixed_root).reshape(*rows.shape, -1)
        covariances = list(fixed @ fixed.transpose(0, 2, 1))
        solved = np.flatnonzero(np.diff(by_random.indptr))
        if len(solved):
            white = self._point.factor.whiten(by_random[solved].T.toarray())
            year, place = np.divmod(solved, rows.shape[1])
            for index, covariance in enumerate(covariances):
                columns = white[:, slice(*np.searchsorted(year, [index, index + 1]))]
                covariance[np.ix_(place[year == index], place[year == index])] += columns.T @ columns
        return covariances

    def variance(self, quantity: Linearised) -> np.ndarray:
        """The variance of each element: quick for very many, if each involves only neighbouring effects."""
        return self.known_variance(quantity) if self.has_errors else np.full(quantity.value.shape, np.nan)

    def known_variance(self, quantity: Linearised) -> np.ndarray:
        """As `variance`, but leaving out the fixed effects' share where their errors are withheld."""
        jacobian, point = quantity.jacobian, self._point
        if np.diff(jacobian[:, : self._random].indptr).max(initial=0) < 2:
            variance = jacobian.multiply(jacobian)[:, : self._random] @ point.conditional_variance
            variance += self._delta_variance(jacobian)
        else:
            batch = max(int(_ELEMENTS_AT_ONCE / (jacobian.nnz / jacobian.shape[0]) ** 2), 1)
            pieces = (jacobian[start : start + batch] for start in range(0, jacobian.shape[0], batch))
            variance = np.concatenate([point.local_variance(piece, self._covariance) for piece in pieces])
        return np.maximum(variance, 0).reshape(quantity.value.shape)

    def fixed_variance(self, quantity: Linearised) -> np.ndarray:
        """The flattened variances of a function of the fixed effects alone."""
        return self._delta_variance(quantity.jacobian) + (0.0 if self.has_errors else np.nan)

    def _delta_variance(self, jacobian: Any) -> np.ndarray:
        return np.square(jacobian @ self._fixed_root).sum(axis=1)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A draw of the random effects given the data, less their mode, as a vector over x."""
        point, change = self._point, np.zeros(self._point.layout.size)
        # The shift from mode to mean is of first order, and absurd where H is nearly singular.
        limit = np.sqrt(point.conditional_variance)
        change[: self._random] = np.clip(point.mean_shift[: self._random], -limit, limit)
        change[: self._random] += point.factor.colour(rng.standard_normal(self._random))
        return change

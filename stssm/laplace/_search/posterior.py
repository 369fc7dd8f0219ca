"""The delta method. A quantity with the Jacobian J has the covariance J W J' + (J D) cov(theta) (J D)'.

W = H^-1 is that of the random effects given the fixed ones, and D = dx/dtheta.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from stssm._base.linearised import Linearised
from stssm._base.progress import working_on
from stssm.laplace._search.point import Point

_ELEMENTS_AT_ONCE = 1_500_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point and the covariance of its fixed effects: NaN when withheld, 0 for those taken as known."""

    point: Point
    covariance: np.ndarray

    @cached_property
    def posterior(self) -> "Posterior":
        return Posterior(self)


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """R with R R' = covariance, which may be singular and mix very different scales."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(covariance)
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


class Posterior:
    """The normal approximation at an optimum. Where its standard errors are withheld, variances are NaN."""

    def __init__(self, estimate: Estimate) -> None:
        point, covariance = estimate.point, estimate.covariance
        self._point, self._random = point, point.layout.n_random
        self.has_errors = bool(np.isfinite(covariance).all())
        self._withheld = 0.0 if self.has_errors else np.nan
        uncertain = (np.diag(covariance) > 0) & self.has_errors
        root = _square_root(covariance[np.ix_(uncertain, uncertain)])
        self.fixed_root = point.directions[:, uncertain] @ root
        """R of shape (x, uncertain fixed effect), with R R' = D cov(theta) D'."""
        self.size = self._random + len(root)
        """How many independent standard normals x depends on."""

    def deviations(self, normal: np.ndarray) -> np.ndarray:
        """x less its estimate, (x, draw), for independent standard normals of shape (`size`, draw)."""
        change = self.fixed_root @ normal[self._random :]
        change[: self._random] += self._point.factor.colour(normal[: self._random])
        return change

    def root(self) -> np.ndarray:
        """A dense R with R R' = the covariance of x. It has no columns if errors are withheld."""
        return self.deviations(np.eye(self.size, self.size * self.has_errors))

    def whitened(self, jacobian: Any) -> np.ndarray:
        """S of shape (random effect, quantity), with S'S = J W J', for a dense or sparse J."""
        by_random = jacobian[:, : self._random].T
        return self._point.factor.whiten(by_random.toarray() if sparse.issparse(by_random) else by_random)

    def fixed_covariance(self, slopes: np.ndarray, diagonal: bool = False) -> np.ndarray:
        """The fixed effects' share of a covariance, or its diagonal, from `slopes` = J `fixed_root`."""
        return (np.square(slopes).sum(axis=1) if diagonal else slopes @ slopes.T) + self._withheld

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
            sparse.coo_array(_square_root(covariance))
            for start in range(0, years, batch)
            for covariance in self._covariances(jacobian, rows[start : start + batch])
        ]
        root = sparse.csr_array(sparse.block_diag(roots, "csr"))[np.argsort(rows.ravel())]
        return {
            name: Linearised(quantity.value, root[end - quantity.value.size : end])
            for (name, quantity), end in zip(quantities.items(), ends, strict=True)
        }

    def _covariances(self, jacobian: Any, rows: np.ndarray) -> list[np.ndarray]:
        working_on("standard errors of the results")
        chosen = jacobian[rows.ravel()]
        fixed = (chosen @ self.fixed_root).reshape(*rows.shape, -1)
        covariances = list(fixed @ fixed.transpose(0, 2, 1))
        solved = np.flatnonzero(np.diff(chosen[:, : self._random].indptr))
        if len(solved):
            white = self.whitened(chosen[solved])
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
        jacobian = quantity.jacobian
        if np.diff(jacobian[:, : self._random].indptr).max(initial=0) < 2:
            variance = jacobian.multiply(jacobian)[:, : self._random] @ self._point.conditional_variance
            variance += np.square(jacobian @ self.fixed_root).sum(axis=1)
        else:
            batch = max(int(_ELEMENTS_AT_ONCE / (jacobian.nnz / jacobian.shape[0]) ** 2), 1)
            pieces = (jacobian[start : start + batch] for start in range(0, jacobian.shape[0], batch))
            variance = np.concatenate([self._local_variance(piece) for piece in pieces])
        return np.maximum(variance, 0).reshape(quantity.value.shape)

    def _local_variance(self, jacobian: Any) -> np.ndarray:
        """Variances that need solves only for the rows whose random effects are not all neighbours in H."""
        random = jacobian[:, : self._random]
        random.sum_duplicates()
        row = np.repeat(np.arange(random.shape[0]), np.diff(random.indptr))
        in_row = sparse.csr_array((np.ones(len(row)), (np.arange(len(row)), row)))
        first, second = (in_row @ in_row.T).nonzero()
        between = self._point.sparse_inverse[random.indices[first], random.indices[second]]
        products = random.data[first] * between * random.data[second]
        variance = np.bincount(row[first], products, random.shape[0]).astype(float)
        beyond, batch = np.unique(row[first][between == 0]), max(_ELEMENTS_AT_ONCE // jacobian.shape[1], 64)
        for rows in np.split(beyond, range(batch, len(beyond), batch)):
            variance[rows] = np.square(self.whitened(jacobian[rows])).sum(axis=0)
        return variance + np.square(jacobian @ self.fixed_root).sum(axis=1)

    def fixed_variance(self, quantity: Linearised) -> np.ndarray:
        """The flattened variances of a function of the fixed effects alone."""
        return self.fixed_covariance(quantity.jacobian @ self.fixed_root, diagonal=True)

    def covariance(self, positions: np.ndarray) -> np.ndarray:
        """The dense covariance of these elements of x. It needs no solves if they are neighbours in H."""
        random = np.flatnonzero(positions < self._random)
        block = self._point.sparse_inverse[positions[random]][:, positions[random]].toarray()
        if not block.all():
            white = self.whitened(sparse.eye_array(self._random, format="csr")[positions[random]])
            block = white.T @ white
        covariance = self.fixed_covariance(self.fixed_root[positions])
        covariance[np.ix_(random, random)] += block
        return covariance

    @cached_property
    def _mean_shift(self) -> np.ndarray:
        """The shift from mode to mean, within one sd: it is of first order, and absurd near a singular H."""
        limit = np.pad(np.sqrt(self._point.conditional_variance), (0, len(self._point.x) - self._random))
        return np.clip(self._point.mean_shift, -limit, limit)

    def draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Joint draws of x around its mean, (draw, x). Fixed effects whose errors are withheld stay put."""
        return self._point.x + self._mean_shift + self.deviations(rng.standard_normal((count, self.size)).T).T

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A draw of the random effects given the data and the fixed effects, less their mode, over x."""
        normal = np.pad(rng.standard_normal(self._random), (0, self.size - self._random))
        return self._mean_shift + self.deviations(normal[:, None])[:, 0]

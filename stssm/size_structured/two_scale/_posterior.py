"""The errors of quantities that depend on sums over the whole map.

By x alone, each knot's density would depend on every knot. So Jacobians are by v = (x, the sums' logs).
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from stssm._base.linearised import Linearised
from stssm.laplace.extend import Estimate


class ExtendedPosterior:
    """What the results ask of a `Posterior`. `sums` is the Jacobian of the logs of the sums by x."""

    def __init__(self, estimate: Estimate, sums: sparse.csr_array) -> None:
        self._estimate, self._sums, self._size = estimate, sums, sums.shape[1]
        self.lift = sparse.vstack([sparse.eye_array(self._size), sums], "csr")
        """dv/dx"""

    @property
    def mean_shift(self) -> np.ndarray:
        return self.lift @ self._estimate.point.mean_shift

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.lift @ self._estimate.posterior.draw(rng)

    def standardised(self, quantities: Mapping[str, Linearised]) -> dict[str, Linearised]:
        by_x = {name: Linearised(each.value, each.jacobian @ self.lift) for name, each in quantities.items()}
        return self._estimate.posterior.standardised(by_x)

    def variance(self, quantity: Linearised) -> np.ndarray:
        return self._variance(quantity, self._estimate.posterior.variance)

    def known_variance(self, quantity: Linearised) -> np.ndarray:
        return self._variance(quantity, self._estimate.posterior.known_variance)

    def _variance(self, quantity: Linearised, by_x: Callable[[Linearised], np.ndarray]) -> np.ndarray:
        direct, on_sums = quantity.jacobian[:, : self._size], quantity.jacobian[:, self._size :]
        variance = by_x(Linearised(quantity.value, direct)).ravel()
        on_sums.eliminate_zeros()
        used = np.unique(on_sums.indices)
        if len(used) and np.isfinite(variance).any():
            with_x = self._covariance_with_x(self._sums[used])
            on_sums = on_sums[:, used]
            variance += 2 * _row_forms(direct, with_x, on_sums)
            variance += _row_forms(on_sums, self._sums[used] @ with_x, on_sums)
        return np.maximum(variance, 0).reshape(quantity.value.shape)

    def _covariance_with_x(self, sums: sparse.csr_array) -> np.ndarray:
        point, root = self._estimate.point, self._estimate.posterior.fixed_root
        covariance, random = root @ (sums @ root).T, slice(point.layout.n_random)
        covariance[random] += point.factor.solve(sums[:, random].T.toarray())
        return covariance


def _row_forms(left: sparse.csr_array, matrix: np.ndarray, right: sparse.csr_array) -> np.ndarray:
    """The diagonal of left @ matrix @ right.T, for a `right` with few entries in a row."""
    forms = np.zeros(left.shape[0])
    columns = right.tocsc()
    for column, (start, stop) in enumerate(zip(columns.indptr, columns.indptr[1:], strict=False)):
        rows = columns.indices[start:stop]
        forms[rows] += columns.data[start:stop] * (left[rows] @ matrix[:, column])
    return forms

"""Many small, independent supernodes of one shape, worked on as a stack to share Python's overhead."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from stssm._base.threads import ThreadPool
from stssm.laplace._cholesky._front import FailedPivot
from stssm.laplace._cholesky._links import Addresses
from stssm.laplace._cholesky._reader import InverseReader
from stssm.laplace._cholesky._tree import dense_flops


class Batch:
    """Has the methods of `Front`. Each supernode's [L1; L2] is stored by columns, and after them all L1^-1.

    Borders are padded to one height with the place past the end, whose rows of L2 stay zero.
    """

    def __init__(
        self, width: int, start: int, offset: int, borders: np.ndarray, addresses: Addresses
    ) -> None:
        self.width, self.offset, self.borders = width, offset, borders
        self.count, self.height = borders.shape
        self.pivots = slice(start, start + self.count * width)
        self.flops = self.count * dense_flops(width, self.height)
        self._among = addresses.among(borders)
        self._triangle = np.flatnonzero(np.tri(self.height))
        self._targets = self._among.reshape(self.count, self.height**2)[:, self._triangle].ravel()

    @staticmethod
    def length(count: int, width: int, height: int) -> int:
        return count * width * (2 * width + height)

    def _blocks(self, storage: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """L1', L2' and L1^-1, each (supernode, pivot, ...)."""
        count, width = self.count, self.width
        own = storage[self.offset : self.offset + self.length(count, width, self.height)]
        columns = own[: -count * width**2].reshape(count, width, -1)
        return (
            columns[..., :width],
            columns[..., width:],
            own[-count * width**2 :].reshape(count, width, width),
        )

    def factor(self, storage: np.ndarray, pool: ThreadPool) -> np.ndarray:
        top, below, l_inverse = self._blocks(storage)
        try:
            top[:] = np.linalg.cholesky(top.mT).mT
        except np.linalg.LinAlgError:
            raise FailedPivot(self._failed_pivot(top)) from None
        with np.errstate(all="ignore"):  # the caller finds non-finite values on the diagonal
            self.adopt(storage)
            below[:] = l_inverse @ below
            return (-below.mT @ below).reshape(self.count, self.height**2).take(self._triangle, axis=1)

    def _failed_pivot(self, top: np.ndarray) -> int:
        for index, block in enumerate(top):
            lower, failed = dpotrf(block.T, lower=True)
            finite = np.isfinite(lower.diagonal())
            if failed or not finite.all():
                return self.pivots.start + index * self.width + int(failed - 1 if failed else finite.argmin())
        return self.pivots.start  # NumPy's and SciPy's LAPACK disagree about a pivot within rounding of zero

    def pass_on(self, storage: np.ndarray, update: np.ndarray) -> None:
        np.add.at(storage, self._targets, update.ravel())

    def adopt(self, storage: np.ndarray) -> None:
        """Work out L1^-1, row by row, from a factor that is in place."""
        top, _, l_inverse = self._blocks(storage)
        for row in range(self.width):
            reciprocal = 1 / top[:, row, row]
            l_inverse[:, row, row] = reciprocal
            if row:
                product = np.einsum("nk,nkj->nj", top[:, :row, row], l_inverse[:, :row, :row])
                l_inverse[:, row, :row] = -reciprocal[:, None] * product

    def invert(self, storage: np.ndarray, reader: InverseReader, pool: ThreadPool) -> None:
        inverse = reader.inverse
        (_, below, l_inverse), (z_top, z_below, _) = self._blocks(storage), self._blocks(inverse)
        y = l_inverse.mT @ below
        z_below[:] = -y @ inverse.take(self._among)
        z_top[:] = l_inverse.mT @ l_inverse - z_below @ y.mT

    def forward(self, storage: np.ndarray, x: np.ndarray) -> np.ndarray:
        _, below, l_inverse = self._blocks(storage)
        own = x[self.pivots].reshape(self.count, self.width, -1)
        own[:] = l_inverse @ own
        return -(below.mT @ own)

    def pass_forward(self, x: np.ndarray, update: np.ndarray) -> None:
        vectors = x.shape[1]
        targets = self.borders if vectors == 1 else self.borders[..., None] * vectors + np.arange(vectors)
        np.add.at(x.ravel(), targets.ravel(), update.ravel())

    def backward(self, storage: np.ndarray, x: np.ndarray) -> None:
        _, below, l_inverse = self._blocks(storage)
        own = x[self.pivots].reshape(self.count, self.width, -1)
        own[:] = l_inverse.mT @ (own - below @ x.take(self.borders, axis=0))

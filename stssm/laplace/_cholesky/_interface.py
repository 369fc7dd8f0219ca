"""What every back end offers. H = P' L L' P is the matrix, P a permutation and L lower triangular."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike


class NotPositiveDefinite(ArithmeticError):
    """A pivot was zero, negative or not finite. `position` is its variable, in the caller's numbering."""

    def __init__(self, position: int) -> None:
        super().__init__(position)
        self.position = position

    def __str__(self) -> str:
        return f"The matrix is not positive definite: the pivot of variable {self.position} failed."


class Factor(ABC):
    """A factored matrix. Right-hand sides are (size,) or (size, vector). Threads may share one."""

    size: int
    logdet: float

    def solve(self, b: ArrayLike) -> np.ndarray:
        """H^-1 b."""
        return self._apply(self._solve, b)

    def whiten(self, b: ArrayLike) -> np.ndarray:
        """L^-1 P b, whose sum of squares is b' H^-1 b."""
        return self._apply(self._whiten, b)

    def colour(self, z: ArrayLike) -> np.ndarray:
        """P' L^-T z, which has covariance H^-1 if z is standard normal."""
        return self._apply(self._colour, z)

    @abstractmethod
    def selected_inverse(self, threads: int = 1, overwrite: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """H^-1 at every analysed entry (0 at ignored ones), and its diagonal.

        `overwrite` saves the memory of a second factor, but leaves only `logdet` usable.
        """

    def _apply(self, operation: Callable[[np.ndarray], np.ndarray], vectors: ArrayLike) -> np.ndarray:
        x = np.asarray(vectors, np.float64)
        if x.ndim not in (1, 2) or len(x) != self.size:
            raise ValueError(f"Expected an array of shape ({self.size},) or ({self.size}, m), not {x.shape}.")
        return operation(x.reshape(self.size, -1)).reshape(x.shape) if x.size else x.copy()

    @abstractmethod
    def _solve(self, b: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _whiten(self, b: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _colour(self, z: np.ndarray) -> np.ndarray: ...


class Analysis(ABC):
    """An ordering and a layout for one sparsity pattern. Threads may share one."""

    size: int
    entries: int
    flops: float  # of one factorisation, stored zeros included; a selected inverse takes twice as many
    factor_bytes: int
    method: str

    @property
    def description(self) -> str:
        return f"{self.method}, {self.flops / 1e9:.3g} Gflop and {self.factor_bytes / 1e6:,.1f} MB a factor"

    def factor(self, values: Sequence[ArrayLike], shift: ArrayLike | None = None, threads: int = 1) -> Factor:
        """Factor H = M + M' + diag(shift), where M sums the concatenated `values` at the analysed entries.

        Solves with the factor use `threads` too.
        """
        pieces = [np.asarray(piece, np.float64).ravel() for piece in values]
        if (count := sum(map(len, pieces))) != self.entries:
            raise ValueError(f"Expected {self.entries} values, one for each analysed entry, not {count}.")
        if shift is not None:
            shift = np.broadcast_to(np.asarray(shift, np.float64), self.size)
        return self._factor(pieces, shift, threads)

    @abstractmethod
    def _factor(self, values: Sequence[np.ndarray], shift: np.ndarray | None, threads: int) -> Factor: ...

"""What the engine asks of one term of the joint negative log likelihood.

All parameters live in one vector `x = [random, free fixed, constant]`; see `Layout`.
The inner Hessian is `M + M'`, with M the sum of every term's entries. So a term lists each
off-diagonal pair once, on either side, and half of each diagonal value. Entries may repeat.
"""

from typing import Protocol

import numpy as np

from stssm.laplace._layout import Layout


class Expansion(Protocol):
    """One term's derivatives at one point. Different expansions are used from different threads.

    In a model without random effects, an expansion may also offer `hessian(directions)`: like
    `information`, but exact. If all do, the optimiser uses it in place of differences of gradients.
    For the probed Hessian it may offer `determinant_times`, a quicker product with M + M' than through
    `entries`, and `control`, a control variate.
    """

    value: float
    gradient: np.ndarray
    """By all of x."""

    def entries(self, convex: bool = False) -> np.ndarray:
        """The term's share of M, in the order of its `rows` and `columns`.

        With `convex`, a positive semi-definite stand-in if the term knows one.
        """
        ...

    def times(self, directions: np.ndarray) -> np.ndarray:
        """The second derivative by x times `directions`, both of shape (x, direction).

        Only the blocks that involve a random effect need be present.
        """
        ...

    def trace_gradient(self, inverse: np.ndarray) -> np.ndarray:
        """The gradient by x of `inverse @ entries()` with `inverse` held constant."""
        ...

    def information(self, directions: np.ndarray) -> np.ndarray:
        """The term's share of an approximate outer Hessian, of shape (free, free).

        Column j of `directions` is dx/dtheta_j with the random effects following their mode.
        `directions' (second derivative) directions` always serves.
        """
        ...


class BoundTerm(Protocol):
    """A term whose parameters have been given their places in x."""

    name: str
    rows: np.ndarray
    columns: np.ndarray
    """Positions among the random effects (int32). An entry with -1 in either is ignored."""
    scales: np.ndarray
    """Positions in x of the parameters that `information` treats as variance parameters."""

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...

    def expand(self, x: np.ndarray) -> Expansion: ...


class Term(Protocol):
    def bind(self, layout: Layout) -> BoundTerm: ...

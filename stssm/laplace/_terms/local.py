"""A term that sums a small function over the rows of a table: most observation models."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from stssm.laplace._layout import Layout, require_known
from stssm.laplace._terms.gather import Gather, Take, count_rows
from stssm.laplace._terms.rows import RowFunction, Rows


@dataclass(frozen=True, eq=False)
class Local:
    """The sum over rows of `function(values, data)`, one row's negative log likelihood.

    `inputs` maps each name in `values` to a `Take`, or to the name of a parameter that every row sees
    whole. The function's `data` holds one row of each array in `data`, and all of `constants`.
    Naming the parameters that are log standard deviations in `scales` speeds up the optimiser.
    The function is compiled once for given shapes, so it must depend on its arguments alone.
    """

    function: RowFunction
    inputs: Mapping[str, Take | str]
    data: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    constants: Mapping[str, Any] = field(default_factory=dict)
    scales: Sequence[str] = ()
    name: str = "local"

    def bind(self, layout: Layout) -> "BoundLocal":
        return BoundLocal(self, layout)


class BoundLocal:
    def __init__(self, term: Local, layout: Layout) -> None:
        self.name = term.name
        n_rows = count_rows(term.name, term.inputs, term.data)
        self.gather = Gather(term.inputs, layout, n_rows, term.name)
        self.derivatives = Rows(term.function, self.gather, term.data, term.constants, 1)
        self.kernels = self.derivatives.kernels
        self.ones = np.ones((n_rows, 1))
        # Many rows read the same random effects, so each pair of those is listed once.
        pairs = self.gather.slot_pairs()
        keys = pairs.left.astype(np.int64) * layout.size + pairs.right
        listed = np.unique(keys)
        self.rows, self.columns = (side.astype(np.int32) for side in np.divmod(listed, layout.size))
        self.to_entries = pairs.summed_into(np.searchsorted(listed, keys), len(listed))
        self.from_entries, self.block_shape = self.to_entries.T, pairs.shape
        require_known(term.scales, layout.index, f"`scales` of term {term.name!r}")
        self.scales = np.array([at for name in term.scales for at in layout.index[name].flat], dtype=int)

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradient = self.derivatives.first(self.gather(x), self.ones)
        return float(values.sum()), self.gather.scatter(gradient)

    def expand(self, x: np.ndarray) -> "LocalExpansion":
        return LocalExpansion(self, x)


class LocalExpansion:
    def __init__(self, term: BoundLocal, x: np.ndarray) -> None:
        self._term = term
        self._z = term.gather(x)
        self.value, self.gradient = term.value_and_gradient(x)
        self._hessians = term.derivatives.second(self._z, term.ones)[1]

    def entries(self, convex: bool = False) -> np.ndarray:
        term, n_random = self._term, self._term.gather.n_random_columns
        blocks = self._hessians[:, :n_random, :n_random]
        if convex and n_random:
            values, vectors = np.linalg.eigh(blocks)
            blocks = (vectors * np.abs(values)[:, None, :]) @ vectors.swapaxes(1, 2)
        return (term.to_entries @ blocks.ravel()).reshape(-1)

    @cached_property
    def _matrix(self) -> Any:
        return self._term.gather.square(self._hessians)

    def times(self, directions: np.ndarray) -> np.ndarray:
        gather = self._term.gather
        if gather.merging_pays(directions.shape[1]):
            return self._matrix @ directions
        return gather.scatter(self._hessians @ gather(directions))

    def trace_gradient(self, inverse: np.ndarray) -> np.ndarray:
        term, gather = self._term, self._term.gather
        if not gather.n_random_columns:
            return np.zeros_like(self.gradient)
        on_hessian = (term.from_entries @ inverse).reshape(term.block_shape)
        no_jacobian = np.zeros((gather.n_rows, 1, gather.n_random_columns))
        by_z, _ = term.derivatives.third(self._z, term.ones, no_jacobian, on_hessian)
        return gather.scatter(by_z)

    def information(self, directions: np.ndarray) -> np.ndarray:
        # For a normal density, adding the partial curvature in log sd gives the average information.
        scales = self._term.scales
        only_scales = np.zeros_like(directions)
        only_scales[scales] = directions[scales]
        total = directions.T @ self.times(directions)
        return total + directions[scales].T @ self.times(only_scales)[scales] if len(scales) else total

"""A normal density with precision `sites (x) components`, around a mean that each row computes itself.

With r = value - mean, K = Q (x) P and J = dr/du, the Hessian is J' K J, formed block by block over the
non-zeros of Q, plus one small curvature block a row. Arrays by row have shape (replicate, site, ...).
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from stssm._base.errors import InputError
from stssm.laplace._layout import Layout, require_known
from stssm.laplace._terms.gather import Gather, Take, count_rows
from stssm.laplace._terms.precision import BoundPrecision, Precision
from stssm.laplace._terms.rows import RowFunction, Rows

# With a fixed effect for each year, all directions at once would need memory in the square of the years.
_DIRECTIONS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The negative log density of rows `value - mean(values, data)`, with all its constants.

    `value` is a `Take` or the name of a parameter; `None` reads as 0, which makes `mean` a residual.
    `mean`, `inputs`, `data` and `constants` work as in `Local`; without `mean` the mean is 0.
    `components` is the precision among the values of one row, and `sites` among successive rows: each
    run of `sites.size` rows is an independent replicate. Both default to the identity.
    `offset` is added to the term, for a constant such as a log Jacobian.
    """

    value: Take | str | None
    mean: RowFunction | None = None
    inputs: Mapping[str, Take | str] = field(default_factory=dict)
    data: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    sites: Precision | None = None
    components: Precision | None = None
    constants: Mapping[str, Any] = field(default_factory=dict)
    offset: float = 0.0
    name: str = "gaussian"

    def bind(self, layout: Layout) -> "BoundGaussian":
        return BoundGaussian(self, layout)


def given_mean(values: dict[str, Any], _: dict[str, Any]) -> Any:
    """The mean of a term whose input `mean` holds it."""
    return values["mean"]


def _value_rows(term: Gaussian, layout: Layout, width: int) -> Take:
    if isinstance(term.value, Take):
        return term.value
    if term.value is None:
        n_rows = count_rows(term.name, term.inputs, term.data)
        return Take(next(iter(layout.index)), np.full((n_rows, width), -1))
    require_known([term.value], layout.index, f"Term {term.name!r}")
    size = layout.index[term.value].size
    if size % width:
        raise InputError(
            f"Term {term.name!r}: {term.value!r} does not split into rows of {width} components."
        )
    return Take(term.value, np.arange(size).reshape(-1, width))


def over_sites(operator: Any, rows: np.ndarray) -> np.ndarray:
    """Apply a matrix, or a function of one, along the second axis."""
    moved = rows.swapaxes(0, 1)
    flat = moved.reshape(len(moved), -1)
    result = operator(flat) if callable(operator) else operator @ flat
    return result.reshape(len(result), *moved.shape[1:]).swapaxes(0, 1)


def _in_blocks(function: Callable[[np.ndarray], np.ndarray], directions: np.ndarray) -> np.ndarray:
    count = -(-directions.shape[1] // _DIRECTIONS_AT_ONCE)
    if count < 2:
        return function(directions)
    return np.hstack([function(block.copy()) for block in np.array_split(directions, count, axis=1)])


class BoundGaussian:
    def __init__(self, term: Gaussian, layout: Layout, curved: bool = True) -> None:
        """Unless `curved`, `trace_gradient` is that of the convex entries."""
        self.name, self.offset, self.curved = term.name, term.offset, curved
        width = term.components.size if term.components else 1
        take = _value_rows(term, layout, width)
        n_rows = count_rows(term.name, {"value": take}, term.inputs, term.data)
        self.values = Gather({"value": take}, layout, n_rows, term.name)
        if term.components is None:
            width = self.values.n_columns
        n_sites = term.sites.size if term.sites else 1
        if self.values.n_columns != width or n_rows % n_sites:
            raise InputError(
                f"Term {term.name!r}: {n_rows} rows of {self.values.n_columns} values do not make whole "
                f"replicates of {n_sites} sites by {width} components. Check the order of the axes."
            )
        self.shape = (n_rows // n_sites, n_sites, width)
        self.sites = BoundPrecision(term.sites, n_sites, layout, term.name)
        self.components = BoundPrecision(term.components, width, layout, term.name)
        self.scales = np.concatenate([self.sites.positions, self.components.positions])
        self.kernels = self.sites.kernels + self.components.kernels

        identity = np.broadcast_to(np.eye(width), (n_rows, width, width))
        self.value_jacobian = self.values.to_slots(identity[..., : self.values.n_random_columns])
        positions = self.values.slot_positions
        self.mean: tuple[Gather, Rows] | None = None
        if term.mean is not None:
            if not term.inputs:
                raise InputError(f"Term {term.name!r}: a mean needs `inputs`, the parameters that it reads.")
            gather = Gather(term.inputs, layout, n_rows, term.name)
            self.mean = gather, Rows(term.mean, gather, term.data, term.constants, width, curved)
            self.kernels += self.mean[1].kernels
            positions = np.concatenate([positions, gather.slot_positions], axis=1)
        self._lay_out_pairs(positions.reshape(*self.shape[:2], -1))

    def _lay_out_pairs(self, positions: np.ndarray) -> None:
        pattern, n_slots = self.sites.pattern, positions.shape[2]
        n_pairs = len(pattern.rows)
        self.block_shape = (len(positions), n_pairs, n_slots, n_slots)
        self.rows = np.broadcast_to(positions[:, pattern.rows, :, None], self.block_shape).ravel()
        self.columns = np.broadcast_to(positions[:, pattern.columns, None, :], self.block_shape).ravel()
        self.sum_by_row, self.sum_by_column = (
            sparse.csr_array((np.ones(n_pairs), (site, np.arange(n_pairs))))
            for site in (pattern.rows, pattern.columns)
        )

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        expansion = GaussianExpansion(self, x)
        return expansion.value, expansion.gradient

    def expand(self, x: np.ndarray) -> "GaussianExpansion":
        return GaussianExpansion(self, x)


class GaussianExpansion:
    def __init__(self, term: BoundGaussian, x: np.ndarray) -> None:
        self._term = term
        self._sites, self._components = term.sites.at(x), term.components.at(x)
        n_replicates, n_sites, width = term.shape
        residual = term.values(x)
        if term.mean:
            gather, derivatives = term.mean
            self._z = gather(x)
            residual = residual - derivatives.first(self._z, residual)[0]
        self._residual = residual.reshape(term.shape)
        self._weight = self._precision_times(self._residual).reshape(-1, width)

        logdet = n_replicates * (width * self._sites.logdet + n_sites * self._components.logdet)
        quadratic = float(np.vdot(residual, self._weight))
        self.value = (quadratic - logdet + residual.size * np.log(2 * np.pi)) / 2 + term.offset
        self.gradient = term.values.scatter(self._weight)
        if term.mean:
            self.gradient -= gather.scatter(derivatives.first(self._z, self._weight)[1])
        logdet_gradient = n_replicates * np.append(
            width * self._sites.logdet_gradient, n_sites * self._components.logdet_gradient
        )
        np.add.at(self.gradient, term.scales, (self._by_scales(self._residual) - logdet_gradient) / 2)

    def _precision_times(self, rows: np.ndarray) -> np.ndarray:
        """K times `rows`, of shape (replicate, site, component) with or without a last axis of directions."""
        spread = over_sites(self._sites.matrix, rows)
        return spread @ self._components.dense if rows.ndim == 3 else self._components.dense @ spread

    def _by_scales(self, rows: np.ndarray) -> np.ndarray:
        """The derivative of `rows' K r` by each parameter of the precisions."""
        width, residual = self._term.shape[2], self._residual
        mixed = rows @ self._components.dense
        by_sites = [np.vdot(mixed, over_sites(change, residual)) for change in self._sites.derivatives]
        scatter = rows.reshape(-1, width).T @ over_sites(self._sites.matrix, residual).reshape(-1, width)
        return np.append(by_sites, np.tensordot(self._components.dense_derivatives, scatter))

    @cached_property
    def _weight_by_scales(self) -> np.ndarray:
        """d(K r)/d(parameters of the precisions) at constant r, of shape (row * component, parameter)."""
        mixed = self._residual @ self._components.dense
        spread = over_sites(self._sites.matrix, self._residual)
        columns = [over_sites(change, mixed) for change in self._sites.derivatives]
        columns += [spread @ change for change in self._components.dense_derivatives]
        return np.array(columns).reshape(len(columns), mixed.size).T

    @cached_property
    def _mean_derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean's Jacobian, and the Hessian of `weight @ mean`, by row."""
        assert self._term.mean
        return self._term.mean[1].second(self._z, self._weight)

    @cached_property
    def _slot_jacobian(self) -> np.ndarray:
        term, jacobian = self._term, self._term.value_jacobian
        if term.mean:
            gather = term.mean[0]
            of_mean = gather.to_slots(self._mean_derivatives[0][..., : gather.n_random_columns])
            jacobian = np.concatenate([jacobian, -of_mean], axis=2)
        return jacobian.reshape(*term.shape, -1)

    def _pair_factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By pair of sites (i, j): J_i, P J_j, and the element of Q that joins them in M."""
        pattern, jacobian = self._term.sites.pattern, self._slot_jacobian
        mixed = self._components.dense @ jacobian
        coupling = (self._sites.values * pattern.halve_diagonal)[:, None, None]
        return jacobian.take(pattern.rows, axis=1), mixed.take(pattern.columns, axis=1), coupling

    def entries(self, convex: bool = False) -> np.ndarray:
        term = self._term
        left, right, coupling = self._pair_factors()
        right *= coupling
        blocks = left.swapaxes(2, 3) @ right
        if term.mean and not convex:
            gather, first = term.mean[0], term.value_jacobian.shape[2]
            n_random = gather.n_random_columns
            curvature = gather.square_to_slots(self._mean_derivatives[1][:, :n_random, :n_random])
            by_site = curvature.reshape(*term.shape[:2], *curvature.shape[1:])
            blocks[:, term.sites.pattern.diagonal_pairs, first:, first:] -= by_site / 2
        return blocks.ravel()

    def _push(self, directions: np.ndarray) -> np.ndarray:
        """dr along `directions`, of shape (replicate, site, component, direction)."""
        term = self._term
        change = term.values(directions)
        if term.mean:
            change -= self._mean_derivatives[0] @ term.mean[0](directions)
        return change.reshape(*term.shape, -1)

    def _pull(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of `_push`."""
        term = self._term
        flat = rows.reshape(-1, *rows.shape[2:])
        total = term.values.scatter(flat)
        if term.mean:
            total -= term.mean[0].scatter(self._mean_derivatives[0].swapaxes(1, 2) @ flat)
        return total

    def _weight_change(self, change: np.ndarray, directions: np.ndarray) -> np.ndarray:
        through_scales = self._weight_by_scales @ directions[self._term.scales]
        return self._precision_times(change) + through_scales.reshape(change.shape)

    def times(self, directions: np.ndarray) -> np.ndarray:
        return _in_blocks(self._times, directions)

    def _times(self, directions: np.ndarray) -> np.ndarray:
        term = self._term
        change = self._push(directions)
        product = self._pull(self._weight_change(change, directions))
        np.add.at(product, term.scales, self._weight_by_scales.T @ change.reshape(-1, directions.shape[1]))
        if term.mean:
            gather = term.mean[0]
            product -= gather.scatter(self._mean_derivatives[1] @ gather(directions))
        return product

    determinant_times = times

    def control(self, probes: np.ndarray, inverse: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """r' K_i K^-1 K_j r less its mean, for r = J probe: (probe, free, free).

        K_i is the change of K along direction i. A change of Q counts as the scaling that has the same effect
        on its determinant, or the mean would need W outside the pattern.
        """
        term, mixing, count = self._term, self._components.dense, directions.shape[1]
        along = directions[term.scales]
        if not (inverse.size and along.any()):
            return np.zeros((probes.shape[1], count, count))
        scalings = np.multiply.outer(self._sites.logdet_gradient / term.shape[1], mixing)
        changes = np.concatenate([scalings, self._components.dense_derivatives])
        white = np.linalg.solve(np.linalg.cholesky(mixing), changes)
        left, _, coupling = self._pair_factors()
        on_mixed = over_sites(term.sum_by_column, left @ inverse.reshape(term.block_shape) * coupling)
        scatter = np.tensordot(on_mixed, self._slot_jacobian, axes=([0, 1, 3], [0, 1, 3]))
        mean = np.tensordot(white @ (scatter + scatter.T), white, axes=([1, 2], [1, 2]))
        found = []
        for rows in np.moveaxis(self._push(probes), -1, 0):
            spread = over_sites(self._sites.matrix, rows)
            first, second = (white @ side.reshape(-1, len(mixing)).T for side in (rows, spread))
            found.append(np.tensordot(first, second, axes=([1, 2], [1, 2])) - mean)
        return along.T @ np.array(found) @ along

    def trace_gradient(self, inverse: np.ndarray) -> np.ndarray:
        term, pattern, mixing = self._term, self._term.sites.pattern, self._components.dense
        gradient = np.zeros_like(self.gradient)
        if not inverse.size:
            return gradient
        inverse = inverse.reshape(term.block_shape)
        left, right, coupling = self._pair_factors()
        on_right = left @ inverse
        on_coupling = np.einsum("tpca,tpca->p", on_right, right) * pattern.halve_diagonal
        on_right *= coupling
        on_mixed = over_sites(term.sum_by_column, on_right)
        on_mixing = np.tensordot(on_mixed, self._slot_jacobian, axes=([0, 1, 3], [0, 1, 3]))
        by_scales = np.append(
            on_coupling @ self._sites.jacobian, np.tensordot(self._components.dense_derivatives, on_mixing)
        )
        if term.mean and term.mean[0].n_random_columns:
            (gather, derivatives), first = term.mean, term.value_jacobian.shape[2]
            right *= coupling
            on_left = over_sites(term.sum_by_row, right @ inverse[:, :, first:].swapaxes(2, 3))
            on_jacobian = on_left + mixing @ on_mixed[..., first:]
            on_jacobian = -gather.from_slots(on_jacobian.reshape(-1, *on_jacobian.shape[2:]))
            if term.curved:
                on_curvature = inverse[:, pattern.diagonal_pairs, first:, first:] / 2
                on_hessian = -gather.square_from_slots(on_curvature.reshape(-1, *on_curvature.shape[2:]))
                by_z, on_weight = derivatives.third(self._z, self._weight, on_jacobian, on_hessian)
                on_weight = on_weight.reshape(term.shape)
                gradient += self._pull(self._precision_times(on_weight)[..., None])[:, 0]
                by_scales += self._by_scales(on_weight)
            else:
                by_z = derivatives.bending(self._z, on_jacobian)
            gradient += gather.scatter(by_z)
        np.add.at(gradient, term.scales, by_scales)
        return gradient

    def information(self, directions: np.ndarray) -> np.ndarray:
        """Average information: dw' K^-1 dw, for w = K r."""
        white = _in_blocks(self._whitened_weight_change, directions)
        return white.T @ white

    def _whitened_weight_change(self, directions: np.ndarray) -> np.ndarray:
        change = self._weight_change(self._push(directions), directions)
        whitening = np.linalg.inv(np.linalg.cholesky(self._components.dense))
        white = over_sites(self._sites.factor.whiten, whitening @ change)
        return white.reshape(np.prod(white.shape[:-1]), directions.shape[1])

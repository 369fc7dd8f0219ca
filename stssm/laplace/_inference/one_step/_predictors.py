"""Each observation's log density as a function of its value and of its predictors.

The predictors of an observation are the few linear combinations of random effects that its density reads,
less their values at the mode: one for most families, and two for a delta model with two fields.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm._base.errors import InputError
from stssm.laplace._compile import Kernel, doubles
from stssm.laplace._inference.one_step._observed import OBSERVATIONS, Observed
from stssm.laplace._inference.one_step._shares import Tracked, Weigher
from stssm.laplace._plain import Plain
from stssm.laplace._plain._colour import _greedy

WEIGHTS = "the weights"
_VALUES_AT_ONCE, _NUMBERS_AT_ONCE = 12, 4_000_000


def _other_values(y: np.ndarray) -> list[np.ndarray]:
    """Two more sets of values that are possible wherever the observed ones are."""
    if (y == np.floor(y)).all():
        return [np.where(y > 0, y - 1, y + 1), y * (y <= 0)] if (y == 0).any() else [np.maximum(y - 1, 1), y]
    typical = np.median(y[y != 0])
    return [np.where(y == 0, typical, 0.9 * y), 0.7 * y * (y != 0).all()]


class Predictors:
    """`matrix` gives them from the random effects, with `count` rows for each observation.

    `weighted` is the likelihood with a weight on each observation, as a term whose random effects are the
    fit's and then the weights.
    """

    def __init__(self, observed: Observed) -> None:
        self.observed, self.y = observed, observed.values
        self.n_random = observed.point.layout.n_random
        self.layout = observed.extended({WEIGHTS: np.ones(len(self.y))}, {OBSERVATIONS: self.y})
        self.weighted = Plain(self._weighted_total, observed.traced.arguments).bind(self.layout)
        self._require_separate_shares()
        self._find_predictors()
        self._kernel: Kernel | None = None

    def _weighted_total(self, parameters: dict[str, Any], arguments: list[Any], choose: Any = None) -> Any:
        weigher = Weigher(parameters[WEIGHTS], choose)
        given = [
            Tracked(parameters[name], None, bool((index < self.n_random).any()))
            for name, index in self.observed.point.layout.index.items()
        ]
        given += [weigher.observations(parameters[OBSERVATIONS]), *map(Tracked, arguments)]
        return weigher.total(self.observed.traced.program.jaxpr, given)

    def _x(self, y: np.ndarray) -> np.ndarray:
        x = self.layout.start.copy()
        x[self.layout.index[OBSERVATIONS]] = y
        return x

    def _require_separate_shares(self) -> None:
        """Changing some observations must change the total by their shares, and no other share."""
        weights, other = self.layout.index[WEIGHTS], _other_values(self.y)[0]
        total, gradient = self.weighted.value_and_gradient(self.layout.start)
        possible = np.isfinite(self.weighted.value_and_gradient(self._x(other))[1][weights])
        self.is_used = gradient[weights] != 0
        changed = possible & (np.random.default_rng(0).random(len(self.y)) < 0.5)
        new_total, new = self.weighted.value_and_gradient(self._x(np.where(changed, other, self.y)))
        change, noise = (new - gradient)[weights], 1e-8 * (1 + np.abs(gradient[weights]).sum())
        faults = np.abs(change[~changed]).sum() + abs(change.sum() - (new_total - total))
        if not (faults < noise and self.is_used.any()):
            raise InputError(
                f"The likelihood is not a sum with one density for each element of {self.observed.label}. "
                "Unless the whole model is Gaussian, residuals need the form logpdf(y, ...).sum(). If "
                "earlier observations are covariates, pass a copy of them under another name."
            )

    def _find_predictors(self) -> None:
        """They span the gradients of an observation's share by the random effects, at a few values."""
        term, size = self.weighted, len(self.y)
        low, high = np.minimum(term.rows, term.columns), np.maximum(term.rows, term.columns)
        mixed = np.flatnonzero((low >= 0) & (low < self.n_random) & (high >= self.n_random))
        mixed = mixed[np.argsort(high[mixed], kind="stable")]
        owner, effect = high[mixed] - self.n_random, low[mixed]
        slot = np.arange(len(owner)) - np.searchsorted(owner, owner)
        probes = [self.y, *_other_values(self.y)]
        slopes = np.zeros((size, len(probes), slot.max(initial=0) + 1))
        for number, y in enumerate(probes):
            entries = term.expand(self._x(y)).entries()[mixed]
            slopes[owner, number, slot] = np.where(np.isfinite(entries), entries, 0)
        _, lengths, axes = np.linalg.svd(slopes, full_matrices=False)
        is_read = lengths > 1e-7 * lengths[:, :1]
        self.count = count = max(int(is_read.sum(axis=1).max()), 1)
        self.is_read = is_read[:, :count]
        self._axes = (axes[:, :count] * self.is_read[..., None])[owner, :, slot]
        rows = owner[:, None] * count + np.arange(count)
        self.matrix = sparse.csr_array(
            (self._axes.ravel(), (rows.ravel(), np.repeat(effect, count))), (size * count, self.n_random)
        )
        # Observations of one colour read no random effect in common, so each can be given its own.
        self._colour = np.zeros(size, np.int32)
        coloured, colours = _greedy(effect, owner, self.n_random)
        self._colour[coloured] = colours
        self._owner, self._effect = owner, effect

    def _table(self, x: Any, arguments: list[Any], shifts: Any, values: Any) -> Any:
        colours, size = int(self._colour.max()) + 1, len(self.y)
        colour = jnp.asarray(self._colour)

        def choose(array: Any, owner: Any) -> Any:
            # From here on an array holds what each observation reads in its own colour, so that the rest
            # of the density is worked out once for all colours.
            is_own = colour[jnp.maximum(owner, 0)] == jax.lax.axis_index("colour")
            return jax.lax.psum(jnp.where(is_own, array, 0), "colour").astype(array.dtype)

        def shares(moved: Any, y: Any) -> Any:
            parameters = {name: x[index] for name, index in self.layout.index.items()}
            for name, index in self.observed.point.layout.index.items():
                if (index < self.n_random).any():
                    parameters[name] += moved[np.minimum(index, self.n_random)]

            def total(weights: Any) -> Any:
                return self._weighted_total(
                    parameters | {OBSERVATIONS: y, WEIGHTS: weights}, arguments, choose
                )

            return jax.grad(total)(jnp.ones(size))

        def at_node(shift: Any) -> Any:
            moved = jnp.zeros((colours, self.n_random + 1))
            moved = moved.at[self._colour[self._owner], self._effect].set(shift)
            table = jax.vmap(lambda one: jax.vmap(lambda y: shares(one, y))(values), axis_name="colour")(
                moved
            )
            return table[self._colour, :, np.arange(size)]

        return jax.vmap(at_node)(shifts)

    @property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes for standard normal predictors: along one axis, and all of them, (node, predictor)."""
        size = (13, 7, 5)[self.count - 1] if self.is_read.any() else 1
        along = np.linspace(-1, 1, size) * (4.5, 4.0, 3.0)[self.count - 1]
        return along, np.array(list(itertools.product(along, repeat=self.count)))

    def log_densities(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(observation, node, value), from (observation, node, predictor) and (observation, value)."""
        shifts = np.einsum("enk,ek->ne", nodes[self._owner], self._axes)
        per_node = (self._colour.max() + 1) * (self.n_random + len(self.y))
        width = min(len(shifts), max(int(_NUMBERS_AT_ONCE // per_node), 1), 25)
        arguments = self.observed.traced.arguments
        if self._kernel is None:
            shapes = doubles(self.layout.size), [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in arguments]
            tables = doubles(width, len(self._owner)), doubles(_VALUES_AT_ONCE, len(self.y))
            self._kernel = Kernel(self._table, (*shapes, *tables), 1, None)
        table = np.empty((len(self.y), len(shifts), values.shape[1]))
        for node in range(0, len(shifts), width):
            some_shifts = np.resize(shifts[node : node + width], (width, len(self._owner)))
            for value in range(0, values.shape[1], _VALUES_AT_ONCE):
                some_values = np.resize(values.T[value:], (_VALUES_AT_ONCE, len(self.y)))
                found = self._kernel(self.layout.start, arguments, some_shifts, some_values)
                part = table[:, node : node + width, value : value + _VALUES_AT_ONCE]
                part[:] = np.asarray(found).swapaxes(0, 1)[:, : part.shape[1], : part.shape[2]]
        return np.where(np.isfinite(table), -table, -np.inf)

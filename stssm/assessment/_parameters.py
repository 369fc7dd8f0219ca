"""A model being put together: its parameters, their weak default priors, and its terms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from stssm.laplace.extend import Layout, Term


@dataclass(frozen=True)
class Prior:
    """A penalty on each element x of a parameter, without constants. Each field is broadcast to it.

    normal:    ((x - centre) / sd)^2 / 2
    log_sd:    exp(x) / 2 - x, a gamma(2) density on the sd that keeps it off 0 (Chung et al. 2013)
    off_zero:  -log |x|, the same for the diagonal of a Cholesky factor (Chung et al. 2015)
    """

    centre: Any = 0.0
    sd: Any = np.inf
    log_sd: Any = False
    off_zero: Any = False


OFF_ZERO = Prior(log_sd=True)


@dataclass
class Blueprint:
    """A model's parameters and terms. Without `penalties`, only the priors marked as its `own` apply."""

    penalties: bool
    start: dict[str, np.ndarray] = field(default_factory=dict)
    random: list[str] = field(default_factory=list)
    held: dict[str, np.ndarray] = field(default_factory=dict)
    shared: dict[str, np.ndarray] = field(default_factory=dict)
    terms: list[Term] = field(default_factory=list)
    _priors: dict[str, Prior] = field(default_factory=dict)
    _units: dict[str, float] = field(default_factory=dict)
    _bounds: dict[str, tuple[Any, Any]] = field(default_factory=dict)

    def add_fixed(
        self,
        name: str,
        start: Any,
        prior: Prior | None = None,
        *,
        unit: float = 1.0,
        held: Any = False,
        own: bool = False,
        shared: np.ndarray | None = None,
        bounds: tuple[Any, Any] = (-np.inf, np.inf),
    ) -> str:
        """Add a fixed effect, and return its name.

        `unit` is the optimiser's longest step. `held` marks elements that keep their start, and elements
        with one label in `shared` are one parameter.
        """
        self.start[name] = np.asarray(start, dtype=float)
        self.held[name] = np.broadcast_to(held, self.start[name].shape)
        self._units[name], self._bounds[name] = unit, bounds
        if shared is not None:
            self.shared = self.shared | {name: shared}
        if prior is not None and (own or self.penalties):
            self._priors[name] = prior
        return name

    def add_random(self, name: str, start: Any, *, held: Any = False, prior: Prior | None = None) -> str:
        """Add a random effect. Its density is one of the terms, times any normal `prior`."""
        self.random.append(name)
        return self.add_fixed(name, start, prior, held=held, own=True)

    def integrate(self, names: Iterable[str]) -> None:
        """Make those of these fixed effects that the model has random, under their normal priors (REML)."""
        self.random += [name for name in names if name in self.start and name not in self.random]

    def index(self, name: str) -> np.ndarray:
        """Each element's place in the flattened parameter, for a `Take`."""
        return np.arange(self.start[name].size).reshape(self.start[name].shape)

    def layout(self) -> Layout:
        from stssm.laplace.extend import make_layout  # loads JAX, which saved fits do without

        return make_layout(self.start, self.random, self.held, self.shared)

    def all_terms(self) -> list[Term]:
        return [*self.terms, _Priors(self._priors)] if self._priors else list(self.terms)

    def units(self, layout: Layout) -> np.ndarray:
        return _by_free_effect(layout, self._units)

    def bounds(self, layout: Layout) -> list[np.ndarray]:
        """The lower and the upper bounds of the free fixed effects."""
        return [
            _by_free_effect(layout, {n: pair[side] for n, pair in self._bounds.items()}) for side in (0, 1)
        ]


def _by_free_effect(layout: Layout, by_name: dict[str, Any]) -> np.ndarray:
    spread = np.ones(layout.size)
    for name, values in by_name.items():
        spread[layout.index[name]] = values
    return spread[layout.free]


@dataclass(frozen=True)
class _Priors:
    priors: dict[str, Prior]

    def bind(self, layout: Layout) -> _BoundPriors:
        return _BoundPriors(self.priors, layout)


class _BoundPriors:
    """The priors as a term. Their derivatives are by hand, which spares every fit a compilation."""

    name = "priors"
    scales = np.zeros(0, dtype=int)

    def __init__(self, priors: dict[str, Prior], layout: Layout) -> None:
        positions = np.concatenate([layout.index[name].ravel() for name in priors])
        distinct, first = np.unique(positions, return_index=True)  # shared elements count once
        kept = first[distinct < layout.free.stop]

        def column(attribute: str) -> np.ndarray:
            parts = (np.broadcast_to(getattr(p, attribute), layout.index[n].shape) for n, p in priors.items())
            return np.concatenate([part.ravel() for part in parts])[kept]

        self.positions = positions[kept]
        is_log_sd = [np.full(layout.index[name].size, name.startswith("log_sd")) for name in priors]
        self.is_log_sd = np.concatenate(is_log_sd)[kept]
        self.rows = self.columns = self.positions[self.positions < layout.n_random].astype(np.int32)
        self.centre, self.sd, self.log_sd, self.off_zero = map(column, ("centre", "sd", "log_sd", "off_zero"))
        self.loadings = [
            (layout.index[name], np.asarray(prior.off_zero))
            for name, prior in priors.items()
            if np.any(prior.off_zero)
        ]

    def expand(self, x: np.ndarray) -> _PriorsAt:
        return _PriorsAt(self, x)

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        expansion = self.expand(x)
        return expansion.value, expansion.gradient


def _loadings_bending(loadings: np.ndarray, is_diagonal: np.ndarray) -> np.ndarray:
    """The curvature in a lower triangle L, by rows, of a likelihood whose slope in L L' cancels the prior's.

    That slope is half the inverse of L L', of its leading square if there are more rows than columns.
    """
    rows, columns = np.tril_indices(size := int(is_diagonal.sum()))
    square = np.zeros((size, size))
    square[rows, columns] = loadings[: len(rows)]
    inverse = np.linalg.pinv(np.nan_to_num(square))
    bending = (inverse.T @ inverse)[np.ix_(rows, rows)] * (columns[:, None] == columns)
    return np.pad(bending, (0, len(loadings) - len(rows)))


class _PriorsAt:
    def __init__(self, priors: _BoundPriors, x: np.ndarray) -> None:
        self._positions, self._n_random, at = priors.positions, len(priors.rows), x[priors.positions]
        score = (at - priors.centre) / priors.sd
        half_sd = priors.log_sd * np.exp(priors.log_sd * at) / 2
        guarded = np.where(priors.off_zero, at, 1.0)
        self.value = float(np.sum(score**2 / 2 + half_sd - priors.log_sd * at - np.log(np.abs(guarded))))
        self.gradient = np.zeros(len(x))
        self.gradient[self._positions] = (
            score / priors.sd + half_sd - priors.log_sd - priors.off_zero / guarded
        )
        self._curvature = priors.sd**-2.0 + half_sd + priors.off_zero / guarded**2
        # At the optimum the likelihood's slope cancels the prior's. On the scale of an sd that slope bends
        # the likelihood, which the average information misses; for a small sd it is most of the curvature.
        upward = np.maximum(-self.gradient[self._positions], 0)
        self._bending = 2 * priors.is_log_sd * upward
        self._loadings = [(places, x[places], is_diagonal) for places, is_diagonal in priors.loadings]

    def entries(self, convex: bool = False) -> np.ndarray:
        return self._curvature[: self._n_random] / 2

    def times(self, directions: np.ndarray) -> np.ndarray:
        product = np.zeros(directions.shape)
        product[self._positions] = self._curvature[:, None] * directions[self._positions]
        return product

    def trace_gradient(self, inverse: np.ndarray) -> np.ndarray:
        return np.zeros_like(self.gradient)  # random effects have only normal priors

    def information(self, directions: np.ndarray) -> np.ndarray:
        moved = directions[self._positions]
        total = moved.T @ ((self._curvature + self._bending)[:, None] * moved)
        for places, *triangle in self._loadings:
            total += directions[places].T @ _loadings_bending(*triangle) @ directions[places]
        return total

    def hessian(self, directions: np.ndarray) -> np.ndarray:
        return directions.T @ self.times(directions)

"""The fitted model's states and rates, each with its derivatives, from which all outputs follow."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm.biology import survival
from stssm.data._stock import Stock, SurveyData
from stssm.laplace._gather import Gather, count_rows
from stssm.laplace._joint import Joint, numerics
from stssm.laplace._layout import Layout
from stssm.laplace._optimise import Progress, optimise
from stssm.laplace._point import Point, evaluate
from stssm.laplace._result import Result
from stssm.laplace._rows import RowFunction, Rows
from stssm.models._blueprint import Blueprint
from stssm.models._families import FAMILIES
from stssm.models.spatiotemporal._model import build
from stssm.models.spatiotemporal._process import log_recruits, recruitment_inputs
from stssm.models.spatiotemporal._rates import Table, rate_inputs, rates
from stssm.models.spatiotemporal._survey import log_mean, mean_inputs, parameter_names


@dataclass(frozen=True)
class Quantity:
    value: np.ndarray
    jacobian: sparse.csr_array
    """Of shape (value.size, x)."""


@dataclass(frozen=True)
class _AtVertex:
    """Landings, discards and survivors for each state, then f and recruits."""

    pulse: float | None

    def __call__(self, values: Table, data: Table) -> Any:
        mortality = rates(values, data)
        density = jnp.exp(values["log_n"])
        killed = mortality.killed(self.pulse) * density
        survivors = survival(mortality.fishing, mortality.natural) * density
        by_state = (killed * mortality.landed_share, killed * mortality.discarded_share, survivors)
        recruits = jnp.exp(log_recruits(values, data))
        return jnp.concatenate([*(part[0] for part in by_state), mortality.full, recruits])


class Solution:
    """Densities and catches are per km2. `result` is None for a solution restored from a saved fit."""

    def __init__(
        self, stock: Stock, model: Blueprint, point: Point, covariance: np.ndarray, result: Result | None
    ) -> None:
        self.stock, self._model, self.point, self.covariance, self.result = (
            stock,
            model,
            point,
            covariance,
            result,
        )
        self.estimate = point.layout.unpack(point.x)

    def parameter(self, name: str) -> Quantity:
        index, size = self.point.layout.index[name].ravel(), self.point.layout.size
        selector = sparse.csr_array(
            (np.ones(len(index)), index, np.arange(len(index) + 1)), (len(index), size)
        )
        return Quantity(self.estimate[name], selector)

    @cached_property
    def log_density(self) -> Quantity:
        """(year, vertex, state)"""
        return self.parameter("log_n")

    @cached_property
    def corrected_density(self) -> np.ndarray:
        """The epsilon method's mean of the density; it is linear, so totals of this are corrected totals."""
        index = self.point.layout.index["log_n"]
        with numerics():
            excess = self.point.conditional_variance[index] / 2 + self.point.mean_shift[index]
        return np.exp(self.estimate["log_n"]) * (1 + excess)

    def _by_row(self, function: RowFunction, inputs: Table, data: Table, n_outputs: int) -> Quantity:
        gather = Gather(inputs, self.point.layout, count_rows("outputs", inputs, data), "outputs")
        value, blocks = Rows(function, gather, data, {}, n_outputs).jacobian(gather(self.point.x))
        return Quantity(value, gather.jacobian(blocks))

    @cached_property
    def _at_vertices(self) -> Quantity:
        n_years, n_vertices, n_states = self.estimate["log_n"].shape
        year, vertex = np.divmod(np.arange(n_years * n_vertices), n_vertices)
        states = np.tile(np.arange(n_states), (len(year), 1))
        inputs, data = rate_inputs(self.stock, self._model, year, vertex[:, None], states)
        more_inputs, more_data = recruitment_inputs(self.stock, self._model, year, vertex[:, None])
        function = _AtVertex(self.stock.life.pulse)
        return self._by_row(function, inputs | more_inputs, data | more_data, 3 * n_states + 2)

    def _vertex_output(self, columns: slice | int) -> Quantity:
        whole = self._at_vertices
        index = np.arange(whole.value.size).reshape(*self.estimate["log_n"].shape[:2], -1)[:, :, columns]
        return Quantity(whole.value.ravel()[index], whole.jacobian[index.ravel()])

    def _state_output(self, block: int) -> Quantity:
        n_states = len(self.stock.life.size)
        return self._vertex_output(slice(block * n_states, (block + 1) * n_states))

    @property
    def landed(self) -> Quantity:
        """(year, vertex, state)"""
        return self._state_output(0)

    @property
    def discarded(self) -> Quantity:
        """(year, vertex, state), whether they survive or not."""
        return self._state_output(1)

    @property
    def survivors(self) -> Quantity:
        """(year, vertex, state): alive at the end of the year, before they grow."""
        return self._state_output(2)

    @property
    def fishing(self) -> Quantity:
        """(year, vertex): fully selected f."""
        return self._vertex_output(-2)

    @property
    def recruits(self) -> Quantity:
        """(year, vertex): expected recruits, before that year's process error."""
        return self._vertex_output(-1)

    def _multiplied(self, given: np.ndarray, name: str, index: Any) -> Quantity:
        if name not in self.estimate:
            return Quantity(given, sparse.csr_array((given.size, self.point.layout.size)))
        log_multiplier = self.parameter(name)
        chosen = index(self._model.index(name))
        value = given * np.exp(log_multiplier.value.ravel()[chosen])
        return Quantity(value, sparse.diags_array(value.ravel()) @ log_multiplier.jacobian[chosen.ravel()])

    @property
    def natural_mortality(self) -> Quantity:
        """(year, state)"""
        life = self.stock.life
        shape = (len(self.stock.years), len(life.midpoints))
        return self._multiplied(
            life.natural_mortality, "log_mortality", lambda index: np.broadcast_to(index, shape)[:, life.size]
        )

    @property
    def catchability(self) -> Quantity:
        """(size,)"""
        return self._multiplied(self.stock.survey.catchability, "log_catchability", np.asarray)

    def survey_log_mean(self, survey: SurveyData | None = None) -> Quantity:
        """(row,), for the fitted rows or any others, without the lognormal-Poisson's own effects."""
        rows = self._by_row(log_mean, *mean_inputs(survey or self.stock.survey, self._model), 1)
        return Quantity(rows.value[:, 0], rows.jacobian)

    @property
    def survey_dispersion(self) -> np.ndarray:
        """(category,), as the family takes it."""
        name = parameter_names(FAMILIES[self.stock.survey.family])[0]
        return np.zeros(len(self.stock.survey.category_size)) + self.estimate.get(name, 0.0)

    @property
    def survey_shape(self) -> np.ndarray:
        """(category,), as the family takes it."""
        survey = self.stock.survey
        given = 0.0 if survey.group_size is None else np.log(survey.group_size)
        name = parameter_names(FAMILIES[survey.family])[1]
        return np.zeros(len(survey.category_size)) + self.estimate.get(name, given)

    def _fixed_covariance(self, conditional: bool) -> np.ndarray:
        return np.zeros_like(self.covariance) if conditional else self.covariance

    def variance(self, jacobian: Any, *, conditional: bool = False) -> np.ndarray:
        """By row of `jacobian`. If `conditional`, the fixed effects count as known."""
        with numerics():
            return self.point.variance(jacobian, self._fixed_covariance(conditional))

    def local_variance(self, jacobian: Any, *, conditional: bool = False) -> np.ndarray:
        """The same, and far faster for many rows that each touch a few neighbouring random effects."""
        with numerics():
            return self.point.local_variance(jacobian, self._fixed_covariance(conditional))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A departure of x from its estimate, with the random effects drawn given the fixed ones."""
        departure, n_random = np.zeros(self.point.layout.size), self.point.layout.n_random
        departure[:n_random] = self.point.factor.colour(rng.standard_normal(n_random))
        return departure


def _starting_vector(layout: Layout, values: Mapping[str, Any]) -> np.ndarray:
    """`values` where they fit, cut to fewer years if need be; constants stay as the model has them."""
    x = layout.start.copy()
    for name, index in layout.index.items():
        value = np.asarray(values.get(name, np.nan), dtype=float)
        if value.ndim == index.ndim > 0:
            value = value[: len(index)]
        if value.shape == index.shape:
            usable = (index < layout.free.stop) & np.isfinite(value)
            x[index[usable]] = value[usable]
    return x


def solve(
    stock: Stock,
    *,
    standard_errors: str = "exact",
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    start: Mapping[str, Any] | None = None,
    missing_curvature: np.ndarray | float = 0.0,
    max_steps: int = 200,
    backend: str = "auto",
) -> Solution:
    """Fit the model. `start` holds any of an earlier fit's estimates."""
    model = build(stock)
    layout = model.layout()
    optimum = optimise(
        Joint(model.all_terms(), layout, backend),
        start=_starting_vector(layout, start or {}),
        units=model.units(layout),
        standard_errors=standard_errors,
        missing_curvature=missing_curvature,
        max_steps=max_steps,
        progress=progress,
        checkpoint=checkpoint,
    )
    return Solution(stock, model, optimum.point, optimum.covariance, Result(optimum))


def restore(stock: Stock, estimates: Mapping[str, Any], covariance: np.ndarray) -> Solution:
    """The solution at an earlier fit's estimates, at the cost of one factorisation."""
    model = build(stock)
    layout = model.layout()
    with numerics():
        point = evaluate(Joint(model.all_terms(), layout), _starting_vector(layout, estimates))
    return Solution(stock, model, point, covariance, None)

"""The fitted model's states and rates, each with its derivatives, from which all outputs follow."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm._threads import thread_count
from stssm.biology import survival
from stssm.data._stock import Stock
from stssm.laplace._fold import FoldAhead
from stssm.laplace._gather import Gather
from stssm.laplace._joint import Joint, numerics
from stssm.laplace._layout import Layout
from stssm.laplace._optimise import Progress, optimise
from stssm.laplace._point import Point, evaluate
from stssm.laplace._result import Result
from stssm.laplace._rows import Rows
from stssm.models._blueprint import Blueprint
from stssm.models._families import FAMILIES
from stssm.models.spatiotemporal._anchors import MOST_ANCHORS, NO_ANCHORS, describe_anchors, with_one_more
from stssm.models.spatiotemporal._model import build
from stssm.models.spatiotemporal._process import log_recruits, recruitment_inputs
from stssm.models.spatiotemporal._rates import Table, rate_inputs, rates
from stssm.models.spatiotemporal._survey import parameter_names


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


def _vertex_outputs(stock: Stock, model: Blueprint, layout: Layout, x: np.ndarray) -> Quantity:
    """`_AtVertex` at every vertex in every year, of shape (year x vertex, output)."""
    n_years, n_vertices, n_states = layout.index["log_n"].shape
    year, vertex = np.divmod(np.arange(n_years * n_vertices), n_vertices)
    states = np.tile(np.arange(n_states), (len(year), 1))
    inputs, data = rate_inputs(stock, model, year, vertex[:, None], states)
    more_inputs, more_data = recruitment_inputs(stock, model, year, vertex[:, None])
    gather = Gather(inputs | more_inputs, layout, len(year), "outputs")
    rows = Rows(_AtVertex(stock.life.pulse), gather, data | more_data, {}, 3 * n_states + 2)
    value, blocks = rows.jacobian(gather(x))
    return Quantity(value, gather.jacobian(blocks))


def _compile_outputs_ahead(stock: Stock, model: Blueprint, joint: Joint) -> None:
    """While the fit runs, but only after what the fit itself is waiting for."""
    pool = ThreadPoolExecutor(1)
    for term in joint.terms:
        for kernel in getattr(term, "kernels", ()):
            pool.submit(kernel.prepare)
    pool.submit(_vertex_outputs, stock, model, joint.layout, joint.layout.start)
    pool.shutdown(wait=False)


class Solution:
    """Densities and catches are per km2. `result` is None for a solution restored from a saved fit."""

    def __init__(self, stock: Stock, model: Blueprint, point: Point, result: Result | None) -> None:
        self.stock, self._model, self.point, self.result = stock, model, point, result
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

    @cached_property
    def _at_vertices(self) -> Quantity:
        return _vertex_outputs(self.stock, self._model, self.point.layout, self.point.x)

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
    anchors, steps = NO_ANCHORS, 0
    while True:
        model = build(stock, anchors)
        layout = model.layout()
        joint = Joint(model.all_terms(), layout, backend)
        if thread_count() > 1:
            _compile_outputs_ahead(stock, model, joint)
        try:
            optimum = optimise(
                joint,
                start=_starting_vector(layout, start or {}),
                units=model.units(layout),
                standard_errors=standard_errors,
                missing_curvature=missing_curvature,
                stop_at_fold=stock.penalties and len(anchors) < MOST_ANCHORS,
                max_steps=max_steps - steps,
                progress=progress,
                checkpoint=None if len(anchors) else checkpoint,
            )
            break
        except FoldAhead as fold:
            anchors, steps = with_one_more(anchors, fold.point), steps + fold.steps
            start = layout.unpack(fold.point.x)
        if progress is not None:
            progress("a density has two modes; going on with a weak prior on it")
    if checkpoint is not None:
        Path(checkpoint).unlink(missing_ok=True)
    message = optimum.message + describe_anchors(anchors, stock)
    optimum = replace(optimum, steps=steps + optimum.steps, message=message)
    return Solution(stock, model, optimum.point, Result(optimum))


def restore(stock: Stock, estimates: Mapping[str, Any]) -> Solution:
    """The solution at an earlier fit's estimates, at the cost of one factorisation."""
    model = build(stock, np.asarray(estimates.get("anchors", NO_ANCHORS)))
    layout = model.layout()
    with numerics():
        point = evaluate(Joint(model.all_terms(), layout), _starting_vector(layout, estimates))
    return Solution(stock, model, point, None)

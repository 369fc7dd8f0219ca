"""The fitted model's states and rates, each with its derivatives, from which all outputs follow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm.assessment._parameters import Blueprint
from stssm.biology import survival
from stssm.densities._families import FAMILIES
from stssm.laplace._inference.result import Result
from stssm.laplace._layout import Layout
from stssm.laplace._search.joint import numerics
from stssm.laplace._search.point import Point
from stssm.laplace._terms.gather import Gather
from stssm.laplace._terms.rows import Rows
from stssm.size_structured.inputs._stock import Stock
from stssm.size_structured.spatiotemporal._maturity import (
    FIRST_MATURITY,
    MATURE_SHARE,
    track_maturity,
    with_odds,
)
from stssm.size_structured.spatiotemporal._process import log_recruits, recruitment_inputs
from stssm.size_structured.spatiotemporal._rates import Table, rate_inputs, rates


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


def vertex_outputs(stock: Stock, model: Blueprint, layout: Layout, x: np.ndarray) -> Quantity:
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


class Solution:
    """Densities and catches are per km2. `result` is None for a solution restored from a saved fit."""

    def __init__(self, stock: Stock, model: Blueprint, point: Point, result: Result | None) -> None:
        self.stock, self._model, self.point, self.result = stock, model, point, result
        self.estimate = point.layout.unpack(point.x)
        self._fitted_stock, self._tracked = track_maturity(stock)

    def parameter(self, name: str) -> Quantity:
        index, size = self.point.layout.index[name].ravel(), self.point.layout.size
        selector = sparse.csr_array(
            (np.ones(len(index)), index, np.arange(len(index) + 1)), (len(index), size)
        )
        return Quantity(self.estimate[name], selector)

    @cached_property
    def _split(self) -> tuple[np.ndarray, np.ndarray]:
        """For each (year, vertex, state), its place in log_n and its share of the density there."""
        place = self._model.index("log_n")
        if self._tracked is None:
            return place, np.ones(place.shape)
        shares = self.estimate[MATURE_SHARE].copy()
        shares[0] = with_odds(shares[0], self.estimate[FIRST_MATURITY])
        return place[..., self._tracked.pair], self._tracked.split(shares)

    def _by_state(self, amount: Quantity) -> Quantity:
        place, share = self._split
        jacobian = sparse.diags_array(share.ravel()) @ amount.jacobian[place.ravel()]
        return Quantity(share * amount.value.ravel()[place], jacobian)

    @cached_property
    def density(self) -> Quantity:
        """(year, vertex, state)"""
        log_n = self.parameter("log_n")
        value = np.exp(log_n.value)
        return self._by_state(Quantity(value, sparse.diags_array(value.ravel()) @ log_n.jacobian))

    @cached_property
    def corrected_density(self) -> np.ndarray:
        place, share = self._split
        with numerics():
            return share * self.point.mean_of_exp(self.point.layout.index["log_n"].ravel()[place])

    @property
    def implied_mature_share(self) -> np.ndarray:
        """(year, vertex, pair), if maturity is tracked."""
        assert self._tracked
        density, survivors = np.exp(self.estimate["log_n"]), self._state_output(2).value
        return self._tracked.implied_shares(
            density, survivors, self.recruits.value, self.estimate[FIRST_MATURITY]
        )

    @cached_property
    def _at_vertices(self) -> Quantity:
        return vertex_outputs(self._fitted_stock, self._model, self.point.layout, self.point.x)

    def _vertex_output(self, columns: slice | int) -> Quantity:
        whole = self._at_vertices
        index = np.arange(whole.value.size).reshape(*self.estimate["log_n"].shape[:2], -1)[:, :, columns]
        return Quantity(whole.value.ravel()[index], whole.jacobian[index.ravel()])

    def _state_output(self, block: int) -> Quantity:
        n_states = len(self._fitted_stock.life.size)
        return self._vertex_output(slice(block * n_states, (block + 1) * n_states))

    @property
    def landed(self) -> Quantity:
        """(year, vertex, state)"""
        return self._by_state(self._state_output(0))

    @property
    def discarded(self) -> Quantity:
        """(year, vertex, state), whether they survive or not."""
        return self._by_state(self._state_output(1))

    @property
    def survivors(self) -> Quantity:
        """(year, vertex, state): alive at the end of the year, before they grow."""
        return self._by_state(self._state_output(2))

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
        name = FAMILIES[self.stock.survey.family].parameter_names[0]
        return np.zeros(len(self.stock.survey.category_size)) + self.estimate.get(name, 0.0)

    @property
    def survey_shape(self) -> np.ndarray:
        """(category,), as the family takes it."""
        survey = self.stock.survey
        given = 0.0 if survey.group_size is None else np.log(survey.group_size)
        name = FAMILIES[survey.family].parameter_names[1]
        return np.zeros(len(survey.category_size)) + self.estimate.get(name, given)

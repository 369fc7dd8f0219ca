"""The fitted model's states and rates, each with its derivatives, from which all outputs follow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm._base.linearised import Linearised
from stssm.assessment import Blueprint
from stssm.biology import survival
from stssm.densities import FAMILIES
from stssm.laplace import Result
from stssm.laplace.extend import Gather, Layout, Point, Rows, numerics
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import Table
from stssm.size_structured.spatiotemporal._maturity import (
    FIRST_MATURITY,
    MATURE_SHARE,
    track_maturity,
    with_odds,
)
from stssm.size_structured.spatiotemporal._process import log_recruits, recruitment_inputs
from stssm.size_structured.spatiotemporal._rates import rate_inputs, rates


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


def vertex_outputs(stock: Stock, model: Blueprint, layout: Layout, x: np.ndarray) -> Linearised:
    """`_AtVertex` at every vertex in every year, of shape (year, vertex, output)."""
    n_years, n_vertices, n_states = layout.index["log_n"].shape
    year, vertex = np.divmod(np.arange(n_years * n_vertices), n_vertices)
    states = np.tile(np.arange(n_states), (len(year), 1))
    inputs, data = rate_inputs(stock, model, year, vertex[:, None], states)
    more_inputs, more_data = recruitment_inputs(stock, model, year, vertex[:, None])
    gather = Gather(inputs | more_inputs, layout, len(year), "outputs")
    rows = Rows(_AtVertex(stock.life.pulse), gather, data | more_data, {}, 3 * n_states + 2)
    value, blocks = rows.jacobian(gather(x))
    return Linearised(np.reshape(value, (n_years, n_vertices, -1)), gather.jacobian(blocks))


class Solution:
    """The model at its estimates, with densities and catches per km2.

    `result` is None for a solution restored from a saved fit.
    """

    def __init__(self, stock: Stock, model: Blueprint, point: Point, result: Result | None) -> None:
        self.stock, self._model, self.point, self.result = stock, model, point, result
        self.estimate = point.layout.unpack(point.x)
        self._fitted_stock, self._tracked = track_maturity(stock)

    def parameter(self, name: str) -> Linearised:
        return Linearised(self.point.x, sparse.eye_array(len(self.point.x)))[self.point.layout.index[name]]

    @cached_property
    def _split(self) -> tuple[np.ndarray, np.ndarray]:
        """For each (year, vertex, state), its place in log_n and its share of the density there."""
        place = self._model.index("log_n")
        if self._tracked is None:
            return place, np.ones(place.shape)
        shares = self.estimate[MATURE_SHARE].copy()
        shares[0] = with_odds(shares[0], self.estimate[FIRST_MATURITY])
        return place[..., self._tracked.pair], self._tracked.split(shares)

    def _by_state(self, amount: Linearised) -> Linearised:
        place, share = self._split
        return Linearised(amount.value.ravel(), amount.jacobian)[place] * share

    @cached_property
    def density(self) -> Linearised:
        """Density at the start of the year, (year, vertex, state)."""
        return self._by_state(self.parameter("log_n").exp())

    @cached_property
    def corrected_density(self) -> np.ndarray:
        place, share = self._split
        with numerics():
            return share * self.point.mean_of_exp(self.point.layout.index["log_n"].ravel()[place])

    @property
    def implied_mature_share(self) -> np.ndarray:
        """The mature shares that the densities imply, (year, vertex, pair), if maturity is tracked."""
        assert self._tracked
        density, survivors = np.exp(self.estimate["log_n"]), self._state_output(2).value
        return self._tracked.implied_shares(
            density, survivors, self.recruits.value, self.estimate[FIRST_MATURITY]
        )

    @cached_property
    def _at_vertices(self) -> Linearised:
        return vertex_outputs(self._fitted_stock, self._model, self.point.layout, self.point.x)

    def _state_output(self, block: int) -> Linearised:
        n_states = len(self._fitted_stock.life.size)
        return self._at_vertices[..., block * n_states : (block + 1) * n_states]

    @property
    def landed(self) -> Linearised:
        """Landings, (year, vertex, state)."""
        return self._by_state(self._state_output(0))

    @property
    def discarded(self) -> Linearised:
        """Discards, (year, vertex, state), whether they survive or not."""
        return self._by_state(self._state_output(1))

    @property
    def survivors(self) -> Linearised:
        """(year, vertex, state): alive at the end of the year, before they grow."""
        return self._by_state(self._state_output(2))

    @property
    def fishing(self) -> Linearised:
        """(year, vertex): fully selected f."""
        return self._at_vertices[..., -2]

    @property
    def recruits(self) -> Linearised:
        """(year, vertex): expected recruits, before that year's process error."""
        return self._at_vertices[..., -1]

    def _multiplier(self, name: str, shape: tuple[int, ...]) -> Linearised:
        if name not in self.estimate:
            return Linearised.constant(np.ones(shape), self.point.layout.size)
        return self.parameter(name).exp().broadcast_to(shape)

    @property
    def natural_mortality(self) -> Linearised:
        """The given rate times any estimated multiplier, (year, state)."""
        life = self.stock.life
        by_size = self._multiplier("log_mortality", (len(self.stock.years), len(life.midpoints)))
        return by_size[:, life.size] * life.natural_mortality

    @property
    def catchability(self) -> Linearised:
        """The given catchability times any estimated multiplier, (size,)."""
        given = self.stock.survey.catchability
        return self._multiplier("log_catchability", given.shape) * given

    @property
    def survey_dispersion(self) -> np.ndarray:
        """The log dispersion of each category, as the family takes it."""
        name = FAMILIES[self.stock.survey.family].parameter_names[0]
        return np.zeros(len(self.stock.survey.category_size)) + self.estimate.get(name, 0.0)

    @property
    def survey_shape(self) -> np.ndarray:
        """The log shape of each category, as the family takes it."""
        survey = self.stock.survey
        given = 0.0 if survey.group_size is None else np.log(survey.group_size)
        name = FAMILIES[survey.family].parameter_names[1]
        return np.zeros(len(survey.category_size)) + self.estimate.get(name, given)

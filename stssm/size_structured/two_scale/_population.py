"""The fitted model's densities, catches and survey totals, each with its derivatives."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from stssm._base.linearised import Linearised
from stssm.densities import FAMILIES
from stssm.laplace.extend import Estimate, numerics
from stssm.size_structured.inputs import Stock, SurveyData
from stssm.size_structured.population import FittedFleet, FittedSurvey, Population
from stssm.size_structured.shared import Table
from stssm.size_structured.two_scale._bands import by_band
from stssm.size_structured.two_scale._fishery import CATCH_LOG_SD, catch_totals, catch_weights, total_log_sd
from stssm.size_structured.two_scale._model import build
from stssm.size_structured.two_scale._posterior import ExtendedPosterior
from stssm.size_structured.two_scale._rates import (
    fates,
    fishing_inputs,
    fleets,
    mortality_inputs,
    natural_mortality,
    suffix_of,
)
from stssm.size_structured.two_scale._start import observed_cells
from stssm.size_structured.two_scale._surface import at_knots, at_tows, knot_index, log_map_sums, over_domain
from stssm.size_structured.two_scale._survey import catchability, catchability_inputs, exposure
from stssm.size_structured.two_scale._values import elementwise, linear


class Solution:
    """The model at an estimate. Jacobians are by the vector of `ExtendedPosterior`."""

    def __init__(self, stock: Stock, estimate: Estimate) -> None:
        self.stock, self.model, self.point = stock, build(stock), estimate.point
        self.layers, layout = self.model.layers, self.point.layout
        self._everything = Linearised(self.point.x, sparse.eye_array(layout.size))
        log_sums = partial(log_map_sums, self.layers, self.model.blueprint, parameter=self.parameter)
        sums, integrals = [log_sums(at_knots(stock, self.layers))], log_sums(over_domain(stock, self.layers))
        for index, (survey, bands) in enumerate(zip(stock.surveys, self.model.bands, strict=True)):
            points = at_tows(stock, self.layers, survey, bands.layer)
            sums.append(integrals + log_sums(points, gear="gear" + suffix_of(index)) * -1.0)
        self.posterior = ExtendedPosterior(estimate, sparse.vstack([each.jacobian for each in sums], "csr"))
        v = np.concatenate([self.point.x, *(each.value.ravel() for each in sums)])
        self.size, self._everything = len(v), Linearised(v, sparse.eye_array(len(v)))
        places = np.arange(layout.size, len(v)).reshape(-1, *sums[0].value.shape)
        self._log_knot_sums, *self._log_km2 = (self._everything[each] for each in places)
        self.values = layout.unpack(self.point.x)

    def parameter(self, name: str) -> Linearised:
        return self._everything[self.point.layout.index[name]]

    def _inputs(self, inputs: Table) -> dict[str, Linearised]:
        return {role: linear(source, self.parameter) for role, source in inputs.items()}

    @cached_property
    def log_shares(self) -> Linearised:
        """(year, knot, state) the log of a state's share of the stock in one km2."""
        by_layer = self.parameter("map").weighted(self.layers.basis, 2) + self._log_knot_sums[:, None] * -1.0
        return by_layer[:, :, self.layers.of_state]

    @cached_property
    def density(self) -> Linearised:
        return (self.parameter("log_numbers")[:, None] + self.log_shares).exp()

    @cached_property
    def mortality(self) -> Linearised:
        year, state = np.indices(self.values["log_numbers"].shape)
        inputs, data = mortality_inputs(self.stock, self.layers, self.model.blueprint, year, state)
        return elementwise(partial(natural_mortality, data=data), self._inputs(inputs), self.size)

    @cached_property
    def _cells(self) -> tuple[dict[str, Linearised], Table]:
        year, knot, state = np.ix_(*map(range, self.density.value.shape))
        inputs, data = mortality_inputs(self.stock, self.layers, self.model.blueprint, year, state)
        more, more_data = fishing_inputs(self.stock, self.model.blueprint, year, knot, state)
        return self._inputs(inputs | more), data | more_data

    def outcome(self, weights: np.ndarray) -> Linearised:
        """(year, knot, state) per km2: a weighted sum of the survivors and each fleet's two `fates`."""
        inputs, data = self._cells

        def share(values: Table) -> Any:
            shares = fates(values, data, self.stock.life.pulse)
            return sum(weight * each for weight, each in zip(weights, shares, strict=False))

        return self.density * elementwise(share, inputs, self.size)

    @property
    def fishing(self) -> np.ndarray:
        """(year, knot) the fully selected f of all fleets."""
        inputs, data = self._cells
        captures = fleets({role: each.value for role, each in inputs.items()}, data)
        return sum((each.full for each in captures), np.zeros((*self.density.value.shape[:2], 1)))[..., 0]

    def fleet(self, index: int) -> FittedFleet:
        stock, (inputs, data), catch = self.stock, self._cells, self.stock.catches[index]
        numbers = self.density.value * stock.mesh.area[stock.mesh.knots, None]
        shares = fates({role: each.value for role, each in inputs.items()}, data, stock.life.pulse)
        outcomes = np.stack([numbers * share for share in shares], axis=-1)
        predicted = catch_weights(stock, index, np.indices(numbers.shape).reshape(3, -1)) @ outcomes.ravel()
        groups, first = catch_totals(catch)
        residual = np.log(groups @ catch.amount / (groups @ predicted)) / total_log_sd(catch, groups, first)
        by_row = np.where(groups.sum(axis=0) > 0, groups.T @ residual, np.nan)
        return FittedFleet(predicted, by_row, catch.log_sd or CATCH_LOG_SD)

    @cached_property
    def survivors(self) -> Linearised:
        """(year, state) in the whole stock."""
        return self.outcome(np.ones(1)).weighted(self.stock.mesh.area[self.stock.mesh.knots], 1)

    @cached_property
    def _new(self) -> np.ndarray:
        return self.model.renewed(
            0 * self.survivors.value[:-1], np.exp(self.values["log_recruitment"])[:, None], self.values
        )

    @cached_property
    def foreseen(self) -> np.ndarray:
        return self.model.renewed(self.survivors.value[:-1], 0.0, self.values) + self._new

    @property
    def lasting(self) -> tuple[float, float]:
        """Natural mortality and growth with the lasting error over those without, in the mean biomass."""
        life, states = self.stock.life, np.eye(len(self.stock.life.size))
        size, natural = life.midpoints[life.size], self.mortality.value.mean(axis=0)
        biomass = np.exp(self.values["log_numbers"]).mean(axis=0) * (
            1 if life.weight is None else life.weight
        )
        without = {name: 0 * self.values[name] for name in ("lasting_loss", "lasting_pull")}
        fitted, given = (self.model.renewed(states, 0.0, self.values | each) for each in ({}, without))
        kept = fitted.sum(axis=1)
        pairs = (natural - np.log(kept), natural), (fitted @ size / kept - size, given @ size - size)
        mortality, growth = (float((biomass @ a + 1e-9) / (biomass @ b + 1e-9)) for a, b in pairs)
        return mortality, growth

    @property
    def recruits(self) -> Linearised:
        """(year,) with the process error of the classes that they enter, which scales all their animals."""
        numbers, new, share = np.exp(self.values["log_numbers"]), self._new, self._new / self.foreseen
        first = self.parameter("log_numbers")[:1].exp().weighted(share[0], 1)
        later = self.parameter("log_recruitment").exp() * (
            (share * numbers[1:]).sum(axis=1) / new.sum(axis=1)
        )
        return Linearised(np.r_[first.value, later.value], sparse.vstack([first.jacobian, later.jacobian]))

    def catchability(self, index: int) -> Linearised:
        inputs, constants = catchability_inputs(self.stock, index, self.model.blueprint)
        return elementwise(partial(catchability, data=constants), self._inputs(inputs), self.size)

    def log_seen(self, index: int) -> Linearised:
        """(year, category) the log of a survey's total, before that year's error."""
        stock, survey, log_n = self.stock, self.stock.surveys[index], self.parameter("log_numbers")
        if survey.time:
            fished = exposure(survey, stock.life)
            log_n = log_n * (1 - fished) + self.survivors.log() * fished
            log_n += self.mortality * (fished - survey.time)
        caught = (
            log_n.exp().weighted(survey.category_states, 1) * self.catchability(index)[survey.category_size]
        )
        return caught.log()

    def survey(self, index: int) -> FittedSurvey:
        survey, suffix, layer = self.stock.surveys[index], suffix_of(index), self.model.bands[index].layer
        observed, seen = observed_cells(self.stock, survey), self.log_seen(index)
        level = self.parameter("level" + suffix)
        log_totals = level + self._log_km2[index][:, layer] * observed + seen * ~observed
        correction = 1 + (seen.jacobian @ self.posterior.mean_shift).reshape(observed.shape)
        totals, (dispersion, shape) = self.model.bands[index].totals, FAMILIES[survey.family].parameter_names
        zeros = np.zeros(len(totals.category_label))
        given = 0.0 if totals.group_size is None else np.log(totals.group_size)
        parameters = (
            self.values.get(dispersion + suffix, zeros),
            self.values.get(shape + suffix, given) + zeros,
        )
        return FittedSurvey(
            log_totals.exp(),
            correction,
            np.exp(seen.value),
            np.where(observed, np.exp(level.value), np.nan),
            partial(self._expected, index),
            partial(by_band, self.stock),
            *parameters,
        )

    def _expected(self, index: int, tows: SurveyData) -> Linearised:
        maps, knots = self.parameter("map"), knot_index(self.stock.mesh, tows.tow_vertices)
        field = (maps[tows.tow_year[:, None], knots] * tows.tow_weights[..., None]).sum(1)
        if tows.tow_gear is not None:
            field += self.parameter("gear" + suffix_of(index))[tows.tow_gear]
        by_category = field.weighted(self.layers.basis[self.model.bands[index].layer], 1)
        level = self.parameter("tow_level" + suffix_of(index))
        log_density = level[tows.tow_year[tows.tow], tows.category] + by_category[tows.tow, tows.category]
        return log_density.exp() * tows.tow_swept[tows.tow]

    def visibility(self, fitted: FittedSurvey) -> tuple[Linearised, np.ndarray]:
        """(year, state) the first survey's total over the stock's, and the factor that corrects its bias."""
        survey, numbers = self.stock.survey, self.parameter("log_numbers").exp()
        # A state that several categories count follows those that were observed in that year.
        weights = survey.category_states * (observed_cells(self.stock, survey) + 1e-9)[..., None]
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        blend = sparse.block_diag(list(map(sparse.csr_array, weights.transpose(0, 2, 1))), "csr")
        ratio = fitted.totals / numbers.weighted(survey.category_states, 1)
        uncounted = ~survey.category_states.any(axis=0)
        visibility = (
            ratio.mapped(blend, numbers.value.shape) + self.catchability(0)[self.stock.life.size] * uncounted
        )
        return visibility, (blend @ fitted.correction.ravel()).reshape(numbers.value.shape) + uncounted


@numerics()
def population(stock: Stock, estimate: Estimate) -> Population:
    solution, mesh, life = Solution(stock, estimate), stock.mesh, stock.life
    knot, is_knot = knot_index(mesh, np.arange(len(mesh.area))).clip(max=len(mesh.knots) - 1), mesh.area > 0

    def at_vertices(by_knot: Linearised) -> Linearised:
        return by_knot[:, knot] * is_knot[:, None]

    def caught(landed: float, discarded: list[float]) -> Linearised | None:
        weights = np.r_[0.0, np.column_stack([np.full(len(discarded), landed), discarded]).ravel()]
        return at_vertices(solution.outcome(weights)) if weights.any() else None

    density, places = at_vertices(solution.density), estimate.point.layout.index["log_numbers"]
    correction = estimate.point.mean_of_exp(places) / np.exp(estimate.point.x[places])
    surveys = tuple(solution.survey(index) for index in range(len(stock.surveys)))
    visibility, seen_correction = solution.visibility(surveys[0])
    entering = (np.exp(solution.log_shares.value) @ life.recruit_share)[:, knot] * is_knot
    return Population(
        optimum=estimate,
        density=density,
        corrected=density.value * correction[:, None],
        recruits=solution.recruits[:, None] * entering,
        mortality=solution.mortality,
        catchability=solution.catchability(0),
        foreseen=solution.foreseen,
        landed=caught(1.0, [0.0] * len(stock.catches)),
        discarded=caught(0.0, [1.0 * each.discarding for each in stock.catches]),
        fishing=solution.fishing[:, knot] * is_knot,
        extended=solution.posterior,
        killed=caught(1.0, [each.handling_mortality for each in stock.catches]),
        visibility=visibility,
        visibility_corrected=visibility.value * seen_correction / correction,
        lasting=solution.lasting,
        surveys=surveys,
        fleets=tuple(solution.fleet(index) for index in range(len(stock.catches))),
    )

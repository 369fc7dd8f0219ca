"""The population's dynamics: log n[t] = log expected[t] + a spatial error that is correlated over states."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stssm.assessment import OFF_ZERO, Blueprint, Prior
from stssm.biology import advance, survival
from stssm.laplace import Gaussian, Precision, Take
from stssm.laplace.extend import given_mean
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import Table, iid
from stssm.size_structured.spatiotemporal._fields import Fields
from stssm.size_structured.spatiotemporal._maturity import (
    FIRST_MATURITY,
    MATURE_SHARE,
    TrackedMaturity,
    mixed_transition,
)
from stssm.size_structured.spatiotemporal._movement import add_movement, move, whole_year_precision
from stssm.size_structured.spatiotemporal._rates import rate_inputs, rates
from stssm.size_structured.spatiotemporal._start import Start

_VAGUE_LOG_SD = 5.0


def _covariate_effect(values: Table, data: Table, kind: str) -> Any:
    return data[f"{kind}_covariates"] @ values[f"{kind}_effect"] if f"{kind}_effect" in values else 0.0


def log_recruits(values: Table, data: Table) -> Any:
    """The log of expected recruits, (member,), from what `recruitment_inputs` gathered."""
    level = values["log_recruitment"] + values.get("recruitment_field", 0.0)
    return level + _covariate_effect(values, data, "recruitment") + data["no_effect"]


def recruitment_inputs(
    stock: Stock, model: Blueprint, year: np.ndarray, vertex: np.ndarray
) -> tuple[Table, Table]:
    """Inputs and data for rows given by `year` (row,) and `vertex` (row, member), with all covariates."""
    inputs: Table = {"log_recruitment": Take("log_recruitment", year)}
    data: Table = {"no_effect": np.zeros(vertex.shape)}
    if "recruitment_field" in model.start:
        inputs["recruitment_field"] = Take("recruitment_field", vertex)
    for kind, covariates in _covariates(stock).items():
        inputs[f"{kind}_effect"] = f"{kind}_effect"
        data[f"{kind}_covariates"] = np.stack(list(covariates.values()), axis=-1)[year[:, None], vertex]
    return inputs, data


def _covariates(stock: Stock) -> dict[str, dict[str, np.ndarray]]:
    kinds = {"recruitment": stock.process.recruitment_covariates, "density": stock.process.density_covariates}
    return {kind: covariates for kind, covariates in kinds.items() if covariates}


def _log_first_year(values: Table, data: Table) -> Any:
    recruits = log_recruits(values, data) + data["log_recruit_share"]
    return jnp.where(data["is_recruit"], recruits, values["log_initial"]) + _covariate_effect(
        values, data, "density"
    )


@dataclass(frozen=True)
class _LogExpected:
    """Next year's log densities at a row's vertices, of shape (member, state)."""

    life_history: Callable[[Any, Any], Any] | None

    def __call__(self, values: Table, data: Table) -> Any:
        mortality = rates(values, data)
        survivors = jnp.exp(values["log_n"]) * survival(mortality.fishing, mortality.natural)
        recruits = jnp.exp(log_recruits(values, data))

        def built_in(survivors: Any, recruits: Any) -> Any:
            transition = mixed_transition(values, data) if MATURE_SHARE in values else data["transition"]
            return advance(survivors, transition, recruits * data["recruit_share"])

        expected = jax.vmap(self.life_history or built_in)(survivors, recruits)
        if "log_movement" in values:
            expected = move(expected, values, data)
        return jnp.log(expected) + jnp.reshape(_covariate_effect(values, data, "density"), (-1, 1))


def _recruit_state(stock: Stock) -> int:
    return int(np.flatnonzero(stock.life.recruit_share)[0])


def add_recruitment(stock: Stock, model: Blueprint, fields: Fields, start: Start) -> None:
    life, state = stock.life, _recruit_state(stock)
    # Part of the recruit class is last year's animals that did not grow out of it.
    staying = life.transition[state, state] * np.exp(-life.natural_mortality[:, state].mean())
    pattern = start.pattern[:, state]
    shift = np.log(max(1 - staying, 0.2) / life.recruit_share[state]) + np.average(
        pattern, weights=stock.mesh.area
    )
    level = start.log_level[:, state] + shift
    for kind, covariates in _covariates(stock).items():
        model.add_fixed(f"{kind}_effect", np.zeros(len(covariates)), Prior(sd=2.0), unit=0.3)
    if stock.process.recruitment == "published":
        model.add_fixed("log_recruitment", level, Prior(level.mean(), _VAGUE_LOG_SD))
        return
    model.add_random("log_recruitment", level)
    model.add_fixed("mean_log_recruitment", level.mean(), Prior(level.mean(), _VAGUE_LOG_SD))
    variance = iid(model.add_fixed("log_sd_recruitment", np.log(max(level.std(), 0.2)), OFF_ZERO))
    yearly = Gaussian(
        Take("log_recruitment", np.arange(len(level))),
        given_mean,
        {"mean": "mean_log_recruitment"},
        components=variance,
        name="yearly recruitment",
    )
    model.terms.append(yearly)
    fields.add_lasting("recruitment_field", pattern - pattern.mean(), max(float(pattern.std()), 0.2))


def _first_year(stock: Stock, model: Blueprint, start: Start, sites: Precision, among: Precision) -> Gaussian:
    state, n_vertices, n_states = _recruit_state(stock), len(stock.sites), len(stock.life.size)
    is_recruit = np.arange(n_states) == state
    level = np.average(start.log_density[0], axis=0, weights=stock.mesh.area)[~is_recruit]
    model.add_fixed("log_initial", level, Prior(level, _VAGUE_LOG_SD))
    inputs, data = recruitment_inputs(stock, model, np.zeros(n_vertices, dtype=int), stock.sites[:, None])
    index = np.where(is_recruit, -1, np.cumsum(~is_recruit) - 1)
    inputs["log_initial"] = Take("log_initial", np.tile(index, (n_vertices, 1)))
    return Gaussian(
        Take("log_n", model.index("log_n")[0, stock.sites]),
        _log_first_year,
        inputs,
        data,
        sites=sites,
        components=among,
        constants={"is_recruit": is_recruit, "log_recruit_share": np.log(stock.life.recruit_share[state])},
        name="first year",
    )


def _later_years(
    stock: Stock, model: Blueprint, years: np.ndarray, sites: Precision, among: Precision
) -> Gaussian:
    life, index = stock.life, model.index("log_n")[years][:, stock.sites]
    _, n_vertices, n_states = index.shape
    constants: Table = {"transition": life.transition, "recruit_share": life.recruit_share}
    # Movement ties a year's vertices together, so that a row is then a whole year.
    members = n_vertices if stock.process.movement else 1
    vertex = np.tile(stock.sites, len(years)).reshape(-1, members)
    year = np.repeat(years, n_vertices // members)
    inputs, data = rate_inputs(stock, model, year - 1, vertex, np.tile(np.arange(n_states), (len(year), 1)))
    more_inputs, more_data = recruitment_inputs(stock, model, year, vertex)
    if MATURE_SHARE in model.start:
        inputs[MATURE_SHARE] = Take(MATURE_SHARE, model.index(MATURE_SHARE)[year - 1, vertex[:, 0]])
    if stock.process.movement:
        constants |= add_movement(stock, model)
        inputs["log_movement"] = "log_movement"
    return Gaussian(
        Take("log_n", index.reshape(len(year), -1)),
        _LogExpected(life.custom),
        inputs | more_inputs,
        data | more_data,
        sites=None if stock.process.movement else sites,
        components=whole_year_precision(sites, among) if stock.process.movement else among,
        constants=constants,
        name="process",
    )


def _tracked_years(
    stock: Stock, model: Blueprint, fields: Fields, among: Precision, tracked: TrackedMaturity
) -> list[Gaussian]:
    """The process terms under tracked maturity. The first year's shares are random effects."""
    shape, has_both = model.start["log_n"].shape, tracked.has_both
    model.add_fixed(MATURE_SHARE, np.broadcast_to(tracked.starting_share, shape), Prior(), held=True)
    model.add_random(FIRST_MATURITY, np.zeros(shape[1:]), held=~np.outer(stock.is_site, has_both))
    index = model.index(FIRST_MATURITY)[np.ix_(stock.sites, has_both)]
    variance = iid(model.add_fixed("log_sd_first_maturity", np.log(0.3), OFF_ZERO))
    field = Gaussian(
        Take(FIRST_MATURITY, index.T.ravel()),
        sites=fields.yearly(),
        components=variance,
        name="first maturity",
    )
    second, *rest = (
        replace(_later_years(stock, model, years, fields.yearly(), among), constants=tracked.constants)
        for years in np.split(np.arange(1, shape[0]), [1])
        if len(years)
    )
    return [
        *rest,
        replace(second, inputs={**second.inputs, FIRST_MATURITY: Take(FIRST_MATURITY, index)}),
        field,
    ]


def add_dynamics(
    stock: Stock,
    model: Blueprint,
    fields: Fields,
    start: Start,
    among: Precision,
    tracked: TrackedMaturity | None,
) -> None:
    sites = fields.yearly()
    if tracked:
        model.terms[:0] = _tracked_years(stock, model, fields, among, tracked)
    elif len(stock.years) > 1:
        model.terms.insert(0, _later_years(stock, model, np.arange(1, len(stock.years)), sites, among))
    if stock.process.recruitment != "published":
        # The first year holds the pattern of all the years before it: far more than one year's error.
        sites, among = (
            fields.lasting(),
            fields.first_year_covariance(np.maximum(start.pattern.std(axis=0), 0.2)),
        )
    model.terms.append(_first_year(stock, model, start, sites, among))

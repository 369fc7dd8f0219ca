"""The catch's likelihood: lognormal around a prediction that sums over a region's knots and states."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr

from stssm.assessment import Blueprint, Prior
from stssm.io.tables import group_rows
from stssm.laplace import Gaussian, Local
from stssm.size_structured.inputs import TOTAL_WEIGHT, CatchData, Stock
from stssm.size_structured.shared import Table, iid, padded_members
from stssm.size_structured.spatiotemporal._rates import rate_inputs, rates


@dataclass(frozen=True)
class _LogRatio:
    """The log of the predicted catch over the reported one."""

    pulse: float | None
    mortality_may_be_zero: bool

    def __call__(self, values: Table, data: Table) -> Any:
        mortality = rates(values, data)
        caught = mortality.killed(self.pulse, self.mortality_may_be_zero) * jnp.exp(values["log_n"])
        if "retention_l50" in values:
            caught *= jnp.where(data["discarded"], mortality.discarded_share, mortality.landed_share)
        return jnp.log(jnp.sum(data["scale"] * caught))


@dataclass(frozen=True)
class _BelowLimit:
    log_ratio: _LogRatio

    def __call__(self, values: Table, data: Table) -> Any:
        return -log_ndtr(-self.log_ratio(values, data) * jnp.exp(-values["log_sd"]))


@dataclass(frozen=True)
class _Weighted:
    log_ratio: _LogRatio

    def __call__(self, values: Table, data: Table) -> Any:
        return data["weight"] * self.log_ratio(values, data)


def _reporting_limit(catch: CatchData) -> np.ndarray:
    """By row: half of the smallest catch reported for its class, or else for any."""
    positive = catch.amount > 0
    limit = np.full(len(positive), catch.amount[positive].min() / 2)
    for size in np.unique(catch.size[positive]):
        limit[catch.size == size] = catch.amount[positive & (catch.size == size)].min() / 2
    return limit


class _Amounts(NamedTuple):
    """Reported catches, each taken from some states in a region."""

    year: np.ndarray
    region: np.ndarray
    states: np.ndarray  # (row, state), true where it counts
    by_weight: np.ndarray
    discarded: np.ndarray
    amount: np.ndarray

    def take(self, rows: np.ndarray) -> "_Amounts":
        return _Amounts(*(column[rows] for column in self))

    def alike(self, catch: CatchData, *traits: np.ndarray) -> Iterator[np.ndarray]:
        """The rows of each term. They are padded to the widest, so rows of very different widths go apart."""
        covers_many_knots = catch.region_vertices.sum(axis=1)[self.region] > 1
        kind, first = group_rows(self.by_weight, covers_many_knots, *traits)
        return (np.flatnonzero(kind == each) for each in range(len(first)))


def _row_inputs(stock: Stock, catch: CatchData, model: Blueprint, rows: _Amounts) -> tuple[Table, Table]:
    vertex, state = padded_members(catch.region_vertices[rows.region]), padded_members(rows.states)
    inputs, data = rate_inputs(stock, model, rows.year, vertex, state)
    weight = 1.0 if stock.life.weight is None else stock.life.weight[state]
    unit = np.where(rows.by_weight[:, None], weight, 1.0) * (state >= 0)
    area = stock.mesh.area[vertex] * (vertex >= 0)
    data["scale"] = area[:, :, None] * unit[:, None, :] / rows.amount[:, None, None]
    data["discarded"] = rows.discarded
    return inputs, data


def _landed_totals(rows: _Amounts) -> _Amounts:
    """Each year's and region's landings over the sizes that were reported."""
    rows = rows.take(~rows.discarded)
    total, first = group_rows(rows.year, rows.region, rows.by_weight)
    states = np.zeros((len(first), rows.states.shape[1]), dtype=bool)
    np.logical_or.at(states, total, rows.states)
    totals = rows.take(first)._replace(states=states, amount=np.bincount(total, rows.amount))
    return totals.take(totals.amount > 0)


def _add_totals(
    stock: Stock, catch: CatchData, model: Blueprint, totals: _Amounts, log_ratio: _LogRatio
) -> None:
    """Hold each year's landings, or an estimated sd would grow until it excused any misfit.

    Each region's sd is widened by its share, so that a misfit common to all counts as one of their sum.
    """
    whole, _ = group_rows(totals.year, totals.by_weight)
    weight = np.sqrt(totals.amount / np.bincount(whole, totals.amount)[whole]) / catch.total_log_sd
    for rows in totals.alike(catch):
        inputs, data = _row_inputs(stock, catch, model, totals.take(rows))
        data["weight"], offset = weight[rows], -len(rows) * np.log(2 * np.pi) / 2
        model.terms.append(Gaussian(None, _Weighted(log_ratio), inputs, data, offset=offset, name="landings"))


def add_catch(stock: Stock, catch: CatchData, model: Blueprint) -> None:
    """Add the catch's terms. A zero where there was fishing has no logarithm, and counts as below a limit."""
    given = catch.log_sd is not None
    start = np.log(catch.log_sd or 0.15)
    log_sd = model.add_fixed("log_sd_catch", start, Prior(log_sd=True), unit=0.7, held=given)
    log_ratio = _LogRatio(stock.life.pulse, bool(stock.life.natural_mortality.min() < 0.01))
    by_weight, is_zero = catch.size == TOTAL_WEIGHT, catch.amount == 0
    states = catch.vulnerable & (by_weight[:, None] | (catch.size[:, None] == stock.life.size))
    factor = catch.reported_per_taken
    taken = _Amounts(catch.year, catch.region, states, by_weight, catch.discarded, catch.amount / factor)
    limited = taken._replace(amount=np.where(is_zero, _reporting_limit(catch), catch.amount) / factor)
    for rows in limited.alike(catch, is_zero):
        inputs, data = _row_inputs(stock, catch, model, limited.take(rows))
        if is_zero[rows[0]]:
            inputs["log_sd"] = log_sd
            model.terms.append(Local(_BelowLimit(log_ratio), inputs, data, name="zero catch"))
        else:
            jacobian = float(np.log(catch.amount[rows]).sum())
            term = Gaussian(
                None, log_ratio, inputs, data, components=iid(log_sd), offset=jacobian, name="catch"
            )
            model.terms.append(term)
    if catch.total_log_sd is not None and stock.penalties and (catch.amount[~catch.discarded] > 0).any():
        _add_totals(stock, catch, model, _landed_totals(taken), log_ratio)

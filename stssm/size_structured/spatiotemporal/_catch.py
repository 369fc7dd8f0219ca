"""The catch's likelihood: lognormal around a prediction that sums over a region's knots and states."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr

from stssm.assessment import Blueprint, Prior
from stssm.laplace import Gaussian, Local
from stssm.size_structured.inputs._catch_rows import TOTAL_WEIGHT
from stssm.size_structured.inputs._stock import CatchData, Stock
from stssm.size_structured.spatiotemporal._fields import iid
from stssm.size_structured.spatiotemporal._rates import Table, rate_inputs, rates
from stssm.size_structured.spatiotemporal._survey import padded_members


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


def _reporting_limit(catch: CatchData) -> np.ndarray:
    """By row: half of the smallest catch reported for its class, or else for any."""
    positive = catch.amount > 0
    limit = np.full(len(positive), catch.amount[positive].min() / 2)
    for size in np.unique(catch.size[positive]):
        limit[catch.size == size] = catch.amount[positive & (catch.size == size)].min() / 2
    return limit


def _row_inputs(
    stock: Stock, catch: CatchData, model: Blueprint, rows: np.ndarray, amount: np.ndarray
) -> tuple[Table, Table]:
    life, size = stock.life, catch.size[rows, None]
    vertex = padded_members(catch.region_vertices[catch.region[rows]])
    state = padded_members(catch.vulnerable & ((size == TOTAL_WEIGHT) | (size == life.size)))
    inputs, data = rate_inputs(stock, model, catch.year[rows], vertex, state)
    unit = np.where(size == TOTAL_WEIGHT, 1.0 if life.weight is None else life.weight[state], 1.0) * (
        state >= 0
    )
    area = stock.mesh.area[vertex] * (vertex >= 0)
    data["scale"] = area[:, :, None] * unit[:, None, :] / amount[rows, None, None]
    data["discarded"] = catch.discarded[rows]
    return inputs, data


def add_catch(stock: Stock, catch: CatchData, model: Blueprint) -> None:
    """Add the catch's terms. A zero where there was fishing has no logarithm, and counts as below a limit."""
    given = catch.log_sd is not None
    start = np.log(catch.log_sd or 0.15)
    log_sd = model.add_fixed("log_sd_catch", start, Prior(log_sd=True), unit=0.7, held=given)
    is_zero = catch.amount == 0
    amount = np.where(is_zero, _reporting_limit(catch), catch.amount)
    log_ratio = _LogRatio(stock.life.pulse, bool(stock.life.natural_mortality.min() < 0.01))
    # Rows are padded to the widest in their term, so rows of very different widths go apart.
    covers_many_knots = catch.region_vertices.sum(axis=1)[catch.region] > 1
    traits = np.column_stack([catch.size == TOTAL_WEIGHT, covers_many_knots, is_zero])
    _, kind = np.unique(traits, axis=0, return_inverse=True)
    for rows in (np.flatnonzero(kind == each) for each in np.unique(kind)):
        inputs, data = _row_inputs(stock, catch, model, rows, amount)
        if is_zero[rows[0]]:
            inputs["log_sd"] = log_sd
            model.terms.append(Local(_BelowLimit(log_ratio), inputs, data, name="zero catch"))
        else:
            jacobian = float(np.log(amount[rows]).sum())
            term = Gaussian(
                None, log_ratio, inputs, data, components=iid(log_sd), offset=jacobian, name="catch"
            )
            model.terms.append(term)

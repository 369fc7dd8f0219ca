"""Natural and fishing mortality: their parameters, and their values for any table of cells."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.assessment import Blueprint, Prior
from stssm.biology import logistic, retention, share_caught
from stssm.laplace import Gaussian, Take
from stssm.size_structured.inputs import CatchData, Stock
from stssm.size_structured.shared import Table, add_curves, add_fishing_walk
from stssm.size_structured.spatiotemporal._fields import Fields
from stssm.size_structured.spatiotemporal._selectivity import LOCAL, add_local_selectivity, size_basis
from stssm.size_structured.spatiotemporal._start import Start, fishing_start


@dataclass(frozen=True)
class Rates:
    """The mortality in one row's cells. All but `full` (member,) have shape (member, state)."""

    full: Any
    fishing: Any  # the mortality that fishing causes
    natural: Any
    landed_share: Any  # landings, and discards alive or dead, for each death by fishing
    discarded_share: Any

    def killed(self, pulse: float | None, may_be_zero: bool = True) -> Any:
        return share_caught(self.fishing, self.natural, pulse, may_be_zero=may_be_zero)


def _by_member(by_unit: Any, data: Table) -> Any:
    return by_unit[data["unit"]] if "unit" in data else by_unit


def rates(values: Table, data: Table) -> Rates:
    """Evaluate what `rate_inputs` gathered."""
    natural = data["natural"][None, :]
    if "log_mortality" in values:
        natural = natural * jnp.exp(values["log_mortality"])[None, :]
    if "log_f" not in values:
        return Rates(0 * data["effort"], 0 * data["effort"][:, None], natural, 1.0, 0.0)
    full = data["effort"] * jnp.exp(_by_member(values["log_f"], data) + values.get("fishing_field", 0.0))
    selected = data["vulnerable"] * logistic(data["midpoint"], values["l50"], jnp.exp(values["log_slope"]))
    caught = full[:, None] * selected[None, :]
    if LOCAL in values:
        caught *= jnp.exp(_by_member(values[LOCAL], data) @ data["size_basis"].T)
    if "retention_l50" not in values:
        return Rates(full, caught, natural, 1.0, 0.0)
    curve = values["retention_l50"], jnp.exp(values["log_retention_slope"])
    dying, landed, discarded = retention(data["midpoint"][None, :], *curve, data["handling"])
    return Rates(full, caught * dying, natural, landed, discarded)


def rate_inputs(
    stock: Stock, model: Blueprint, year: np.ndarray, vertex: np.ndarray, state: np.ndarray
) -> tuple[Table, Table]:
    """Inputs and data for rows given by `year` (row,), `vertex` (row, member) and `state` (row, state).

    The inputs include `log_n` of shape (member, state). A vertex or state of -1 is padding.
    """
    life, catch = stock.life, stock.catch
    cell = model.index("log_n")[year[:, None, None], vertex[:, :, None], state[:, None, :]]
    real = (vertex >= 0)[:, :, None] & (state >= 0)[:, None, :]
    inputs: Table = {"log_n": Take("log_n", np.where(real, cell, -1))}
    data: Table = {"natural": life.natural_mortality[year[:, None], state], "effort": np.zeros(vertex.shape)}
    if "log_mortality" in model.start:
        index = np.broadcast_to(model.index("log_mortality"), (len(stock.years), len(life.midpoints)))
        size = life.size[state] if "size" in life.mortality_by else 0
        inputs["log_mortality"] = Take("log_mortality", index[year[:, None], size])
    if catch is None or "log_f" not in model.start:
        return inputs, data

    unit = np.where(vertex >= 0, catch.unit[vertex], -1)
    fished = (unit >= 0) & catch.is_open[year[:, None], unit]
    data["effort"] = catch.effort[year[:, None], vertex] * fished
    data["midpoint"], data["vulnerable"] = life.midpoints[life.size[state]], 1.0 * catch.vulnerable[state]
    log_f = np.where(fished, model.index("log_f")[year[:, None], unit], -1)
    if vertex.shape[1] > 1:
        log_f, data["unit"] = _distinct_by_row(np.where(fished, log_f, log_f.max(axis=1, keepdims=True)))
    inputs |= {"log_f": Take("log_f", log_f), "l50": "l50", "log_slope": "log_slope"}
    if LOCAL in model.start:
        own = model.index(LOCAL)[log_f % catch.is_open.shape[1]]
        inputs[LOCAL] = Take(LOCAL, np.where(log_f[:, :, None] >= 0, own, -1))
        data["size_basis"] = size_basis(life, catch)[state]
    if catch.field:
        inputs["fishing_field"] = Take("fishing_field", np.where(fished, vertex, -1))
    if catch.discarding:
        inputs |= {name: name for name in ("retention_l50", "log_retention_slope")}
        data["handling"] = np.full(len(year), float(catch.handling_mortality))
    return inputs, data


def _distinct_by_row(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's distinct indices, and where each member's is: a shared log f is differentiated once."""
    found = [np.unique(row, return_inverse=True) for row in index]
    distinct = np.full((len(index), max(len(values) for values, _ in found)), -1)
    for row, (values, _) in zip(distinct, found, strict=True):
        row[: len(values)] = values
    return distinct, np.array([which for _, which in found])


def add_natural_mortality(stock: Stock, model: Blueprint) -> None:
    life = stock.life
    if life.mortality_log_sd is None:
        return
    lengths = {"year": len(stock.years), "size": len(life.midpoints)}
    zeros = np.zeros([length if axis in life.mortality_by else 1 for axis, length in lengths.items()])
    if "year" not in life.mortality_by:
        model.add_fixed("log_mortality", zeros, Prior(sd=life.mortality_log_sd), unit=0.5, own=True)
        return
    model.add_random("log_mortality", zeros)
    standardised = Take("log_mortality", np.arange(zeros.size)[:, None], 1 / life.mortality_log_sd)
    offset = zeros.size * np.log(life.mortality_log_sd)
    model.terms.append(Gaussian(standardised, offset=offset, name="natural mortality"))


def add_fishing(stock: Stock, catch: CatchData, model: Blueprint, fields: Fields, start: Start) -> None:
    """Add selectivity and log f, a random walk over each unit's open years with no prior on its start."""
    log_f, l50, slope = fishing_start(stock, catch, start)
    model.add_random("log_f", log_f, held=~catch.is_open)
    add_curves(stock.life, catch, model, (l50, slope))
    add_fishing_walk(model, catch.is_open, shared=stock.process.recruitment != "published")
    add_local_selectivity(stock, catch, model)
    if catch.field:
        fields.add_lasting("fishing_field", np.zeros(len(catch.unit)), 0.3, Prior(np.log(0.3), 0.3))

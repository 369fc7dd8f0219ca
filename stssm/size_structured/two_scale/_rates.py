"""Natural and fishing mortality: their parameters, and their values for any table of cells.

The functions of `values` and `data` take NumPy or JAX arrays of one rank, so that the likelihood and the
projections share them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stssm._base.arrays import namespace
from stssm.assessment import Blueprint, Prior
from stssm.biology import logistic, share_caught, survival
from stssm.laplace import Gaussian, Take
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import Table
from stssm.size_structured.two_scale._layers import Layers, known

_EVENT_LOG_SD = 1.5


def suffix_of(index: int) -> str:
    """What the parameters of a second or later survey or fleet have after their names."""
    return f"_{index + 1}" if index else ""


def _stage(stock: Stock, apart: bool) -> np.ndarray:
    """(state,) 1 for the mature, if they are to be told `apart`."""
    return (stock.life.maturity == "mature") * int(apart)


def add_natural_mortality(stock: Stock, layers: Layers, model: Blueprint) -> None:
    life = stock.life
    if life.mortality_log_sd is not None:
        stages = _stage(stock, "maturity" in life.mortality_by).max() + 1
        zeros = np.zeros(
            (
                len(stock.years) if "year" in life.mortality_by else 1,
                stages,
                layers.hats if "size" in life.mortality_by else 1,
            )
        )
        if "year" in life.mortality_by:
            prior = known(life.mortality_log_sd**2 * np.eye(zeros[0].size))
            model.terms.append(
                Gaussian(model.add_random("log_mortality", zeros), components=prior, name="natural mortality")
            )
        else:
            model.add_fixed("log_mortality", zeros, Prior(sd=life.mortality_log_sd), unit=0.5, own=True)
    if events := int(np.isin(stock.years[:-1], life.mortality_years).sum()):
        zeros = np.zeros((events, _stage(stock, True).max() + 1))
        model.add_fixed("log_mortality_event", zeros, Prior(sd=_EVENT_LOG_SD), unit=0.7, own=True)


def mortality_inputs(
    stock: Stock, layers: Layers, model: Blueprint, year: np.ndarray, state: np.ndarray
) -> tuple[Table, Table]:
    """Inputs and data of `natural_mortality`, for cells whose indices broadcast together."""
    life, (year, state) = stock.life, np.broadcast_arrays(year, state)
    inputs: Table = {}
    if "log_mortality" in model.start:
        places = model.index("log_mortality")
        hats, weights = (part[layers.of_state[state]] for part in layers.pairs)
        stage = _stage(stock, places.shape[1] > 1)[state]
        index = np.broadcast_to(places, (len(stock.years), places.shape[1], layers.hats))
        inputs["log_mortality"] = Take(
            "log_mortality", index[year[..., None], stage[..., None], hats], weights
        )
    if "log_mortality_event" in model.start:
        is_event = np.append(np.isin(stock.years[:-1], life.mortality_years), False)
        index = model.index("log_mortality_event")[np.cumsum(is_event)[year] - 1, _stage(stock, True)[state]]
        inputs["event"] = Take("log_mortality_event", np.where(is_event[year], index, -1))
    return inputs, {"natural": life.natural_mortality[year, state]}


def natural_mortality(values: Table, data: Table) -> Any:
    log_multiplier = values.get("log_mortality", 0.0) + values.get("event", 0.0)
    return data["natural"] * namespace(log_multiplier).exp(log_multiplier)


def fishing_inputs(
    stock: Stock, model: Blueprint, year: np.ndarray, knot: np.ndarray, state: np.ndarray
) -> tuple[Table, Table]:
    """Inputs and data of `fleets`. `year`, `knot` and `state` broadcast together."""
    inputs: Table = {}
    data: Table = {"midpoint": stock.life.midpoints[stock.life.size[state]]}
    vertex = stock.mesh.knots[knot]
    for index, catch in enumerate(stock.catches):
        suffix, unit = suffix_of(index), catch.unit[vertex]
        fished = (unit >= 0) & catch.is_open[year, unit]
        inputs["log_f" + suffix] = Take(
            "log_f" + suffix, np.where(fished, model.index("log_f" + suffix)[year, unit], -1)
        )
        data["effort" + suffix] = catch.effort[year, vertex] * fished
        data["vulnerable" + suffix] = 1.0 * catch.vulnerable[state]
        data["handling" + suffix] = np.full(state.shape, float(catch.handling_mortality))
        curves = ("l50", "log_slope", "retention_l50", "log_retention_slope")
        inputs |= {name + suffix: name + suffix for name in curves if name + suffix in model.start}
    return inputs, data


class Capture(NamedTuple):
    """What one fleet does to some cells."""

    full: Any  # its fully selected f
    selectivity: Any
    kept: Any
    returned: Any
    handling: Any

    @property
    def killing(self) -> Any:
        return self.full * self.selectivity * (self.kept + self.handling * self.returned)


def fleets(values: Table, data: Table) -> Iterator[Capture]:
    index = 0
    while "log_f" + (suffix := suffix_of(index)) in values:
        exp, size = namespace(values["log_f" + suffix]).exp, data["midpoint"]
        selected = logistic(size, values["l50" + suffix], exp(values["log_slope" + suffix]))
        kept, returned = 1.0, 0.0
        if "retention_l50" + suffix in values:
            slope = exp(values["log_retention_slope" + suffix])
            kept, returned = (logistic(size, values["retention_l50" + suffix], s) for s in (slope, -slope))
        full = data["effort" + suffix] * exp(values["log_f" + suffix])
        yield Capture(full, data["vulnerable" + suffix] * selected, kept, returned, data["handling" + suffix])
        index += 1


def fates(values: Table, data: Table, pulse: float | None) -> list[Any]:
    """The shares of a cell's animals that survive the year, and that each fleet lands and discards."""
    natural, captures = natural_mortality(values, data), list(fleets(values, data))
    # The trace keeps the share for each unit of f defined where nothing is fished.
    killing = sum(capture.killing for capture in captures) + 0 * natural + 1e-9
    shares = [survival(killing, natural)]
    for capture in captures:
        caught = capture.full * capture.selectivity * share_caught(killing, natural, pulse) / killing
        shares += [caught * capture.kept, caught * capture.returned]
    return shares

"""A year's survivors and catches as sums over the knots, and the likelihood of the reported catch."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm.assessment import Blueprint, Prior
from stssm.laplace import Gaussian, Take
from stssm.laplace.extend import Sums
from stssm.size_structured.inputs import TOTAL_WEIGHT, CatchData, Stock
from stssm.size_structured.shared import Table
from stssm.size_structured.two_scale._layers import Layers, over_size
from stssm.size_structured.two_scale._rates import fates, fishing_inputs, mortality_inputs, suffix_of
from stssm.size_structured.two_scale._surface import at_knots, log_map, map_sums

CATCH_LOG_SD = 0.05  # of a fleet's yearly total, unless one is given
_DISCARD_LOG_SD = 0.2  # discards are raised from observers' samples
_MOST_WIDENING = 4.0  # of that sd, for a place with a small part of the catch
_SMALLEST_BIN = 0.03  # of the catch; classes are pooled up to this
_LEAST_COMPOSITION_SD = 0.025  # that of 400 animals; any surer, and the stock bends to each year's catch


def is_even(stock: Stock) -> bool:
    """Whether every fleet fishes all knots alike, so that the map has no bearing on survival or catch."""
    knots = stock.mesh.knots
    return all(
        np.ptp(each.unit[knots]) == 0 and np.ptp(each.effort[:, knots], axis=1).max() < 1e-9
        for each in stock.catches
    )


def first_decision(stock: Stock) -> int:
    """The year of the last survey. From then on a catch is a decision, and says nothing of the stock."""
    return int(max(survey.tow_year.max() for survey in stock.surveys))


def cell_inputs(
    stock: Stock, layers: Layers, model: Blueprint, year: np.ndarray, knot: np.ndarray, state: np.ndarray
) -> tuple[Table, Table]:
    """Inputs and data of `Outcomes`. A knot of -1 stands for the whole stock."""
    inputs, data = mortality_inputs(stock, layers, model, year, state)
    more_inputs, more_data = fishing_inputs(stock, model, year, knot, state)
    inputs |= more_inputs | {"log_n": Take("log_numbers", model.index("log_numbers")[year, state])}
    if (knot >= 0).any():
        layer = layers.of_state[state]
        inputs["log_map"] = log_map(layers, model.index("map"), year, knot, layer)
        inputs["knot_sum"] = Take("knot_sums", np.where(knot < 0, -1, year * len(layers.basis) + layer))
        data |= {
            "km2": np.where(knot < 0, 1, stock.mesh.area[stock.mesh.knots[knot]]),
            "whole": 1.0 * (knot < 0),
        }
    return inputs, data | more_data


@dataclass(frozen=True)
class Outcomes:
    """The numbers of a cell that survive, and that each fleet lands and discards."""

    pulse: float | None

    def __call__(self, values: Table, data: Table) -> Any:
        numbers = jnp.exp(values["log_n"] + values.get("log_map", 0.0))
        if "knot_sum" in values:
            numbers *= data["km2"] / (values["knot_sum"] + data["whole"])
        return numbers * jnp.stack(fates(values, data, self.pulse))


def _cells(stock: Stock) -> np.ndarray:
    """Year, knot and state. Only animals that are fished unevenly are followed knot by knot."""
    shape = (len(stock.years), len(stock.mesh.knots) + 1, len(stock.life.size))
    is_local = (
        np.zeros(shape[2], bool) if is_even(stock) else np.any([c.vulnerable for c in stock.catches], axis=0)
    )
    year, knot, state = np.nonzero(np.broadcast_to((np.arange(shape[1]) > 0)[:, None] == is_local, shape))
    return np.array([year, knot - 1, state])


def catch_weights(stock: Stock, fleet: int, cells: np.ndarray) -> sparse.csr_array:
    """The matrix that adds the cells' `Outcomes` up to the rows of a fleet's catch."""
    catch, life, outputs = stock.catches[fleet], stock.life, 1 + 2 * len(stock.catches)
    place = np.full((len(stock.years), len(stock.mesh.knots) + 1, len(life.size)), -1)
    place[tuple(cells)] = np.arange(cells.shape[1])
    covers = np.pad(catch.region_vertices[:, stock.mesh.knots], ((0, 0), (0, 1)), constant_values=True)
    row, knot = np.nonzero(covers[catch.region])
    by_weight = catch.size[row, None] == TOTAL_WEIGHT
    cell = place[catch.year[row], knot]
    pair, state = np.nonzero(
        (cell >= 0) & catch.vulnerable & (by_weight | (catch.size[row, None] == life.size))
    )
    weights = np.where(by_weight[pair, 0], 1.0 if life.weight is None else life.weight[state], 1.0)
    columns = cell[pair, state] * outputs + 1 + 2 * fleet + catch.discarded[row[pair]]
    return sparse.csr_array((weights, (row[pair], columns)), (len(catch.year), cells.shape[1] * outputs))


def _grouping(chosen: np.ndarray, *keys: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix that adds up the chosen rows with equal keys, and the first row of each group."""
    rows = np.flatnonzero(chosen)
    _, first, group = np.unique(np.array(keys)[:, rows], axis=1, return_index=True, return_inverse=True)
    return sparse.csr_array((np.ones(len(rows)), (group.ravel(), rows)), (len(first), len(chosen))), rows[
        first
    ]


def catch_totals(catch: CatchData) -> tuple[sparse.csr_array, np.ndarray]:
    """`_grouping` by year, region and fate, for positive totals. A weight outranks numbers at size."""
    key = (catch.year * len(catch.region_label) + catch.region) * 2 + catch.discarded
    by_weight = catch.size == TOTAL_WEIGHT
    counted = by_weight | ~np.isin(key, key[by_weight])
    return _grouping(counted & np.isin(key, key[counted & (catch.amount > 0)]), key)


def total_log_sd(catch: CatchData, groups: Any, first: np.ndarray) -> np.ndarray:
    """Of each of `catch_totals`. Without a given sd, separate places' errors add up to the fleet's."""
    if catch.log_sd is not None:
        return np.full(len(first), catch.log_sd)
    observed = groups @ catch.amount
    kind = (catch.year[first] * 2 + catch.discarded[first]) * 2 + (catch.size[first] == TOTAL_WEIGHT)
    log_sd = np.where(catch.discarded[first], _DISCARD_LOG_SD, CATCH_LOG_SD)
    return log_sd * np.minimum(np.sqrt(np.bincount(kind, observed)[kind] / observed), _MOST_WIDENING)


def _bins(catch: CatchData, chosen: np.ndarray) -> np.ndarray:
    """(row,) the bin of each row's class."""
    shares = np.bincount(catch.size[chosen], catch.amount[chosen], catch.size.max() + 1)
    shares, bins, current, held = shares / shares.sum(), np.zeros(len(shares), int), 0, 0.0
    for size, share in enumerate(shares):
        if held >= _SMALLEST_BIN and shares[size:].sum() >= _SMALLEST_BIN:
            current, held = current + 1, 0.0
        bins[size], held = current, held + share
    return bins[catch.size]


def _total_misfit(values: Table, data: Table) -> Any:
    return jnp.log(values["predicted"] / data["observed"]) / data["log_sd"]


def _share_misfit(values: Table, data: Table) -> Any:
    """On the scale of square roots, all shares of a multinomial sample have the same variance."""
    return jnp.sqrt(values["predicted"] / values["total"]) - jnp.sqrt(data["observed"])


class Fishery:
    """The sums named "fishery", first the survivors by (year, state), and the terms on the catch."""

    def __init__(self, stock: Stock, layers: Layers, model: Blueprint) -> None:
        cells, outputs = _cells(stock), 1 + 2 * len(stock.catches)
        year, knot, state = cells
        entries = (year * len(stock.life.size) + state, np.arange(len(year)) * outputs)
        self._weights = [
            sparse.csr_array(
                (np.ones(len(year)), entries), (model.start["log_numbers"].size, len(year) * outputs)
            )
        ]
        self.terms: list[tuple[Gaussian, np.ndarray]] = []
        for fleet, catch in enumerate(stock.catches):
            by_row = catch_weights(stock, fleet, cells)
            self._add_totals(catch, by_row)
            for discarded, name in enumerate(("log_sd_landed_shares", "log_sd_discarded_shares")):
                chosen = (catch.size != TOTAL_WEIGHT) & (catch.discarded == discarded)
                chosen &= catch.year < first_decision(stock)
                chosen &= np.isin(catch.year, catch.year[chosen & (catch.amount > 0)])
                if chosen.any() and np.ptp(_bins(catch, chosen)[chosen]):
                    model.add_fixed(name + suffix_of(fleet), np.log(0.04), Prior(np.log(0.04), 1.0), unit=0.7)
                    self._add_composition(catch, by_row, chosen, name + suffix_of(fleet))
        inputs, data = cell_inputs(stock, layers, model, year, knot, state)
        weights = sparse.vstack(self._weights)
        self.sums = [Sums("fishery", Outcomes(stock.life.pulse), inputs, data, weights=weights, block=year)]
        if (knot >= 0).any():
            self.sums.insert(0, map_sums("knot_sums", layers, model, at_knots(stock, layers)))

    def _new_sums(self, weights: Any) -> np.ndarray:
        first = sum(each.shape[0] for each in self._weights)
        self._weights.append(weights)
        return first + np.arange(weights.shape[0])

    def _add_totals(self, catch: CatchData, by_row: Any) -> None:
        groups, first = catch_totals(catch)
        observed, year, log_sd = groups @ catch.amount, catch.year[first], total_log_sd(catch, groups, first)
        inputs = {"predicted": Take("fishery", self._new_sums(groups @ by_row))}
        data, offset = {"observed": observed, "log_sd": log_sd}, float(np.log(observed * log_sd).sum())
        self.terms.append((Gaussian(None, _total_misfit, inputs, data, offset=offset, name=catch.name), year))

    def _add_composition(self, catch: CatchData, by_row: Any, chosen: np.ndarray, log_sd: str) -> None:
        parts, first = _grouping(chosen, catch.year, _bins(catch, chosen))
        wholes, year = _grouping(chosen, catch.year)[0], catch.year[first]
        whole = np.unique(year, return_inverse=True)[1]
        inputs = {
            "predicted": Take("fishery", self._new_sums(parts @ by_row)),
            "total": Take("fishery", self._new_sums(wholes @ by_row)[whole]),
        }
        data = {"observed": parts @ catch.amount / (wholes @ catch.amount)[whole]}
        variance = over_size(np.zeros((1, 1)), own_sd=_LEAST_COMPOSITION_SD, log_sd=log_sd)
        term = Gaussian(None, _share_misfit, inputs, data, components=variance, name=f"{catch.name} at size")
        self.terms.append((term, year))

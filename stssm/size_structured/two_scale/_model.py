"""The whole model, from its parts."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.assessment import Blueprint
from stssm.laplace import Local, Take
from stssm.laplace.extend import Staged
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import Table, add_curves, add_fishing_walk
from stssm.size_structured.two_scale._bands import Bands, find_bands
from stssm.size_structured.two_scale._fishery import Fishery, first_decision
from stssm.size_structured.two_scale._growth import add_growth
from stssm.size_structured.two_scale._lasting import add_lasting_error, renewed
from stssm.size_structured.two_scale._layers import Layers, find_layers
from stssm.size_structured.two_scale._map import add_map
from stssm.size_structured.two_scale._numbers import add_numbers
from stssm.size_structured.two_scale._rates import add_natural_mortality, suffix_of
from stssm.size_structured.two_scale._start import Start, find_start, fishing_start
from stssm.size_structured.two_scale._surface import at_tows, map_sums, over_domain
from stssm.size_structured.two_scale._survey import add_survey
from stssm.size_structured.two_scale._tows import add_tows

_WALK_SD = 1.0  # of the yearly change in log f
_DECIDED = 100.0  # how much freer f is once a catch is a decision


@dataclass(frozen=True, eq=False)
class Model:
    """The first of the blueprint's terms is the one that reads sums over the map."""

    stock: Stock
    layers: Layers
    bands: tuple[Bands, ...]  # by survey
    renewal: tuple[Table, Table]  # inputs and constants of `renewed`
    blueprint: Blueprint

    def renewed(self, survivors: np.ndarray, recruits: Any, parameters: Table) -> np.ndarray:
        inputs, constants = self.renewal
        return renewed(
            survivors, recruits, {role: parameters[name] for role, name in inputs.items()}, constants
        )


def _even_harvest(values: Table, data: Table) -> Any:
    """With this, the prior on f is flat in the log of the share caught, and not in log f.

    A year's units move together, and so share one such prior. One each would press f down and the stock up.
    """
    fishing = jnp.exp(values["log_f"])
    return data["weight"] * (fishing + jnp.log(-jnp.expm1(-fishing) / fishing))


def _add_fleet(stock: Stock, index: int, layers: Layers, model: Blueprint, start: Start) -> None:
    """A catch says how many animals died, and must not be taken for an index of how many there were.

    So the walk of f is loose, and serves years without a report. From the last survey on it is cut: such a
    catch is a decision.
    """
    catch, suffix = stock.catches[index], suffix_of(index)
    log_f, curve = fishing_start(stock, catch, layers, start)
    name = model.add_random("log_f" + suffix, log_f, held=~catch.is_open)
    add_curves(stock.life, catch, model, curve, suffix)
    in_region = np.zeros((len(stock.years), len(catch.region_label)), bool)
    in_region[catch.year[catch.amount > 0], catch.region[catch.amount > 0]] = True
    reported = in_region @ catch.region_vertices @ (catch.unit[:, None] == np.arange(log_f.shape[1]))
    is_late = np.arange(len(log_f))[:, None] >= first_decision(stock)
    looseness = np.where(reported & is_late, _DECIDED, 1.0)
    add_fishing_walk(model, catch.is_open, shared=True, suffix=suffix, looseness=looseness)
    for log_sd in [each + suffix for each in ("log_sd_shared_f", "log_sd_f") if each + suffix in model.start][
        :1
    ]:
        model.add_fixed(log_sd, np.log(_WALK_SD), held=True)
    if len(past := np.flatnonzero(reported & ~is_late & catch.is_open)):
        year = past // log_f.shape[1]
        data = {"weight": 1 / np.bincount(year)[year]}
        model.terms.append(Local(_even_harvest, {"log_f": Take(name, past)}, data, name="harvest rate"))


def build(stock: Stock) -> Model:
    layers, model = find_layers(stock), Blueprint(stock.penalties)
    start = find_start(stock, layers)
    model.add_random("map", np.tile(start.habitat, (len(stock.years), 1, 1)))
    model.add_random("log_numbers", start.log_numbers)
    add_natural_mortality(stock, layers, model)
    for index in range(len(stock.catches)):
        _add_fleet(stock, index, layers, model, start)
    add_map(stock, layers, model, start)
    growth, lasting = add_growth(stock.life, layers, model), add_lasting_error(stock, layers, model)
    renewal = growth[0] | lasting[0], growth[1] | lasting[1]
    year = np.arange(len(stock.years))
    on_sums = [(add_numbers(stock, layers, model, start, renewal), year[:-1])]
    bands = tuple(find_bands(stock, survey, layers) for survey in stock.surveys)
    sums = [map_sums("integrals", layers, model, over_domain(stock, layers))]
    for index, (survey, each) in enumerate(zip(stock.surveys, bands, strict=True)):
        suffix = suffix_of(index)
        on_sums.append((add_survey(stock, index, layers, each, model, start), year))
        add_tows(stock, each, layers, model, start.levels[index], suffix)
        points = at_tows(stock, layers, survey, each.layer)
        sums.append(map_sums("at_tows" + suffix, layers, model, points, "gear" + suffix))
    fishery = Fishery(stock, layers, model)
    model.terms.insert(0, Staged(sums + fishery.sums, on_sums + fishery.terms, name="stock"))
    return Model(stock, layers, bands, renewal, model)

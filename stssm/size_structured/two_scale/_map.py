"""The map's memory: each year it is part habitat, part where the animals would be had they stayed.

    map[t] = habitat + fidelity (stay[t] - habitat) + error[t]

`stay` blends the log maps that a layer's animals come from, in the proportions of a stock at equilibrium,
and takes off the local fishing. Only differences between knots matter, so nothing needs centring.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid
from scipy.special import logit

from stssm.assessment import OFF_ZERO, Blueprint, Prior
from stssm.laplace import Gaussian, Precision, Take, spde
from stssm.laplace.extend import given_mean
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import Table, reflecting_elements, start_log_kappa
from stssm.size_structured.two_scale._fishery import is_even
from stssm.size_structured.two_scale._layers import Layers, over_size, trend
from stssm.size_structured.two_scale._rates import fishing_inputs, fleets
from stssm.size_structured.two_scale._start import Start

_SUREST = 1e-9  # a given fidelity of 0 or 1 has no logit


def _origins(stock: Stock, layers: Layers, start: Start) -> Table:
    """Where a layer's animals were a year ago: in which states, or not yet recruited."""
    life = stock.life
    in_layer = np.arange(len(layers.basis))[:, None] == layers.of_state
    survivors = in_layer @ life.transition * start.per_recruit * np.exp(-life.natural_mortality.mean(axis=0))
    recruits = in_layer @ life.recruit_share
    total = survivors.sum(axis=1) + recruits
    from_states, new, project = survivors / total[:, None], recruits / total, np.linalg.pinv(layers.basis)
    return {
        "from_map": project @ from_states @ layers.basis[layers.of_state],
        "from_habitat": project @ (new[:, None] * layers.basis),
        "from_states": from_states,
        "new": new,
        "project": project,
        "trend": trend(layers.position[layers.peaks]),
    }


def _remembered(values: Table, data: Table) -> Any:
    stay = data["from_map"] @ values["previous"] + data["from_habitat"] @ values["habitat"]
    if "log_f" in values:
        spared = jnp.exp(-sum(capture.killing for capture in fleets(values, data)))
        stay += data["project"] @ jnp.log(data["from_states"] @ spared + data["new"])
    return values["habitat"] + sigmoid(data["trend"] @ values["fidelity"]) * (stay - values["habitat"])


def error_over_hats(layers: Layers) -> Precision:
    return over_size(layers.hat_distance, np.eye(layers.hats), log_sd="log_sd_map", log_reach="log_reach_map")


def _add_habitat(stock: Stock, layers: Layers, model: Blueprint, start: Start) -> None:
    log_kappa, spread = start_log_kappa(stock.mesh) - 0.3, max(float(start.habitat.std()), 0.3)
    over_knots = spde(
        *reflecting_elements(stock.mesh),
        log_kappa=model.add_fixed("log_kappa_lasting", log_kappa, Prior(log_kappa, 1.0), unit=0.7),
    )
    over_hats = over_size(
        layers.hat_distance,
        log_sd=model.add_fixed("log_sd_habitat", np.log(spread), OFF_ZERO, unit=0.7),
        log_reach=model.add_fixed("log_reach_habitat", 0.5, Prior(0.5, 1.5), held=layers.hats == 1),
    )
    model.terms.append(
        Gaussian(
            model.add_random("habitat", start.habitat), sites=over_knots, components=over_hats, name="habitat"
        )
    )


def add_map(stock: Stock, layers: Layers, model: Blueprint, start: Start) -> None:
    _add_habitat(stock, layers, model, start)
    log_kappa, given = start_log_kappa(stock.mesh), stock.process.fidelity
    model.add_fixed("log_kappa", log_kappa, Prior(log_kappa, 1.0), unit=0.5)
    model.add_fixed("log_sd_map", np.full(layers.hats, np.log(0.6)), OFF_ZERO, unit=0.7)
    model.add_fixed("log_reach_map", -0.7, Prior(-0.7, 1.0), unit=0.7, held=layers.hats == 1)
    fidelity = np.full(2, logit(np.clip(0.5 if given is None else given, _SUREST, 1 - _SUREST)))
    model.add_fixed("logit_fidelity", fidelity, Prior(0.0, 1.5), held=given is not None)
    over_knots, over_hats = (
        spde(*reflecting_elements(stock.mesh), log_kappa="log_kappa"),
        error_over_hats(layers),
    )

    places, habitat = model.index("map"), model.index("habitat")
    first = over_size(
        layers.hat_distance,
        log_sd=model.add_fixed("log_sd_first_map", np.log(0.8), OFF_ZERO, unit=0.7),
        log_reach="log_reach_map",
    )
    inputs: Table = {"mean": Take("habitat", habitat)}
    model.terms.append(
        Gaussian(
            Take("map", places[0]), given_mean, inputs, sites=over_knots, components=first, name="first map"
        )
    )

    year, knot = np.indices(places[1:].shape[:2]).reshape(2, -1)
    inputs = {
        "previous": Take("map", places[year, knot]),
        "habitat": Take("habitat", habitat[knot]),
        "fidelity": "logit_fidelity",
    }
    data: Table = {}
    if not is_even(stock):
        states = np.tile(np.arange(len(stock.life.size)), (len(year), 1))
        fishing, data = fishing_inputs(stock, model, year, knot, states)
        inputs |= fishing
    later = Take("map", places[year + 1, knot])
    constants = _origins(stock, layers, start)
    model.terms.append(
        Gaussian(
            later,
            _remembered,
            inputs,
            data,
            sites=over_knots,
            components=over_hats,
            constants=constants,
            name="map",
        )
    )

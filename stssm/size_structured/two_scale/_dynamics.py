"""A fitted two-scale model as a stock that can be run forward."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from stssm.size_structured.dynamics import Fleet, MapError, Past, SizeDynamics, Space
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import Table, reflecting_elements
from stssm.size_structured.two_scale._fishery import is_even
from stssm.size_structured.two_scale._layers import covariance_root, trend
from stssm.size_structured.two_scale._map import error_over_hats
from stssm.size_structured.two_scale._model import Model, build
from stssm.size_structured.two_scale._numbers import process_error
from stssm.size_structured.two_scale._rates import (
    fates,
    fishing_inputs,
    fleets,
    mortality_inputs,
    natural_mortality,
)
from stssm.size_structured.two_scale._values import drawn

_RECENT_YEARS = 5  # with a fishery, whose pattern goes on

Draws = Mapping[str, np.ndarray]


def dynamics(stock: Stock, parameters: Draws) -> SizeDynamics:
    """`parameters` have a leading axis of draws. Natural mortality to come is the median of the past.

    The lasting process error is part of the transition, so equilibria are those of the fitted stock.
    """
    model, life = build(stock), stock.life
    names, states = model.renewal[0].values(), len(life.size)
    sources = np.eye(states + 1)  # one survivor of each state, and one recruit
    fates_of = np.array(
        [
            model.renewed(sources[:, :-1], sources[:, -1:], dict(zip(names, each, strict=True)))
            for each in zip(*(parameters[name] for name in names), strict=True)
        ]
    )
    past = _past(model, parameters, fates_of[:, -1:])
    return SizeDynamics(
        numbers=past.numbers[:, -1:] * _shares(model, parameters["map"][:, -1]),
        transition=fates_of[:, :-1].swapaxes(1, 2),
        natural_mortality=np.median(past.natural_mortality[:, :-1], axis=1),
        pulse=life.pulse,
        weight=np.ones(len(life.size)) if life.weight is None else life.weight,
        unit="animals" if life.weight is None else "kg",
        fleets=_fleets(model, parameters),
        past=past,
        space=_space(model, parameters),
        process_error=covariance_root(process_error(model.layers), parameters),
    )


def _shares(model: Model, field: np.ndarray) -> np.ndarray:
    """(draw, knot, state) from a (draw, knot, hat) map."""
    mesh, layers = model.stock.mesh, model.layers
    log_numbers = field @ layers.basis.T + np.log(mesh.area[mesh.knots, None])
    return special.softmax(log_numbers, axis=1)[..., layers.of_state]


def _fishing(model: Model, parameters: Draws, year: np.ndarray, state: np.ndarray) -> tuple[Table, Table]:
    """Values and data of `fleets` by (draw, year, knot, state), with one knot if fishing is even."""
    stock = model.stock
    knot = np.arange(1 if is_even(stock) else len(stock.mesh.knots))
    inputs, data = fishing_inputs(stock, model.blueprint, year[:, None, None], knot[:, None], state)
    return drawn(inputs, parameters, 3), data


def _past(model: Model, parameters: Draws, recruit_share: np.ndarray) -> Past:
    stock, numbers = model.stock, np.exp(parameters["log_numbers"])
    survivors, landed, natural = np.zeros((3, *numbers.shape))
    state, is_local = np.arange(numbers.shape[2]), not is_even(stock)
    for year in np.arange(len(stock.years))[:, None]:
        inputs, rates = mortality_inputs(stock, model.layers, model.blueprint, year[:, None, None], state)
        values, data = _fishing(model, parameters, year, state)
        values, data = values | drawn(inputs, parameters, 3), data | rates
        at_knots = numbers[:, year, None]
        if is_local:
            at_knots = at_knots * _shares(model, parameters["map"][:, year[0]])[:, None]
        alive, *caught = fates(values, data, stock.life.pulse)
        kept = sum(
            share for share, catch in zip(caught[::2], stock.catches, strict=True) if not catch.bycatch
        )
        survivors[:, year], landed[:, year] = ((at_knots * share).sum(axis=2) for share in (alive, kept))
        natural[:, year] = natural_mortality(values, data)[..., 0, :]
    recruits = np.exp(parameters["log_recruitment"])[..., None] * recruit_share
    return Past(
        years=stock.years,
        numbers=numbers,
        survivors=survivors,
        landed=landed,
        natural_mortality=natural,
        recruits=recruits,
    )


def _fleets(model: Model, parameters: Draws) -> tuple[Fleet, ...]:
    """A fleet's F is the mean of its f over the domain."""
    stock, found = model.stock, []
    area = np.ones(1) if is_even(stock) else stock.mesh.area[stock.mesh.knots] / stock.mesh.area.sum()
    captures = fleets(
        *_fishing(model, parameters, np.arange(len(stock.years)), np.arange(len(stock.life.size)))
    )
    for catch, capture in zip(stock.catches, captures, strict=True):
        local = capture.full[..., 0]
        recent = local[:, np.unique(catch.year[catch.amount > 0])[-_RECENT_YEARS:]].mean(axis=1)
        fleet = Fleet(
            selectivity=capture.selectivity[:, 0, 0],
            past_fishing=local @ area,
            retention=capture.kept[:, 0, 0] if catch.discarding else 1.0,
            handling_mortality=catch.handling_mortality,
            pattern=recent / (recent @ area)[:, None] if len(area) > 1 else None,
            bycatch=catch.bycatch,
        )
        found.append(fleet)
    return tuple(found)


def _space(model: Model, parameters: Draws) -> Space:
    """The map's yearly error has the median range of the draws."""
    layers, (mass, stiffness) = model.layers, reflecting_elements(model.stock.mesh)
    kappa = np.exp(np.median(parameters["log_kappa"]))
    operator = kappa * np.diag(mass) + stiffness.toarray() / kappa
    over_knots = np.linalg.solve(operator, np.diag(np.sqrt(4 * np.pi * mass)))
    by_state = layers.basis[layers.of_state]
    by_hat = special.expit(parameters["logit_fidelity"] @ trend(layers.position[layers.peaks]).T)
    return Space(
        area=mass,
        habitat=_shares(model, parameters["habitat"]),
        fidelity=by_hat @ by_state.T,
        error=MapError(over_knots[None], by_state @ covariance_root(error_over_hats(layers), parameters)),
    )

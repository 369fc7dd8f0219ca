"""Growth and the terminal molt, where they are estimated: changes to the given transition matrix.

Tilting each column exponentially moves its mean increment and its spread, whatever the matrix came from.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm._base.arrays import namespace
from stssm.assessment import Blueprint, Prior
from stssm.laplace import Local
from stssm.size_structured.inputs import LifeHistory
from stssm.size_structured.shared import Table
from stssm.size_structured.two_scale._layers import Layers, trend

_STRAY = 1e-4  # the chance that a measured molt is unlike any that the matrix allows
_MOST_SDS = 4.0  # the far tails, where a matrix holds mere rounding, are tilted no further


def _tilts(life: LifeHistory, layers: Layers) -> np.ndarray:
    """(state to, state from, sex x 3): for the increments of the smallest and largest, and their spread."""
    increment = life.midpoints[life.size, None] - life.midpoints[life.size]
    mean = (life.transition * increment).sum(axis=0)
    sd = np.sqrt(np.maximum((life.transition * (increment - mean) ** 2).sum(axis=0), (mean / 4) ** 2) + 1e-12)
    score = np.clip((increment - mean) / sd, -_MOST_SDS, _MOST_SDS)
    by_size = (score * mean / sd)[..., None] * trend(layers.position[layers.of_state])
    tilts = np.concatenate([by_size, np.sqrt(1 + score**2)[..., None]], axis=2)
    return np.concatenate([tilts * (life.sex == sex)[:, None] for sex in dict.fromkeys(life.sex)], axis=2)


def add_growth(life: LifeHistory, layers: Layers, model: Blueprint) -> tuple[Table, Table]:
    """Add the parameters, if any. Returns the inputs and constants of `transition`."""
    inputs: Table = {}
    constants: Table = {"transition": life.transition}
    if life.growth_log_sd is not None:
        constants["tilts"] = _tilts(life, layers)
        zeros = np.zeros(constants["tilts"].shape[2])
        inputs["growth"] = model.add_fixed("growth", zeros, Prior(sd=life.growth_log_sd), unit=0.2, own=True)
    if life.maturity_logit_sd is not None:
        constants["odds"] = layers.basis[layers.of_state] * (life.maturity == "mature")[:, None]
        constants["same_class"] = 1.0 * (life.pairs[:, None] == life.pairs)
        prior = Prior(sd=life.maturity_logit_sd)
        inputs["molt"] = model.add_fixed("terminal_molt", np.zeros(layers.hats), prior, unit=0.7, own=True)
    if life.molts is not None:
        measured = {
            "molts": life.molts,
            "in_class": 1.0 * (np.arange(len(life.midpoints))[:, None] == life.size),
        }
        model.terms.append(Local(_measured_molts, inputs, constants=constants | measured, name="increments"))
    return inputs, constants


def transition(values: Table, data: Table) -> Any:
    matrix = data["transition"]
    if "growth" in values:
        matrix = matrix * namespace(values["growth"]).exp(data["tilts"] @ values["growth"])
        matrix = matrix / matrix.sum(axis=0, keepdims=True)
    if "molt" in values:
        weighted = matrix * namespace(values["molt"]).exp(data["odds"] @ values["molt"])[:, None]
        unreached = data["same_class"] @ data["transition"] == 0
        matrix = weighted * (data["same_class"] @ matrix) / (data["same_class"] @ weighted + unreached)
    return matrix


def _measured_molts(values: Table, data: Table) -> Any:
    return -jnp.sum(data["molts"] * jnp.log(data["in_class"] @ transition(values, data) + _STRAY))

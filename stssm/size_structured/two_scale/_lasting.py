"""The process error that is the same every year: where the given biology is wrong, it will be wrong again.

No part of it creates an animal, so that the stock keeps an equilibrium. The loss is a multiple of natural
mortality. The pull favours some of the states that an animal can reach. The entry shifts recruits' sizes.
"""

from typing import Any

import numpy as np

from stssm._base.arrays import namespace
from stssm.assessment import OFF_ZERO, Blueprint, Prior
from stssm.biology import advance
from stssm.laplace import Gaussian
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import Table
from stssm.size_structured.two_scale._growth import transition
from stssm.size_structured.two_scale._layers import Layers, known, scaled

_LOSS_SD = 0.5  # if estimated, it grows until the model is rid of the given mortality
_ENTRY_SD = 3.0  # of the log odds that a recruit is larger by one sd of recruits' sizes
_MOST_SDS = 4.0
_REACH = 0.2  # of the pull, as a share of the range of sizes
_BETWEEN_KINDS = 0.9  # the correlation of two sexes' or maturities' pulls, which a survey may not tell apart
_OWN_VARIANCE = 0.003  # of each state's pull, relative to the smooth part


def _pull_correlation(stock: Stock, layers: Layers) -> np.ndarray:
    position = layers.position[layers.of_state]
    apart = np.abs(position[:, None] - position) / _REACH
    kinds = [
        np.where(each[:, None] == each, 1, _BETWEEN_KINDS) for each in (stock.life.sex, stock.life.maturity)
    ]
    return (1 + apart) * np.exp(-apart) * np.prod(kinds, axis=0) + _OWN_VARIANCE * np.eye(len(apart))


def add_lasting_error(stock: Stock, layers: Layers, model: Blueprint) -> tuple[Table, Table]:
    """Returns the inputs and constants that `renewed` needs beside those of `transition`."""
    life, held = stock.life, not stock.process.lasting_error
    inputs: Table = {
        "loss": model.add_random("lasting_loss", np.zeros(layers.hats), held=held),
        "pull": model.add_random("lasting_pull", np.zeros(len(life.size)), held=held),
        "entry": model.add_random("lasting_entry", np.zeros(1), held=held, prior=Prior(sd=_ENTRY_SD)),
    }
    if not held:
        loss = known(_LOSS_SD**2 * np.exp(-2 * layers.hat_distance))
        log_sd = model.add_fixed("log_sd_lasting_pull", np.log(0.7), OFF_ZERO, unit=0.7)
        pull = scaled(_pull_correlation(stock, layers), log_sd)
        model.terms.append(Gaussian(inputs["loss"], components=loss, name="lasting loss"))
        model.terms.append(Gaussian(inputs["pull"], components=pull, name="lasting pull"))
    size = life.size - life.recruit_share @ life.size
    return inputs, {
        "usual_mortality": life.natural_mortality.min(axis=0),
        "hats": layers.basis[layers.of_state].T,
        "recruit_share": life.recruit_share,
        "recruit_size": np.minimum(size / np.sqrt(life.recruit_share @ size**2 + 0.1), _MOST_SDS),
    }


def renewed(survivors: Any, recruits: Any, values: Table, data: Table) -> Any:
    """(..., state) next year's numbers before that year's own error. `recruits` are a total, (..., 1)."""
    xp, matrix = namespace(values["pull"]), transition(values, data)
    loss, pull = values["loss"] @ data["hats"], xp.exp(values["pull"])
    kept = xp.exp(data["usual_mortality"] * (1 - loss - xp.sqrt(1 + loss**2)))
    share = data["recruit_share"] * xp.exp(values["entry"] * data["recruit_size"])
    return pull * advance(survivors * kept / (pull @ matrix), matrix, recruits * share / (pull @ share))

"""What holds the parameters besides the data: the published penalties, or the densities of random effects."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.laplace.extend import Block, Layout
from stssm.multi_area.inputs._options import TIME_VARYING, Penalties
from stssm.multi_area.inputs._problem import Problem
from stssm.multi_area.likelihood._likelihood import Fitted, Inputs
from stssm.multi_area.population._life import Array
from stssm.multi_area.population.movement import from_logits

SDS = ("log_sd_recruitment", "log_sd_initial", "log_sd_movement")
_FREE_LOGITS = 5.0  # the movement penalty starts here
_VAGUE_SD = 2.0
_TYPICAL_LOGIT = -1.5
_LOGITS = ("recruit_share_logit", "reporting_logit", "unmixed_fishing", "unmixed_residency")


def prior_block(problem: Problem, layout: Layout) -> Block:
    if problem.penalties is None:
        return _random_effects_block(problem, layout)
    return _penalty_block(problem, problem.penalties, layout)


def _penalty_block(problem: Problem, weights: Penalties, layout: Layout) -> Block:
    index, walk = layout.index, problem.movement.form == "random-walk"
    inputs = {
        "recruit_deviation": index["recruit_deviation"],
        "initial_deviation": np.unique(index["initial_deviation"]),
    }
    if problem.movement.form not in ("none", "known"):
        inputs["movement_logit"] = index["movement_logit"]
    data: dict[str, Any] = {
        "recruitment_sd": np.array(problem.recruitment.sd, ndmin=2),
        "walk_sd": problem.movement.sd if walk else None,
        "recruitment": weights.recruitment,
        "initial": weights.initial,
        "movement": weights.movement,
    }
    data = {name: None if value is None else np.asarray(value, float) for name, value in data.items()}
    return Block(_penalties, inputs, data | {"open": problem.open_routes[None, None] * 1.0}, None)


def _penalties(inputs: Inputs, data: dict[str, Any], form: None) -> Fitted:
    sd = data["recruitment_sd"]
    roots = [
        jnp.sqrt(data["recruitment"]) * (inputs["recruit_deviation"] + sd**2 / 2) / sd,
        jnp.sqrt(2 * data["initial"]) * inputs["initial_deviation"],
    ]
    if "movement_logit" in inputs:
        logits = inputs["movement_logit"]
        roots.append(
            jnp.sqrt(2 * data["movement"]) * data["open"] * jnp.maximum(abs(logits) - _FREE_LOGITS, 0)
        )
        if data["walk_sd"] is not None:
            possible = data["open"] + np.eye(logits.shape[-1])[None, None]
            roots.append(possible * jnp.diff(jnp.log(from_logits(logits, 3)), axis=0) / data["walk_sd"])
    return sum((root**2).sum() for root in roots) / 2, roots


def _random_effects_block(problem: Problem, layout: Layout) -> Block:
    index, form = layout.index, problem.movement.form
    inputs = {name: index[name] for name in ("recruit_deviation", "initial_deviation", *SDS) if name in index}
    vague = [(index[name], 0.0) for name in _LOGITS if name in index]
    for name in ("fleet_selectivity", "survey_selectivity"):
        vague += [(index[name][..., 0], 0.0), (index[name][..., 1], np.log(len(problem.ages) / 4))]
    if "movement_logit" in index:
        logits = index["movement_logit"][:, :, problem.open_routes]
        if form == "random-walk":
            inputs |= {"movement": logits[1:], "movement_centre": logits[:-1]}
        elif form in TIME_VARYING:
            centre = index["mean_movement_logit"][None, :, problem.open_routes]
            inputs |= {"movement": logits, "movement_centre": centre}
        vague.append((inputs.get("movement_centre", logits)[0], _TYPICAL_LOGIT))
    chosen = [(np.unique(places[places < layout.free.stop]), mean) for places, mean in vague]
    inputs["vague"] = np.concatenate([places for places, _ in chosen])
    means = np.concatenate([np.full(len(places), mean) for places, mean in chosen])
    return Block(_densities, inputs, means, None)


def _densities(inputs: Inputs, vague_means: Array, form: None) -> Fitted:
    log_sd = inputs["log_sd_recruitment"][None, :]
    # Recruits average their mean, as in the penalised form.
    centred = [
        (inputs["recruit_deviation"] + jnp.exp(2 * log_sd) / 2, log_sd),
        (inputs["initial_deviation"], inputs["log_sd_initial"]),
    ]
    if "movement" in inputs:
        centred.append((inputs["movement"] - inputs["movement_centre"], inputs["log_sd_movement"]))
    roots = [deviation * jnp.exp(-log_sd) for deviation, log_sd in centred]
    roots.append((inputs["vague"] - vague_means) / _VAGUE_SD)
    # A gamma(2, 1) density on each sd keeps it off zero (Chung et al. 2013).
    scales = sum(
        ((deviation.size / log_sd.size - 1) * log_sd + jnp.exp(log_sd)).sum() for deviation, log_sd in centred
    )
    return scales + sum((root**2).sum() for root in roots) / 2, roots

"""The parameters of a model: their starting values from the data, and which are fixed, shared or bounded."""

from typing import Any

import numpy as np

from stssm.assessment import Blueprint
from stssm.biology import logistic, share_caught, survivorship
from stssm.multi_area.inputs._options import TIME_VARYING
from stssm.multi_area.inputs._problem import Gears, Problem, TagData

_CLOSED_LOGIT = -40.0
_RANGE = 12.0  # of a log that has no natural bound, either side of its start
_START_SLOPE = 2.0


def _add(model: Blueprint, name: str, start: Any, *, bounds: Any = None, **options: Any) -> None:
    model.add_fixed(name, start, bounds=bounds or (start - _RANGE, start + _RANGE), **options)


def parameters_of(problem: Problem) -> Blueprint:
    model = Blueprint(penalties=False)
    fleet_curves = _add_selectivity(model, "fleet_selectivity", problem.fleets)
    survey_curves = _add_selectivity(model, "survey_selectivity", problem.surveys)
    _add_population(model, problem, fleet_curves, survey_curves)
    if problem.movement.form != "none":
        _add_movement(model, problem)
    if problem.tags is not None:
        _add_tags(model, problem, problem.tags)
    if problem.penalties is None:
        _add_sd(model, "recruitment", problem.recruitment.sd, np.full(1, 0.6))
        _add_sd(model, "initial", None, np.array(1.0))
        if problem.movement.form in TIME_VARYING:
            _add_sd(model, "movement", problem.movement.sd, np.array(0.2))
    return model


def _add_sd(model: Blueprint, name: str, given: Any, start: np.ndarray) -> None:
    value = start if given is None else np.array(given, dtype=float, ndmin=start.ndim)
    _add(model, f"log_sd_{name}", np.log(value), held=given is not None, bounds=(-7.0, 3.0))


def _mean_ages(gears: Gears) -> np.ndarray:
    """Sampled numbers, (area, gear, age). An area without samples borrows from the rest."""
    counts = (gears.ages * gears.sample_size[..., None]).sum(axis=0)
    return counts + 1e-6 * counts.sum(axis=0, keepdims=True) + 1e-12


def _labels(by_area: bool, shape: tuple[int, ...]) -> np.ndarray | None:
    return None if by_area else np.arange(np.prod(shape[1:])).reshape(1, *shape[1:])


def _add_selectivity(model: Blueprint, name: str, gears: Gears) -> np.ndarray:
    """Add curves that start by rising where the sampled ages do, and return them, (area, gear, age)."""
    counts = _mean_ages(gears)[..., :-1]
    rising = np.maximum.accumulate(counts, axis=-1) / counts.max(axis=-1, keepdims=True)
    midpoint = 0.75 + (1 - rising).sum(axis=-1)
    start = np.log(np.stack([np.full_like(midpoint, _START_SLOPE), midpoint], axis=-1))
    known = ~np.isnan(gears.known_selectivity).any(axis=1)
    used = ((gears.totals > 0) | (gears.sample_size > 0)).any(axis=0)
    ages = gears.ages.shape[-1]
    _add(
        model,
        name,
        start,
        held=(known[None, :] | ~used)[..., None],
        shared=_labels(gears.selectivity_by_area, start.shape),
        bounds=(-3.0, np.array([3.0, np.log(2 * ages)])),
    )
    curves = logistic(np.arange(1.0, ages + 1)[None, None, :], midpoint[..., None], _START_SLOPE)
    return np.where(known[None, :, None], gears.known_selectivity[None], curves)


def _typical_fishing(problem: Problem) -> np.ndarray:
    """(area,): the steady F whose catch has the sampled mean age among the fully selected fish."""
    counts = _mean_ages(problem.fleets).sum(axis=1) + _mean_ages(problem.surveys).sum(axis=1)
    age = np.arange(counts.shape[1])
    older = age[None, :] >= np.minimum(counts[:, :-1].argmax(axis=1) + 1, len(age) - 2)[:, None]
    levels = np.geomspace(0.04, 1.5, 25)
    steady = survivorship(problem.natural_mortality[None] + levels[:, None, None]) * older[None]
    seen = (counts * older) @ age / (counts * older).sum(axis=1)
    return levels[abs(steady @ age / steady.sum(axis=-1) - seen[None, :]).argmin(axis=0)]


def _trend(problem: Problem) -> np.ndarray:
    """The indices as one smooth series about 1, (year, area)."""
    seen, years = problem.surveys.totals > 0, np.arange(len(problem.years))
    logs = np.log(np.where(seen, problem.surveys.totals, 1.0))
    logs = seen * (logs - logs.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
    nearness = np.exp(-abs(years[:, None] - years[None, :]) / 1.5)
    return np.exp(nearness @ logs.sum(axis=-1) / (nearness @ seen.sum(axis=-1) + 1e-3))


def _cohort_strength(problem: Problem) -> np.ndarray:
    """Log strength (cohort, area) from the ages; cohorts run from the first year's plus group onwards."""
    years, ages = len(problem.years), len(problem.ages)
    cohort = (np.arange(years)[:, None] - np.arange(ages - 1)[None, :] + ages - 1).ravel()
    observed, expected = np.ones((2, years + ages - 1, len(problem.areas)))
    for gears in (problem.fleets, problem.surveys):
        usual = _mean_ages(gears)
        usual = (usual / usual.sum(axis=-1, keepdims=True))[None]
        for total, shares in ((observed, gears.ages), (expected, usual)):
            counts = (shares * gears.sample_size[..., None]).sum(axis=2)[..., :-1]
            np.add.at(total, cohort, counts.transpose(0, 2, 1).reshape(len(cohort), -1))
    return np.log(observed / expected)


def _add_population(
    model: Blueprint, problem: Problem, fleet_curves: np.ndarray, survey_curves: np.ndarray
) -> None:
    catch, natural, trend = problem.fleets.totals, problem.natural_mortality, _trend(problem)
    usual_catch = np.maximum(catch.mean(axis=0), 1e-3 * catch.mean())
    typical = _typical_fishing(problem)[:, None] * usual_catch / usual_catch.sum(axis=1, keepdims=True)
    at_age = (typical[..., None] * fleet_curves).sum(axis=1)
    per_recruit = survivorship(natural + at_age)
    yield_per_recruit = (per_recruit * share_caught(at_age, natural) * problem.weight).sum(axis=1)
    recruits = usual_catch.sum(axis=1) / yield_per_recruit
    fishing = np.clip(typical[None] * catch / usual_catch[None] / trend[..., None], 1e-8, 2.0)
    log_fishing = np.log(fishing)
    _add(model, "log_fishing", log_fishing, held=catch == 0, bounds=(log_fishing - _RANGE, 5.0))

    strength, ages = _cohort_strength(problem), len(problem.ages)
    first_mortality = natural + (fishing[0][..., None] * fleet_curves).sum(axis=1)
    initial = np.log(survivorship(first_mortality)) - problem.log_decay + strength[:ages][::-1].T
    _add_recruitment(model, problem, recruits, strength[ages:], initial)

    surveys = problem.surveys
    unit = np.where(surveys.in_numbers[None, :, None], 1.0, problem.weight[:, None, :])
    available = (recruits[:, None, None] * per_recruit[:, None, :] * survey_curves * unit).sum(axis=-1)
    counted = (surveys.totals > 0).sum(axis=0)
    mean_index = np.where(counted > 0, surveys.totals.sum(axis=0) / np.maximum(counted, 1), 1.0)
    shared = _labels(surveys.catchability_by_area, counted.shape)
    _add(model, "log_catchability", np.log(mean_index / available), held=counted == 0, shared=shared)


def _add_recruitment(
    model: Blueprint, problem: Problem, recruits: np.ndarray, strength: np.ndarray, initial: np.ndarray
) -> None:
    pooled = problem.populations < len(problem.areas)
    shares = recruits / recruits.sum()
    if pooled:
        given = problem.recruitment.shares
        shares = shares if given is None else np.array([given[area] for area in problem.areas])
        logits = np.log(np.maximum(shares, 1e-12))
        held = (np.arange(len(shares)) == 0) | (given is not None)
        _add(model, "recruit_share_logit", logits - logits[0], held=held)
        recruits, strength = recruits.sum(keepdims=True), strength @ shares[:, None]
    _add(model, "log_mean_recruits", np.log(recruits))
    _add(model, "recruit_deviation", strength)
    weights = problem.penalties
    at_mean = (np.arange(initial.shape[1]) == 0) & (weights is not None and weights.initial == 0)
    shared = _labels(not pooled or weights is None, initial.shape)
    _add(model, "initial_deviation", initial * ~at_mean[None, :], held=at_mean[None, :], shared=shared)


def _add_movement(model: Blueprint, problem: Problem) -> None:
    areas, routes = len(problem.areas), problem.open_routes
    shape = (problem.period_of_year.max() + 1, len(problem.group_starts), areas, areas)
    if problem.movement.form == "known":
        logits = np.log(np.maximum(np.asarray(problem.movement.rates), 1e-100))
        _add(model, "movement_logit", np.broadcast_to(logits, shape), held=True)
        return
    start = np.where(routes, np.log(0.25 / (areas - 1)), _CLOSED_LOGIT * (1 - np.eye(areas)))
    limit = problem.penalties.logit_bound if problem.penalties else 20.0
    _add(model, "movement_logit", np.broadcast_to(start, shape), held=~routes, bounds=(-limit, limit))
    if problem.penalties is None and problem.movement.form in ("blocks", "yearly"):
        _add(model, "mean_movement_logit", np.broadcast_to(start, shape[1:]), held=~routes)


def _add_tags(model: Blueprint, problem: Problem, tags: TagData) -> None:
    known = ~np.isnan(tags.reporting)
    rate = np.clip(np.nan_to_num(tags.reporting, nan=0.4), 1e-12, 1 - 1e-12)
    _add(model, "reporting_logit", np.log(rate / (1 - rate)), held=known, bounds=(-8.0, 8.0))
    if tags.mixing == "complete":
        return
    releases = len(tags.years)
    shared = np.zeros(releases) if tags.mixing == "constant" else None
    unused = ~(tags.released > 0).any(axis=(0, 1))
    moves_first = problem.movement.form != "none" and not problem.end_of_year
    for name in ("unmixed_fishing", "unmixed_residency")[: 1 + moves_first]:
        _add(model, name, np.ones(releases), held=unused, shared=shared, bounds=(-8.0, 8.0))

"""A multi-area fit as management sees it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from stssm._base.errors import InputError
from stssm._base.threads import numerics
from stssm.assessment import Progress
from stssm.io.tables import check_keys, name_list, number_array
from stssm.management.advice import Advice, Assessed, advise, failed_checks
from stssm.management.recruits import describe_recruits
from stssm.management.settings import Settings, read_settings, require_sound
from stssm.multi_area.inputs._options import ReferencePoints
from stssm.multi_area.inputs._problem import Problem
from stssm.multi_area.likelihood._estimate import FittedProblem, solve
from stssm.multi_area.population._managed import AreaDynamics
from stssm.multi_area.results._assemble import draws_at
from stssm.multi_area.results._reference import recent_fishing, system_at

_SAME_OBJECTIVE = 1e-3


def advice_from(fit: Any, source: Any, keys: Mapping[str, Any], progress: Progress) -> Advice:
    settings = read_settings(source, keys)
    with numerics():
        return advise(assessed(fit, settings), settings, progress)


def assessed(fit: Any, settings: Settings) -> Assessed:
    require_sound(fit)
    problem: Problem = fit._problem
    if unknown := settings.spawners.keys() & {"sizes", "sex", "maturity"}:
        raise InputError(f"A multi-area fit has no spawners.{min(unknown)}. Choose fish by spawners.ages.")
    closures = {name: _closed(problem, name, areas) for name, areas in settings.closures.items()}
    first, last = settings.reference_years(problem.years[1:])
    ages = problem.ages[_counted(problem, settings.spawners.get("ages")) > 0]
    steepness = settings.steepness or fit._settings.steepness
    points = replace(fit._settings, steepness=steepness, recent_years=settings.recent_years)

    solution = solve(problem, estimate=fit.estimate)
    optimum, rng = solution.optimum, np.random.default_rng([settings.seed, 1])
    if not (optimum.converged and abs(optimum.point.value - fit.objective) < _SAME_OBJECTIVE):
        raise InputError(
            f"The saved estimates are no longer the optimum (objective {optimum.point.value:.4f}, not "
            f"{fit.objective:.4f}). The saved results still stand, but advice needs a new fit."
        )
    changes = optimum.posterior.deviations(rng.standard_normal((optimum.posterior.size, settings.draws))).T
    estimate = _dynamics(solution, points, settings, 0 * changes[:1], None)
    time = problem.spawning_time if estimate.mating is None else estimate.mating
    spread = "is as given in `pattern`" if settings.pattern is not None else "too"
    return Assessed(
        estimate=estimate,
        draws=_dynamics(solution, points, settings, changes, rng),
        assumptions=[
            f"Spawning biomass is the mature females of ages {ages[0]}-{ages[-1]}, {time:g} of the way "
            "through the year. The model is multi-area.",
            describe_recruits(first, last),
            f"Movement and the balance of fleets are those of the last {settings.recent_years} years, and "
            f"the spread of fishing {spread}. F is the areas' mean, weighted by the biomass selected.",
            "The model has no process error: only recruitment varies in the future.",
            f"The first fishery is that of {estimate.first_year}, the year after the data.",
        ],
        warnings=failed_checks(fit),
        areas={"area": problem.areas, "pattern": estimate.pattern[0]} if len(problem.areas) > 1 else {},
        closures=closures,
    )


def _dynamics(
    solution: FittedProblem,
    points: ReferencePoints,
    settings: Settings,
    changes: np.ndarray,
    rng: np.random.Generator | None,
) -> AreaDynamics:
    problem, (draws, found) = solution.problem, draws_at(solution, changes)
    systems = [system_at(problem, draws, draw, points)._arrays() for draw in range(len(found))]
    first, last = settings.reference_years(problem.years[1:])
    pattern = np.array([recent_fishing(draws, draw, points).sum(axis=1) for draw in range(len(found))])
    if settings.pattern is not None:
        pattern = 0 * pattern + _pattern(problem, settings.pattern)
    numbers, recruits = (np.array([each[name] for each in found]) for name in ("by_origin", "recruits"))
    return AreaDynamics(
        arrays=jax.tree.map(lambda *each: np.array(each), *(arrays for arrays, _ in systems)),
        switches=systems[0][1],
        pattern=pattern,
        recruits=recruits[:, (problem.years >= first) & (problem.years <= last)],
        counted=_counted(problem, settings.spawners.get("ages")),
        mating=settings.spawners.get("time"),
        recent_years=settings.recent_years,
    ).after(problem.years, numbers, draws["fishing"], rng)


def _counted(problem: Problem, ages: Any) -> np.ndarray:
    if ages is None:
        return np.ones(len(problem.ages))
    first, last = number_array(ages, "spawners.ages", length=2, minimum=0)
    counted = (problem.ages >= first) & (problem.ages <= last)
    if not counted.any():
        raise InputError(
            f"spawners.ages is {ages!r}. Give [first, last] within {problem.ages[0]}-{problem.ages[-1]}."
        )
    return counted.astype(float)


def _pattern(problem: Problem, pattern: Any) -> np.ndarray:
    if isinstance(pattern, Mapping):
        check_keys(pattern, problem.areas, "pattern")
        pattern = [pattern.get(area, 0) for area in problem.areas]
    return number_array(pattern, "pattern", length=len(problem.areas), minimum=0)


def _closed(problem: Problem, name: str, areas: Any) -> np.ndarray:
    names = name_list(areas, f"The closure {name!r}, which closes whole areas of a multi-area model,")
    check_keys(dict.fromkeys(names), problem.areas, f"The closure {name!r}")
    if set(names) == set(problem.areas):
        raise InputError(f"The closure {name!r} covers every area: see the option 'no fishing'.")
    return np.isin(problem.areas, names).astype(float)

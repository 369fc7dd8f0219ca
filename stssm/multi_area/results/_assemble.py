"""From the engine's optimum to named results with their uncertainty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, special

from stssm.assessment._trend import NORMAL_95
from stssm.io.store import Group
from stssm.io.tables import listing
from stssm.multi_area.inputs._problem import Gears, Problem
from stssm.multi_area.inputs._read import SYSTEM
from stssm.multi_area.likelihood._estimate import Solution
from stssm.multi_area.likelihood._likelihood import predict

DRAWS = 200
_NUDGE = 1e-6  # in standard errors
_SMALL_SD = 0.05
_POOR_FIT = 2.0  # root mean square residual, in stated standard deviations

# The engine's name -> the user's, and its axes. The first table is reported as parameters.
_PARAMETERS = {
    "log_mean_recruits": ("mean recruits", ("population",)),
    "log_catchability": ("catchability", ("area", "survey")),
    "reporting_logit": ("reporting rate", ("area",)),
    "unmixed_fishing": ("relative F of new tags", ("release",)),
    "unmixed_residency": ("residency of new tags", ("release",)),
    "log_sd_recruitment": ("sd of log recruitment", ("population",)),
    "log_sd_initial": ("sd of log initial numbers", ()),
    "log_sd_movement": ("sd of movement logits", ()),
}
_OTHERS = {
    "recruit_deviation": ("recruitment", ("later_year", "population")),
    "initial_deviation": ("initial numbers", ("area", "age")),
    "recruit_share_logit": ("share of recruits", ("area",)),
    "log_fishing": ("F", ("year", "area", "fleet")),
    "fleet_selectivity": ("selectivity", ("area", "fleet", "curve")),
    "survey_selectivity": ("selectivity", ("area", "survey", "curve")),
    "movement_logit": ("movement", ("period", "age_group", "from_area", "to_area")),
}
_AXES = {
    "abundance": ("year", "area", "age"),
    "spawning_biomass": ("year", "area"),
    "biomass": ("year", "area"),
    "recruitment": ("year", "area"),
    "fishing_mortality": ("year", "area", "fleet"),
    "harvest_rate": ("year", "area"),
    "fleet_selectivity": ("area", "fleet", "age"),
    "survey_selectivity": ("area", "survey", "age"),
    "movement": ("period", "age_group", "from_area", "to_area"),
}
_SHARES = ("fleet_selectivity", "survey_selectivity", "movement")


def assemble(solution: Solution, notes: Sequence[str]) -> dict[str, Group]:
    problem, optimum, spread = solution.problem, solution.optimum, _spread(solution)
    labels, x = _labels(problem), optimum.point.x
    estimates = _quantities(solution, x)
    variances = {
        name: np.zeros(value.shape) + (0 if len(spread) else np.nan) for name, value in estimates.items()
    }
    # The delta method, one independent direction at a time.
    for direction in spread:
        for name, nudged in _quantities(solution, x + _NUDGE * direction).items():
            variances[name] += ((nudged - estimates[name]) / _NUDGE) ** 2
    groups = {}
    for name, estimate in estimates.items():
        columns = _with_interval(estimate, np.sqrt(variances[name]), name in _SHARES)
        totalled = _AXES[name] == ("year", "area")
        groups[name] = _group(
            columns, _AXES[name], labels | ({"area": (*problem.areas, SYSTEM)} if totalled else {})
        )
    groups["parameters"] = _parameters(solution, spread, labels)
    groups["draws"] = _draws(solution, spread)
    groups |= _fits(solution, labels)
    attrs = {
        "converged": int(optimum.converged),
        "message": optimum.message,
        "objective": float(optimum.point.value),
        "max_gradient": optimum.max_gradient,
        "positive_definite": -1 if optimum.positive_definite is None else int(optimum.positive_definite),
        "standard_errors": optimum.standard_errors,
        "notes": "\n".join(notes),
        "warnings": "\n".join(_warnings(solution, labels) + _misfits(groups)),
    }
    return groups | {"verdict": Group({}, attrs)}


def _labels(problem: Problem) -> dict[str, Any]:
    periods = np.unique(problem.period_of_year, return_index=True)[1]
    return {
        "year": problem.years,
        "later_year": problem.years[1:],
        "age": problem.ages,
        "fleet": problem.fleets.names,
        "survey": problem.surveys.names,
        "population": problem.areas if problem.populations > 1 else (SYSTEM,),
        "period": problem.years[periods],
        "age_group": problem.group_starts,
        "curve": ("slope", "midpoint"),
        "release": () if problem.tags is None else problem.years[problem.tags.years],
    } | dict.fromkeys(("area", "from_area", "to_area"), problem.areas)


def _group(columns: dict[str, np.ndarray], axes: Sequence[str], labels: dict[str, Any]) -> Group:
    named = {axis: ((axis,), labels[axis]) for axis in axes}
    return Group({name: (tuple(axes), values) for name, values in columns.items()} | named)


def _spread(solution: Solution) -> np.ndarray:
    """Rows over x whose outer products sum to the covariance; none if standard errors are withheld."""
    optimum, layout = solution.optimum, solution.layout
    if not (optimum.converged and np.isfinite(optimum.covariance).all()):
        return np.zeros((0, layout.size))
    inside, random = ~optimum.at_bound, layout.n_random
    root = np.linalg.cholesky(optimum.covariance[np.ix_(inside, inside)])
    conditional = np.zeros((random, layout.size))
    if random:
        hessian = optimum.point.expansion.times(np.eye(layout.size, random))[:random]
        conditional[:, :random] = linalg.solve_triangular(
            np.linalg.cholesky(hessian), np.eye(random), lower=True
        )
    return np.vstack([conditional, (optimum.point.directions[:, inside] @ root).T])


def _quantities(solution: Solution, x: np.ndarray) -> dict[str, np.ndarray]:
    found = solution.evaluate(predict, solution.population, x)

    def totalled(by_area: np.ndarray) -> np.ndarray:
        return np.column_stack([by_area, by_area.sum(axis=1)])

    quantities = {
        "abundance": found["numbers"],
        "spawning_biomass": totalled(found["spawning_biomass"]),
        "biomass": totalled(found["biomass"]),
        "recruitment": totalled(found["recruits"]),
        "fishing_mortality": found["fishing"],
        "harvest_rate": totalled(found["catch"].sum(axis=2)) / totalled(found["biomass"]),
        "fleet_selectivity": found["fleet_selectivity"],
        "survey_selectivity": found["survey_selectivity"],
    }
    if "movement_logit" in solution.layout.index:
        quantities["movement"] = special.softmax(x[solution.layout.index["movement_logit"]], axis=-1)
    return quantities


def _with_interval(estimate: np.ndarray, se: np.ndarray, is_share: Any) -> dict[str, np.ndarray]:
    """95% intervals, symmetric on the logit scale for shares and on the log scale otherwise."""
    room = np.where(is_share, 1 - estimate, 1.0)
    scale = estimate * room
    factor = np.exp(np.minimum(NORMAL_95 * se / np.where(scale > 1e-12, scale, np.inf), 30))
    low, high = (estimate * by / np.where(is_share, room + estimate * by, 1.0) for by in (1 / factor, factor))
    return {"estimate": estimate, "se": se, "low": low, "high": high}


def _name(solution: Solution, position: int | np.integer, labels: dict[str, Any]) -> str:
    """Such as "catchability, north, spring". An axis along which the parameter is shared is left out."""
    for name, places in solution.layout.index.items():
        if len(found := np.argwhere(places == position)):
            title, axes = (_PARAMETERS | _OTHERS)[name]
            varying = [at for at in range(places.ndim) if places.shape[at] > 1 and not np.ptp(found[:, at])]
            return ", ".join([title, *(str(labels[axes[at]][found[0, at]]) for at in varying)])
    raise IndexError(position)


def _parameters(solution: Solution, spread: np.ndarray, labels: dict[str, Any]) -> Group:
    layout, optimum = solution.layout, solution.optimum
    listed = [
        (position, not name.startswith("log_"))
        for name in _PARAMETERS
        if name in layout.index
        for position in np.unique(layout.index[name])
        if position < layout.free.stop
    ]
    positions, is_share = map(np.array, zip(*listed, strict=True))
    values = optimum.point.x[positions]
    estimate = np.where(is_share, special.expit(values), np.exp(values))
    se = np.linalg.norm(spread[:, positions], axis=0) * estimate * np.where(is_share, 1 - estimate, 1.0)
    names = [_name(solution, position, labels) for position in positions]
    columns = _with_interval(estimate, np.where(se > 0, se, np.nan), is_share)
    return _group(columns, ("parameter",), {"parameter": names})


def _draws(solution: Solution, spread: np.ndarray) -> Group:
    """What reference points need: first at the estimate, then at draws from its normal approximation."""
    x, places = solution.optimum.point.x, solution.layout.index.get("movement_logit")
    half = np.random.default_rng(0).standard_normal((DRAWS // 2 if len(spread) else 0, len(spread))) @ spread
    # A log that the data hardly inform must not overflow.
    points = x + np.clip(np.vstack([0 * x, half, -half]), -10, 10)
    found = [solution.evaluate(predict, solution.population, point) for point in points]
    arrays = {
        "fishing": (("draw", "year", "area", "fleet"), [each["fishing"] for each in found]),
        "selectivity": (("draw", "area", "fleet", "age"), [each["fleet_selectivity"] for each in found]),
        "mean_recruits": (("draw", "area"), [each["mean_recruits"] for each in found]),
        "mean_spawners": (("draw", "area"), [each["spawning_biomass"].mean(axis=0) for each in found]),
    }
    if places is not None:
        arrays["movement"] = (("draw", *_AXES["movement"]), special.softmax(points[:, places], axis=-1))
    return Group(arrays)


def _fits(solution: Solution, labels: dict[str, Any]) -> dict[str, Group]:
    """Each kind of data beside what the model expects of it."""
    problem, expected, groups = solution.problem, solution.expected, {}

    def add(gears: Gears, gear: str, total: str, ages: str) -> None:
        axes, seen, sampled = ("year", "area", gear), gears.totals > 0, gears.sample_size[..., None] > 0
        observed = np.where(seen, gears.totals, np.nan)
        residual = np.log(observed / np.where(seen, expected[total], 1.0)) / gears.log_sd
        columns = {"observed": observed, "expected": expected[total], "residual": residual}
        groups[total] = _group(columns | {"log_sd": np.where(seen, gears.log_sd, np.nan)}, axes, labels)
        columns = {"observed": np.where(sampled, gears.ages, np.nan), "expected": expected[ages]}
        groups[ages] = _group(columns, (*axes, "age"), labels)

    add(problem.fleets, "fleet", "catch", "catch_ages")
    add(problem.surveys, "survey", "index", "survey_ages")
    if (tags := problem.tags) is not None:
        returns = solution.expected_tags() * tags.released[None, :, None]
        columns = {"observed": tags.recaptured.sum(axis=3), "expected": returns.sum(axis=3)}
        axes = ("years_at_liberty", "release_area", "recapture_area", "release_year")
        named = (np.arange(len(returns)), problem.areas, problem.areas, labels["release"])
        groups["recaptures"] = _group(columns, axes, dict(zip(axes, named, strict=True)))
    return groups


def _warnings(solution: Solution, labels: dict[str, Any]) -> list[str]:
    optimum, warnings = solution.optimum, []
    bound = solution.layout.n_random + np.flatnonzero(optimum.at_bound)
    if len(bound):
        names = listing((f"[{_name(solution, position, labels)}]" for position in bound), limit=5)
        warnings.append(
            f"The data push {names} to a bound, where no standard error applies. Share or fix what they "
            "cannot inform."
        )
    if optimum.positive_definite is False and optimum.hessian is not None:
        inside = np.flatnonzero(~optimum.at_bound)
        matrix = np.nan_to_num(optimum.hessian.matrix[np.ix_(inside, inside)])
        scale = np.sqrt(abs(np.diag(matrix))) + 1e-150
        flattest = abs(np.linalg.eigh(matrix / np.outer(scale, scale))[1][:, 0])
        chief = (
            solution.layout.n_random + inside[[at for at in np.argsort(-flattest)[:4] if flattest[at] > 0.05]]
        )
        names = listing(f"[{_name(solution, position, labels)}]" for position in chief)
        warnings.append(f"The data cannot determine {names}. Fix or share one of them.")
    log_sd = solution.estimate.get("log_sd_movement")
    if log_sd is not None and solution.problem.movement.sd is None and np.exp(log_sd) < _SMALL_SD:
        warnings.append(
            f'Movement hardly varies in time (sd {np.exp(log_sd):.2g}). Consider form = "constant".'
        )
    return warnings


def _misfits(groups: dict[str, Group]) -> list[str]:
    spreads = {name: np.sqrt(np.nanmean(groups[name]["residual"] ** 2)) for name in ("catch", "index")}
    return [
        f"The fit misses the {name} by {spread:.1f} times its stated log_sd, so the intervals are too "
        "narrow. Try another structure, or a larger log_sd."
        for name, spread in spreads.items()
        if spread > _POOR_FIT
    ]

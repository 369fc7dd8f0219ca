"""From the engine's optimum to named results with their uncertainty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from stssm._base.intervals import interval
from stssm._base.progress import working_on
from stssm.assessment import checks_group, verdict_group
from stssm.io.store import Group, pack
from stssm.laplace import Result
from stssm.laplace.extend import Linearised
from stssm.multi_area.inputs._model import Model
from stssm.multi_area.inputs._problem import Gears, Problem
from stssm.multi_area.inputs._read import SYSTEM
from stssm.multi_area.likelihood._estimate import FittedProblem
from stssm.multi_area.likelihood._likelihood import predict
from stssm.multi_area.results._checks import run_checks

DRAWS = 200
_DIRECTIONS_AT_ONCE = 64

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
    "mean_movement_logit": ("mean movement", ("age_group", "from_area", "to_area")),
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
_UNITS = {
    **dict.fromkeys(("biomass", "spawning_biomass"), "unit of the catch"),
    **dict.fromkeys(("abundance", "recruitment"), "unit of the catch over unit of weight at age"),
    **dict.fromkeys(("fishing_mortality", "harvest_rate"), "per year"),
}


def assemble(solution: FittedProblem, notes: Sequence[str]) -> dict[str, Group]:
    problem, optimum, labels = solution.problem, solution.optimum, _labels(solution.problem)
    result, root, groups = Result(optimum), optimum.posterior.root(), {}
    for name, (estimate, se) in _estimates(solution, root).items():
        totalled = {"area": (*problem.areas, SYSTEM)} if _AXES[name] == ("year", "area") else {}
        group = _group(_with_interval(estimate, se, name in _SHARES), _AXES[name], labels | totalled)
        groups[name] = Group(group.arrays, {"units": _UNITS.get(name, "")})
    groups["natural_parameters"] = _parameters(solution, root, labels)
    groups["optimum"] = pack({"estimate": result.estimate, "se": result.se})
    groups["draws"] = _draws(solution, root.T)
    groups |= _fits(solution, labels)
    verdict = verdict_group(Model.kind, optimum, optimum.message)
    groups["summary"] = Group({}, {**verdict.attrs, "notes": "\n".join(notes)})
    free = enumerate(result.names, solution.layout.n_random)
    names = {label: f"[{_name(solution, position, labels)}]" for position, label in free}
    return groups | {"checks": checks_group(run_checks(solution, groups, names, result.unidentified))}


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


def _estimates(solution: FittedProblem, root: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each result and its standard errors, over a few columns of `root` at a time to keep memory small."""
    count = root.shape[1]
    padded = np.pad(root, [(0, 0), (0, -count % _DIRECTIONS_AT_ONCE if count else _DIRECTIONS_AT_ONCE)])
    variances = dict.fromkeys(_AXES, 0.0 if count else np.nan)
    for columns in np.hsplit(padded, padded.shape[1] // _DIRECTIONS_AT_ONCE):
        working_on("standard errors of the results")
        found = _quantities(solution, columns)
        variances = {name: variances[name] + quantity.se**2 for name, quantity in found.items()}
    return {name: (quantity.value, np.sqrt(variances[name])) for name, quantity in found.items()}


def _quantities(solution: FittedProblem, root: np.ndarray) -> dict[str, Linearised]:
    found, areas = solution.linearised(root), len(solution.problem.areas)

    def totalled(by_area: Linearised) -> Linearised:
        return by_area.weighted(np.vstack([np.eye(areas), np.ones(areas)]), 1)

    quantities = {
        "abundance": found["numbers"],
        "spawning_biomass": totalled(found["spawning_biomass"]),
        "biomass": totalled(found["biomass"]),
        "recruitment": totalled(found["recruits"]),
        "fishing_mortality": found["fishing"],
        "harvest_rate": totalled(found["catch"].sum(2)) / totalled(found["biomass"]),
        "fleet_selectivity": found["fleet_selectivity"],
        "survey_selectivity": found["survey_selectivity"],
    }
    if "movement_logit" in solution.layout.index:
        odds = Linearised(solution.optimum.point.x, root)[solution.layout.index["movement_logit"]].exp()
        quantities["movement"] = odds / odds.sum(3)[..., None]
    return quantities


def _with_interval(estimate: np.ndarray, se: np.ndarray, is_share: Any) -> dict[str, np.ndarray]:
    low, high = interval(estimate, se, is_share)
    return {"estimate": estimate, "se": se, "low": low, "high": high}


def _name(solution: FittedProblem, position: int | np.integer, labels: dict[str, Any]) -> str:
    """The name of an element of x, such as "catchability, north", without axes that share it."""
    for name, places in solution.layout.index.items():
        if len(found := np.argwhere(places == position)):
            title, axes = (_PARAMETERS | _OTHERS)[name]
            varying = [at for at in range(places.ndim) if places.shape[at] > 1 and not np.ptp(found[:, at])]
            return ", ".join([title, *(str(labels[axes[at]][found[0, at]]) for at in varying)])
    raise IndexError(position)


def _parameters(solution: FittedProblem, root: np.ndarray, labels: dict[str, Any]) -> Group:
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
    se = np.linalg.norm(root[positions], axis=1) * estimate * np.where(is_share, 1 - estimate, 1.0)
    names = [_name(solution, position, labels) for position in positions]
    columns = _with_interval(estimate, np.where(se > 0, se, np.nan), is_share)
    return _group(columns, ("parameter",), {"parameter": names})


def _draws(solution: FittedProblem, spread: np.ndarray) -> Group:
    """What reference points need: first at the estimate, then at draws from its normal approximation."""
    half = np.random.default_rng(0).standard_normal((DRAWS // 2 if len(spread) else 0, len(spread))) @ spread
    return draws_at(solution, np.vstack([np.zeros(spread.shape[1]), half, -half]))[0]


def draws_at(solution: FittedProblem, changes: np.ndarray) -> tuple[Group, list[dict[str, np.ndarray]]]:
    """The group "draws" and the populations, at the estimate plus each row of `changes`."""
    # A log that the data hardly inform must not overflow.
    points = solution.optimum.point.x + np.clip(changes, -10, 10)
    places = solution.layout.index.get("movement_logit")
    found = [solution.evaluate(predict, solution.population, point) for point in points]
    arrays = {
        "fishing": (("draw", "year", "area", "fleet"), [each["fishing"] for each in found]),
        "selectivity": (("draw", "area", "fleet", "age"), [each["fleet_selectivity"] for each in found]),
        "mean_recruits": (("draw", "area"), [each["mean_recruits"] for each in found]),
        "mean_spawners": (("draw", "area"), [each["spawning_biomass"].mean(axis=0) for each in found]),
    }
    if places is not None:
        arrays["movement"] = (("draw", *_AXES["movement"]), special.softmax(points[:, places], axis=-1))
    return Group(arrays), found


def _fits(solution: FittedProblem, labels: dict[str, Any]) -> dict[str, Group]:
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

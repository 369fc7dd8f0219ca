"""The [biology] section: what is taken as known about growth, maturity, weight and natural death."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.biology import States, continuous_growth, logistic, terminal_molt, two_sexes
from stssm.io.tables import TableSource, check_keys, choice, flag, listing, name_list, number, number_array
from stssm.size_structured.inputs._growth import growth_matrix, overshoot, warn_of_dead_ends
from stssm.size_structured.inputs._increments import read_increments
from stssm.size_structured.inputs._sizes import class_label
from stssm.size_structured.inputs._source import SEXES, describe_years
from stssm.size_structured.inputs._stock import LifeHistory

MAX_CLASSES = 200
_MATURITIES = ("immature", "mature")
_MAX_MORTALITY = 20.0
_MEASURED_GROWTH_LOG_SD = 0.5  # wide, so that the measurements decide


@dataclass(frozen=True, eq=False, kw_only=True)
class Biology:
    """The life history. Values at size are one number or a list by class, and may be split as
    `{"male": ..., "female": ...}`; weight and natural mortality also as `{"immature": ..., "mature": ...}`.

    `dynamics` is "continuous-growth", "terminal-molt", or a JAX function (survivors, recruits) that returns
    next year's densities. docs/model-file.md describes every key.
    """

    dynamics: str | Callable[[Any, Any], Any]
    natural_mortality: Any
    size_edges: Any = None
    ages: Any = None
    growth: Any = None
    maturity: Any = None
    maturity_states: bool | None = None
    weight: Any = None
    sexes: str | list[str] | tuple[str, ...] = ()
    male_share: float | None = None
    recruit_share: Any = None
    pulse: float | bool | None = None
    mortality_log_sd: float | None = None
    mortality_by: str | list[str] | tuple[str, ...] = ()
    mortality_years: Any = ()
    growth_log_sd: float | None = None
    increments: TableSource = None
    maturity_logit_sd: float | None = None


def life_history(
    biology: Biology, years: np.ndarray, notes: list[str], *, spread_recruits: bool = False
) -> LifeHistory:
    """With `spread_recruits`, recruits by default grow into the first classes, and not all into the first."""
    edges = _edges(biology)
    kind = "custom"
    if not callable(biology.dynamics):
        kind = choice(biology.dynamics, "biology.dynamics", ("continuous-growth", "terminal-molt"))
    states = _states(biology, kind, edges, spread_recruits, notes)
    log_sd, varies_by = _mortality_prior(biology)

    def by_state(value: Any, key: str, read: Callable[[Any, str], np.ndarray]) -> np.ndarray:
        groups = list(zip(states.sex.tolist(), states.maturity.tolist(), strict=True))
        at_size = {group: read(*_pick(value, key, *group)) for group in set(groups)}
        return np.stack(
            [at_size[group][..., size] for group, size in zip(groups, states.size, strict=True)], -1
        )

    weight = None
    if biology.weight is not None:
        weight = by_state(biology.weight, "biology.weight", lambda value, key: _weight(value, key, edges))
    return LifeHistory(
        size_edges=edges,
        size=states.size,
        sex=states.sex,
        maturity=states.maturity,
        transition=states.transition,
        recruit_share=states.recruit_share,
        custom=biology.dynamics if callable(biology.dynamics) else None,
        natural_mortality=by_state(
            biology.natural_mortality,
            "biology.natural_mortality",
            lambda value, key: _mortality(value, key, years, len(edges) - 1),
        ),
        mortality_log_sd=log_sd,
        mortality_by=varies_by,
        pulse=_pulse(biology.pulse, kind),
        weight=weight,
        spawning_share=states.spawning_share,
        mortality_years=_mortality_years(biology.mortality_years, years),
        **_estimated_growth(biology, edges, states, notes),
    )


def _estimated_growth(
    biology: Biology, edges: np.ndarray, states: States, notes: list[str]
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if biology.increments is not None:
        molts = read_increments(biology.increments, edges, states, notes)
        found = {"molts": molts, "growth_log_sd": _MEASURED_GROWTH_LOG_SD}
    for key in ("growth_log_sd", "maturity_logit_sd"):
        if getattr(biology, key) is not None:
            found[key] = number(getattr(biology, key), f"biology.{key}", positive=True)
    if "growth_log_sd" in found and biology.growth is None:
        raise InputError("Estimating growth needs biology.growth, where it starts from. Add that.")
    if "maturity_logit_sd" in found and "mature" not in states.maturity:
        raise InputError("biology.maturity_logit_sd needs a terminal molt with maturity states. Remove it.")
    return found


def _mortality_years(value: Any, years: np.ndarray) -> tuple[int, ...]:
    named = np.ravel(number_array(value, "biology.mortality_years"))
    if not np.isin(named, years).all():
        raise InputError(
            f"biology.mortality_years must be among the model's years, {describe_years(years)}. Leave out "
            f"{listing(f'{year:g}' for year in np.setdiff1d(named, years))}."
        )
    return tuple(int(year) for year in np.unique(named))


def _edges(biology: Biology) -> np.ndarray:
    if (biology.size_edges is None) == (biology.ages is None):
        raise InputError("[biology] needs either 'size_edges' or 'ages', and not both.")
    if biology.ages is not None:
        ages = number_array(biology.ages, "biology.ages", minimum=0)
        if ages.ndim != 1 or not len(ages) or (np.diff(ages) != 1).any() or ages[0] % 1:
            raise InputError("biology.ages must list every age in order, as in [1, 2, 3, 4].")
        edges = np.append(ages, ages[-1] + 1) - 0.5
    else:
        edges = number_array(biology.size_edges, "biology.size_edges")
    if edges.ndim != 1 or len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise InputError("biology.size_edges must be a list of two or more numbers in increasing order.")
    if len(edges) > MAX_CLASSES + 1:
        raise InputError(f"There are {len(edges) - 1} classes, over the limit of {MAX_CLASSES}. Widen them.")
    return edges


def _pick(value: Any, key: str, sex: str, maturity: str = "all") -> tuple[Any, str]:
    """The part of a setting that applies to one sex and maturity, and its full key."""
    for levels, level, switch in (
        (SEXES, sex, "Name the model's sexes in biology.sexes"),
        (_MATURITIES, maturity, "Only weight and natural mortality can be, under maturity states"),
    ):
        if isinstance(value, Mapping) and any(name in value for name in levels):
            check_keys(value, levels, key)
            if level == "all":
                raise InputError(f"{key} is split into {listing(value)}. {switch}; otherwise give one value.")
            if level not in value:
                raise InputError(f"{key} has no value for {level!r}. Add one.")
            return _pick(value[level], f"{key}.{level}", sex, maturity)
    return value, key


def _states(biology: Biology, kind: str, edges: np.ndarray, spread: bool, notes: list[str]) -> States:
    named = {choice(sex, "biology.sexes", SEXES) for sex in name_list(biology.sexes, "biology.sexes")}
    sexes = [sex for sex in SEXES if sex in named] or ["all"]
    parts = [_one_sex(biology, kind, sex, edges, spread, notes) for sex in sexes]
    if len(parts) == 2:
        share = 0.5 if biology.male_share is None else biology.male_share
        states = two_sexes(
            *parts, male_share=number(share, "biology.male_share", minimum=0.001, maximum=0.999)
        )
    elif biology.male_share is not None:
        raise InputError('biology.male_share needs both sexes. Set sexes = ["male", "female"], or remove it.')
    else:
        states = replace(parts[0], sex=np.full(len(parts[0].size), sexes[0]))
    empty = np.setdiff1d(np.arange(len(edges) - 1), states.size)
    if len(empty):
        raise InputError(
            f"No recruit ever grows into class {listing(class_label(edges, size) for size in empty)}. Check "
            "growth, maturity and recruit_share, or choose size edges that leave it out."
        )
    return states


def _one_sex(
    biology: Biology, kind: str, sex: str, edges: np.ndarray, spread: bool, notes: list[str]
) -> States:
    classes = len(edges) - 1
    maturity, recruits = None, np.eye(classes)[0]
    if biology.maturity is not None:
        maturity = share_at_size(*_pick(biology.maturity, "biology.maturity", sex), edges)
    if biology.recruit_share is not None:
        recruits = _recruit_share(*_pick(biology.recruit_share, "biology.recruit_share", sex), classes)
    has_states = kind == "terminal-molt"
    if biology.maturity_states is not None:
        has_states = flag(biology.maturity_states, "biology.maturity_states")
    if has_states and kind != "terminal-molt":
        raise InputError('biology.maturity_states needs dynamics = "terminal-molt". Set that, or remove it.')
    if kind == "custom":
        if biology.growth is not None:
            raise InputError("biology.growth has no effect when the dynamics are a function. Remove it.")
        everyone = np.full(classes, "all")
        return States(np.arange(classes), everyone, everyone, np.eye(classes), recruits, maturity)
    given, key = _pick(biology.growth, "biology.growth", sex)
    if given is not None:
        growth = growth_matrix(given, key, edges, notes)
    elif biology.ages is not None:
        growth = np.eye(classes, k=-1) + np.diag(np.eye(classes)[-1])
    else:
        raise InputError("[biology] lacks the key 'growth'. Give a matrix, or a model and its parameters.")
    if spread and biology.recruit_share is None and growth[1:, 0].any():
        recruits = overshoot(growth)
    if kind == "continuous-growth":
        states = continuous_growth(growth, maturity=maturity, recruit_share=recruits)
        growing = states.size
    elif maturity is None:
        raise InputError(
            "A terminal molt needs biology.maturity: by class, the chance that a molt is the last."
        )
    else:
        states = terminal_molt(growth, maturity, maturity_states=has_states, recruit_share=recruits)
        growing = states.size[(states.maturity != "mature") & (maturity[states.size] < 1)]
    if isinstance(given, Mapping) and len(name_list(biology.sexes, "biology.sexes")) > 1:
        # The classes must hold the larger sex, so the smaller one rightly stops short of the last.
        growing = growing[edges[growing + 1] < given.get("linf", np.inf)]
    warn_of_dead_ends(growth, growing, states.size.max(), key, edges, notes)
    return states


def logistic_curve(value: Any, key: str) -> tuple[float, float]:
    """A setting of the form {l50, slope}."""
    check_keys(value, ("l50", "slope"), key)
    return number(value.get("l50"), f"{key}.l50"), number(value.get("slope"), f"{key}.slope", positive=True)


def share_at_size(value: Any, key: str, edges: np.ndarray, maximum: float = 1.0) -> np.ndarray:
    if isinstance(value, Mapping):
        return logistic((edges[1:] + edges[:-1]) / 2, *logistic_curve(value, key))
    return number_array(value, key, length=len(edges) - 1, minimum=0, maximum=maximum)


def _recruit_share(value: Any, key: str, classes: int) -> np.ndarray:
    share = np.atleast_1d(number_array(value, key, minimum=0))
    if share.ndim != 1 or len(share) > classes or abs(share.sum() - 1) > 0.01:
        raise InputError(
            f"{key} has {share.size} values that sum to {share.sum():g}. Give the share of recruits that "
            f"enters each of the first classes, {classes} at most, summing to 1."
        )
    return np.pad(share / share.sum(), (0, classes - len(share)))


def _weight(value: Any, key: str, edges: np.ndarray) -> np.ndarray:
    if isinstance(value, Mapping):
        check_keys(value, ("a", "b"), key)
        power = number(value.get("b"), f"{key}.b", positive=True, maximum=10)
        midpoints = np.maximum(edges[1:] + edges[:-1], 0) / 2
        value = number(value.get("a"), f"{key}.a", positive=True, maximum=1e6) * midpoints**power
    return number_array(value, key, length=len(edges) - 1, positive=True)


def _mortality(value: Any, key: str, years: np.ndarray, classes: int) -> np.ndarray:
    """(year, size), from a number, a list by class, rows by year, or {default, and years that differ}."""
    limits: dict[str, Any] = {"minimum": 0, "maximum": _MAX_MORTALITY}
    if isinstance(value, Mapping):
        by_year = {str(year): rate for year, rate in value.items()}
        check_keys({name: 0 for name in by_year if not name.isdecimal()}, ["default"], key)
        lacking = years[[str(year) not in by_year for year in years]]
        if len(lacking) and "default" not in by_year:
            raise InputError(f"{key} has no value for {describe_years(lacking)}. Add them, or a 'default'.")
        names = [str(year) if str(year) in by_year else "default" for year in years]
        return np.array(
            [number_array(by_year[name], f"{key}.{name}", length=classes, **limits) for name in names]
        )
    rates = number_array(value, key, **limits)
    if rates.shape not in ((), (classes,), (len(years), classes), (len(years), 1)):
        raise InputError(
            f"{key} has the shape {rates.shape}. Give one number, a list of {classes} by class, {len(years)} "
            f"such rows by year, or values by year as in {{ default = 0.3, {years[-1]} = 0.6 }}."
        )
    return np.broadcast_to(rates, (len(years), classes))


def _mortality_prior(biology: Biology) -> tuple[float | None, tuple[str, ...]]:
    key = "biology.mortality_by"
    axes = {choice(axis, key, ("size", "year", "maturity")) for axis in name_list(biology.mortality_by, key)}
    if biology.mortality_log_sd is None:
        if axes:
            raise InputError(f"{key} needs mortality_log_sd, the sd of the prior. Add that, or remove it.")
        return None, ()
    return number(biology.mortality_log_sd, "biology.mortality_log_sd", positive=True), tuple(sorted(axes))


def _pulse(pulse: float | bool | None, kind: str) -> float | None:
    if pulse is True or (pulse is None and kind == "terminal-molt"):
        return 0.5
    return None if pulse is None or pulse is False else number(pulse, "biology.pulse", minimum=0, maximum=1)

"""Harvest control rules: from the state of a stock to the most that may be caught."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import build, choice, flag, number, number_array
from stssm.management._years import year_range, years_within
from stssm.management.dynamics import Dynamics, State, spawners
from stssm.management.projection import Decision, Outlook, Policy, at_catch, at_fishing, fishing_for
from stssm.management.reference import percent, required_target, target_fishing


class Benchmarks(NamedTuple):
    """What a rule measures a stock against. Each is (draw,); `f_target` is NaN if the rule has none."""

    f_target: np.ndarray
    b_target: np.ndarray
    b_limit: np.ndarray


class Rule(ABC):
    """What every rule provides. By default B is the spawners at mating, and a catch is all that is killed."""

    biomass_at: ClassVar[str] = "spawners"  # or "surveyed"
    limit_at: ClassVar[str] = "spawners"  # or "surveyed" or "residual"
    measure: ClassVar[str] = "dead"  # or "landings"
    default_spawners: ClassVar[Mapping[str, Any]] = {}

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def benchmarks(self, dynamics: Dynamics, near: Benchmarks | None = None) -> Benchmarks:
        """Those of a point estimate, where a target out of reach is an error; or of draws `near` it."""

    @abstractmethod
    def ceiling(self, marks: Benchmarks) -> Policy:
        """The most fishing that the rule allows: more is overfishing."""

    def policy(self, marks: Benchmarks) -> Policy:
        """The fishing that the rule advises."""
        return self.ceiling(marks)

    def judged(self, path: Outlook, spawns_after_fishery: bool) -> tuple[np.ndarray, np.ndarray]:
        """(draw, year) what each year's fishery leaves, to compare with the limit and with the target."""
        is_after = {"spawners": spawns_after_fishery, "surveyed": False, "residual": True}
        low, aim = (getattr(path, at)[:, int(not is_after[at]) :] for at in (self.limit_at, self.biomass_at))
        return low, aim


@dataclass(frozen=True, kw_only=True)
class Tier(Rule):
    """The North Pacific's sloping rule, which gives an overfishing level (OFL) and an acceptable catch."""

    alpha: float = 0.1
    beta: float = 0.25
    buffer: float = 0.2

    def __post_init__(self) -> None:
        for key in ("alpha", "beta", "buffer"):
            number(getattr(self, key), f"rule.{key}", minimum=0, maximum=0.99)
        if self.alpha > self.beta:
            raise InputError(
                f"rule.alpha is {self.alpha:g}, above rule.beta, {self.beta:g}. Swap or lower it."
            )

    def share_of_target(self, status: np.ndarray) -> np.ndarray:
        """F over the target F, given B over the target B."""
        return np.clip((status - self.alpha) / (1 - self.alpha), 0, 1)

    def ceiling(self, marks: Benchmarks) -> Policy:
        def policy(dynamics: Dynamics, state: State) -> Decision:
            def allowed(biomass: np.ndarray) -> np.ndarray:
                return marks.f_target * self.share_of_target(biomass / marks.b_target)

            def excess(fishing: np.ndarray, biomass: np.ndarray) -> np.ndarray:
                return np.where(is_open, np.log(fishing / allowed(biomass)), 0)

            before = spawners(dynamics.season(state, np.zeros(dynamics.draws)))
            is_open = (before > self.beta * marks.b_target) & (marks.f_target > 0)
            fishing, _ = fishing_for(dynamics, state, spawners, excess, allowed(before))
            return at_fishing(np.where(is_open, fishing, 0.0))(dynamics, state)

        return policy

    def policy(self, marks: Benchmarks) -> Policy:
        def acceptable(dynamics: Dynamics, state: State) -> Decision:
            ofl = dynamics.season(state, self.ceiling(marks)(dynamics, state).fishing).dead
            return at_catch((1 - self.buffer) * ofl, "dead")(dynamics, state)

        return acceptable

    def _slope(self) -> str:
        return (
            f"Below the target biomass F falls in a line, and the fishery closes at {percent(self.beta)} of "
            f"it (alpha {self.alpha:g}). The limit is half of the target. The ABC is "
            f"{percent(1 - self.buffer)} of the OFL."
        )


@dataclass(frozen=True, kw_only=True)
class Tier3(Tier):
    """The target F leaves the share `spr` of the unfished spawners per recruit, and so the target B."""

    spr: float = 0.35

    def __post_init__(self) -> None:
        super().__post_init__()
        number(self.spr, "rule.spr", minimum=0.01, maximum=0.99)

    def describe(self) -> str:
        return (
            f"North Pacific Tier 3, with a target of {percent(self.spr)} of the unfished spawners. "
            f"{self._slope()}"
        )

    def benchmarks(self, dynamics: Dynamics, near: Benchmarks | None = None) -> Benchmarks:
        target = self.spr * spawners(dynamics.unfished())
        return Benchmarks(_spr_fishing(dynamics, self.spr, near), target, target / 2)


@dataclass(frozen=True, kw_only=True)
class Tier4(Tier):
    """The target F is `gamma` times natural mortality; the target B, the mean of `years` (first, last)."""

    years: Sequence[int] | None = None
    gamma: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        number(self.gamma, "rule.gamma", positive=True)
        year_range(self.years, "rule.years")

    def describe(self) -> str:
        years = "all past years" if self.years is None else f"{self.years[0]}-{self.years[1]}"
        return (
            f"North Pacific Tier 4: the target F is {self.gamma:g} times the spawners' natural mortality, "
            f"and the target biomass the mean of {years}. {self._slope()}"
        )

    def benchmarks(self, dynamics: Dynamics, near: Benchmarks | None = None) -> Benchmarks:
        past, unfished = dynamics.history(), dynamics.unfished()
        target = past.spawners[:, years_within(self.years, past.years, "rule.years")].mean(axis=1)
        return Benchmarks(self.gamma * np.log(unfished.surveyed / unfished.residual), target, target / 2)


@dataclass(frozen=True, kw_only=True)
class ControlRule(Rule):
    """Landings set by B at the survey: along straight lines, or by `function(biomass, b_target)`.

    The lines join the points of `biomass` and either `rate` (landings over B) or `fishing` (F). Below the
    first point the fishery is closed, and after the last the line is flat. With `relative`, `biomass` is in
    shares of the target. By default the `target` is the long-run B at the F of `spr`, and the `limit` half.
    """

    biomass: Sequence[float] | None = None
    rate: Sequence[float] | None = None
    fishing: Sequence[float] | None = None
    function: Callable[[float, float], float] | None = None
    relative: bool = False
    target: float | None = None
    limit: float | None = None
    spr: float = 0.35

    biomass_at = limit_at = "surveyed"
    measure = "landings"

    def __post_init__(self) -> None:
        given = [key for key in ("rate", "fishing", "function") if getattr(self, key) is not None]
        if len(given) != 1 or (self.biomass is None) != (given == ["function"]):
            raise InputError(
                "A control rule needs `biomass` with one of `rate` and `fishing`, or only a `function`."
            )
        if self.function is None:
            points = number_array(self.biomass, "rule.biomass", minimum=0)
            if points.ndim != 1 or not len(points) or (np.diff(points) <= 0).any():
                raise InputError(f"rule.biomass is {self.biomass!r}. Give a list of rising numbers.")
            most = 1 if given == ["rate"] else np.inf
            number_array(
                getattr(self, given[0]), f"rule.{given[0]}", length=len(points), minimum=0, maximum=most
            )
        elif not callable(self.function):
            raise InputError("rule.function must be a Python function of the biomass and its target.")
        flag(self.relative, "rule.relative")
        number(self.spr, "rule.spr", minimum=0.01, maximum=0.99)
        for key in ("target", "limit"):
            if getattr(self, key) is not None:
                number(getattr(self, key), f"rule.{key}", positive=True)

    def describe(self) -> str:
        if self.biomass is None:
            return "The landings are set by your function of the biomass at the survey."
        what = "F" if self.rate is None else "share landed"
        points = ", ".join(f"({x:,g}, {y:g})" for x, y in zip(self.biomass, self._levels, strict=True))
        scale = " over its target" * self.relative
        return (
            f"The {what} follows the biomass at the survey{scale}, through {points}; it is 0 below the first."
        )

    def _level(self, biomass: np.ndarray) -> np.ndarray:
        """The rate or the F on the lines."""
        return np.interp(biomass, np.asarray(self.biomass), self._levels, left=0.0)

    def benchmarks(self, dynamics: Dynamics, near: Benchmarks | None = None) -> Benchmarks:
        if self.target is None:
            fishing = _spr_fishing(dynamics, self.spr, near)
            target = dynamics.equilibrium(fishing).surveyed
        else:
            fishing, target = np.full(dynamics.draws, np.nan), np.full(dynamics.draws, float(self.target))
        return Benchmarks(fishing, target, target / 2 if self.limit is None else 0 * target + self.limit)

    def ceiling(self, marks: Benchmarks) -> Policy:
        def policy(dynamics: Dynamics, state: State) -> Decision:
            biomass = dynamics.season(state, np.zeros(dynamics.draws)).surveyed
            targets = np.broadcast_to(marks.b_target, biomass.shape)
            if self.fishing is not None:
                return at_fishing(self._level(biomass / targets if self.relative else biomass))(
                    dynamics, state
                )
            return at_catch(self._landings(biomass, targets))(dynamics, state)

        return policy

    def _landings(self, biomass: np.ndarray, targets: np.ndarray) -> np.ndarray:
        if self.function is None:
            return biomass * self._level(biomass / targets if self.relative else biomass)
        asked = map(self.function, biomass.tolist(), targets.tolist())
        return np.array([number(each, "The catch from your rule", minimum=0) for each in asked])

    @property
    def _levels(self) -> np.ndarray:
        return np.broadcast_to(
            np.asarray(self.fishing if self.rate is None else self.rate), np.asarray(self.biomass).shape
        )


class SouthernGulf(ControlRule):
    """The rule for snow crab of the southern Gulf of St Lawrence, on mature males from 95 mm, in kg."""

    limit_at = "residual"
    default_spawners: ClassVar[Mapping[str, Any]] = {"sizes": (95, None)}

    def __init__(self) -> None:
        biomass, rate = (27_075.6e3, 35_929e3, 45_496e3, 103_400e3), (0.20, 0.29, 0.346, 0.45)
        super().__init__(biomass=biomass, rate=rate, target=41_400e3, limit=10_000e3)

    def describe(self) -> str:
        return (
            "The southern Gulf's rule: from 20% of the surveyed biomass at 27,076 t to 45% at 103,400 t. "
            "The target is the upper stock reference. The limit applies to the survivors at the next "
            "survey, without new molts."
        )

    def benchmarks(self, dynamics: Dynamics, near: Benchmarks | None = None) -> Benchmarks:
        if dynamics.unit != "kg":
            raise InputError(
                "The southern Gulf's rule needs a size-structured fit with biology.weight in kg."
            )
        return super().benchmarks(dynamics, near)


RULES: dict[str, Any] = {
    "tier-3": Tier3,
    "tier-4": Tier4,
    "southern-gulf": SouthernGulf,
    "piecewise": ControlRule,
}


def as_rule(rule: Any) -> Rule:
    """From a rule, its name, a table with its `kind` and keys, or a function."""
    if isinstance(rule, type) and issubclass(rule, Rule):
        rule = rule()
    if isinstance(rule, Rule):
        return rule
    if callable(rule):
        return ControlRule(function=rule)
    keys = dict(rule) if isinstance(rule, Mapping) else {"kind": rule}
    kind = choice(keys.pop("kind", "piecewise" if "biomass" in keys else "tier-3"), "rule.kind", list(RULES))
    return build(RULES[kind], keys, f"The rule {kind!r}")


def _spr_fishing(dynamics: Dynamics, spr: float, near: Benchmarks | None) -> np.ndarray:
    if near is None:
        return np.array([required_target(dynamics, spr)])
    return target_fishing(dynamics, spr, start=float(near.f_target[0]), tolerance=1e-5).fishing

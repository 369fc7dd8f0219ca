"""The table of options: what each catch leads to, and at what risk."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stssm._base.errors import InputError
from stssm.management._rules import Benchmarks, Rule, Tier
from stssm.management.dynamics import Dynamics, ratio
from stssm.management.projection import Outlook, Policy, at_catch, at_fishing, project
from stssm.management.settings import Settings

_GRID_ROWS = 8
_HALVINGS = 12
BAND = (0.05, 0.5, 0.95)


class Option(NamedTuple):
    name: str
    first: Policy
    later: Policy


@dataclass(frozen=True, eq=False)
class Measured:
    """A stock, its benchmarks under a rule, and the most that the rule allows in the first year."""

    dynamics: Dynamics
    marks: Benchmarks
    ceiling: Outlook

    @classmethod
    def by(cls, rule: Rule, dynamics: Dynamics, near: Measured | None = None) -> Measured:
        marks = rule.benchmarks(dynamics, None if near is None else near.marks)
        return cls(dynamics, marks, project(dynamics, [rule.ceiling(marks)], None))


class Options:
    """Each quota is one number, set from the estimate. Each draw finds the F that takes it."""

    def __init__(self, settings: Settings, estimate: Measured, draws: Measured) -> None:
        self.settings, self.rule, self.estimate, self.draws = settings, settings.rule, estimate, draws
        self.least, self.most = (self.taken(at_fishing(each)) for each in (0, estimate.dynamics.most_fishing))
        self.allowed = float(getattr(estimate.ceiling, self.rule.measure)[0, 0])
        self.quota = self.allowed * (1 - self.rule.buffer) if isinstance(self.rule, Tier) else self.allowed
        self.notes: list[str] = []
        if estimate.ceiling.short.any():
            raise InputError(
                f"The rule asks for more than can be caught. {self._limit_of_catch} Check its units."
            )

    def taken(self, policy: Policy) -> float:
        return float(getattr(project(self.estimate.dynamics, [policy], None), self.rule.measure)[0, 0])

    def listed(self) -> list[Option]:
        """The rule comes first."""
        named = {"ABC": self.quota, "OFL": self.allowed} if isinstance(self.rule, Tier) else {}
        last = float(getattr(self.estimate.dynamics.history(), self.rule.measure)[0, -1])
        if last < self.most:
            named["last year's catch"] = last
        else:
            self.notes.append(
                f"Last year's catch is no option, for it could not be taken again. {self._limit_of_catch}"
            )
        asked = self.settings.catches
        if asked is not None and (asked >= self.most).any():
            raise InputError(
                f"catches holds {asked.max():,.6g}, which cannot be taken. {self._limit_of_catch}"
            )
        if (self.settings.fishing > self.estimate.dynamics.most_fishing).any():
            raise InputError(
                f"fishing is limited to {self.estimate.dynamics.most_fishing:g}. Give lower rates."
            )
        catches = [
            *named.items(),
            *(("catch", each) for each in (self._grid(last) if asked is None else asked)),
        ]
        held = [("no fishing", at_fishing(0.0))] + [(name, self._taking(each)) for name, each in catches]
        held += [(f"F = {each:g}", at_fishing(each)) for each in self.settings.fishing]
        by_rule = Option("rule", self._taking(self.quota), self.rule.policy(self.draws.marks))
        return [by_rule, *(Option(name, policy, policy) for name, policy in held)]

    def run(self, option: Option, years: int) -> Outlook:
        return project(self.draws.dynamics, [option.first] + [option.later] * (years - 1), self.settings.seed)

    def row(self, option: Option, path: Outlook) -> dict[str, Any]:
        biomass, risks = getattr(path, self.rule.biomass_at), self._events(path)
        return {
            "option": option.name,
            "catch": float(f"{self.taken(option.first):.6g}"),
            "landings": np.median(path.landings[:, 0]),
            "dead_discards": np.median(path.discards[:, 0]),
            "fishing": np.median(path.fishing[:, 0]),
            "exploitation_rate": np.median(ratio(path.landings, path.surveyed)[:, 0]),
            **band("biomass", biomass[:, 0]),
            **band("next_biomass", biomass[:, 1]),
            "change": np.median(ratio(biomass[:, 1], biomass[:, 0])) - 1,
            **{f"p_{name}": happens[:, 0].mean() for name, happens in risks.items()},
            "p_decline": np.mean(biomass[:, 1] < biomass[:, 0]),
            "p_short": path.short[:, 0].mean(),
            **band("last_biomass", biomass[:, -1]),
            "p_ever_below_limit": risks["below_limit"].any(axis=1).mean(),
            "p_ever_short": path.short.any(axis=1).mean(),
        }

    def largest_catch(self, event: str) -> dict[str, Any]:
        """The largest first-year catch whose chance of the event is within the chosen risk."""
        rule, after = self.rule, self.draws.dynamics.spawns_after_fishery
        years = 1 if rule.biomass_at == "spawners" and after else 2

        def is_within(catch: float) -> bool:
            if event == "overfishing":
                return self._overfished_by(np.array(catch)).mean() <= self.settings.risk
            path = self.run(Option("", self._taking(catch), self._taking(catch)), years)
            return self._events(path)[event][:, 0].mean() <= self.settings.risk

        low, high = self.least, self.most
        if not is_within(low):
            return {"catch": None, "note": "none: the risk is higher even without fishing"}
        if is_within(high):
            return {"catch": None, "note": "any catch that can be taken"}
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if is_within(middle) else (low, middle)
        return {"catch": low, "note": ""}

    def _events(self, path: Outlook) -> dict[str, np.ndarray]:
        """(draw, year) whether each happens. Every draw is judged by its own benchmarks."""
        low, aim = self.rule.judged(path, self.draws.dynamics.spawns_after_fishery)
        return {
            "below_limit": low < self.draws.marks.b_limit[:, None],
            "below_target": aim < self.draws.marks.b_target[:, None],
            "overfishing": self._overfished_by(getattr(path, self.rule.measure)[:, :1]),
        }

    def _overfished_by(self, catch: np.ndarray) -> np.ndarray:
        return catch > getattr(self.draws.ceiling, self.rule.measure) * (1 + 1e-9)

    def _taking(self, catch: float) -> Policy:
        # A quota that bycatch alone fills closes the fishery in every draw.
        return at_fishing(0.0) if catch <= self.least * (1 + 1e-9) else at_catch(catch, self.rule.measure)

    def _grid(self, last: float) -> np.ndarray:
        """Round catches, to somewhat above the rule's and last year's."""
        top = min(1.4 * max(self.allowed, last, 0.1 * self.most), 0.95 * self.most)
        unit = 10 ** np.floor(np.log10(top / _GRID_ROWS))
        step = unit * min(each for each in (1, 2, 2.5, 5, 10) if unit * each * (_GRID_ROWS + 1) > top)
        catches = np.arange(step, top, step)
        return catches[catches > self.least]

    @property
    def _limit_of_catch(self) -> str:
        stock = self.estimate.dynamics
        return f"Even an F of {stock.most_fishing:g} takes only {self.most:,.6g} {stock.unit}."


def band(name: str, values: np.ndarray) -> dict[str, Any]:
    """The median of the draws, and their central 90%."""
    low, middle, high = np.quantile(values, BAND, axis=0)
    return {name: middle, f"{name}_low": low, f"{name}_high": high}

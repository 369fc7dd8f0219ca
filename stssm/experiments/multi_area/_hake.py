"""The stocks of Goethel and Berger (2017): a hake-like life history under 43 structures, and a snapper."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stssm.biology import logistic
from stssm.multi_area import System

# Their published life history. Weights are in kg and recruits in thousands, which gives tonnes.
WEIGHT: tuple[float, ...] = (0.101, 0.273, 0.377, 0.473, 0.545, 0.622, 0.674, 0.754, 0.805, 0.833)
WEIGHT += (0.909, 0.952, 0.938, 0.918, 0.982)
MATURITY = (0.0, 0.12, 0.54, 0.71, 0.87, *[1.0] * 10)
HAKE: dict[str, Any] = {
    "weight": WEIGHT,
    "maturity": MATURITY,
    "selectivity": MATURITY,
    "natural_mortality": 0.226,
    "steepness": 0.814,
    "recruits": 3_125_000.0,
    "spawning_time": 0.25,
}
_RESIDENCY = {
    ("two-way", "high"): (0.80, 0.85),
    ("two-way", "low"): (0.60, 0.65),
    ("one-way", "high"): (1.0, 0.85),
    ("one-way", "low"): (1.0, 0.65),
}
_RETURN_SHARE = {"high": 0.85, "low": 0.65}
_LEVELS = (("high", "low"), ("low", "high"), ("high", "high"), ("low", "low"))  # adult, larval


@dataclass(frozen=True)
class Connectivity:
    structure: str
    direction: str = "none"
    adult: str = "none"  # residency; under natal return, the share that returns
    larval: str = "none"
    spawning_migration: float = 0.0

    def system(self, shares: tuple[float, float] = (0.3, 0.7), **changes: Any) -> System:
        if self.structure == "panmictic":
            return System(structure="panmictic", areas=1, **HAKE | changes)
        settings = {"movement": self._rates(self.adult), "larval_movement": self._rates(self.larval)}
        if self.structure == "natal-return":
            returning = _RETURN_SHARE.get(self.adult, 0.0)
            settings |= {"movement": None, "return_age": 4, "return_share": returning}
        return System(
            structure=self.structure,
            areas=2,
            recruit_shares=shares,
            spawning_migration=self.spawning_migration,
            **HAKE | settings | changes,
        )

    def _rates(self, level: str) -> Any:
        return two_areas(*_RESIDENCY.get((self.direction, level), (1.0, 1.0)))


def two_areas(first_stays: float, second_stays: float) -> np.ndarray:
    return np.array([[first_stays, 1 - first_stays], [1 - second_stays, second_stays]])


def scenarios() -> dict[int, Connectivity]:
    """Scenarios 1 to 43, in the paper's order."""

    def block(structure: str, direction: str, migration: float = 0.0) -> list[Connectivity]:
        return [Connectivity(structure, direction, *levels, migration) for levels in _LEVELS]

    listed = [Connectivity("panmictic")]
    for structure in ("spatial-heterogeneity", "metapopulation"):
        listed += [Connectivity(structure), *block(structure, "one-way"), *block(structure, "two-way")]
    for direction in ("one-way", "two-way"):
        listed += block("natal-homing", direction, 0.75) + block("natal-homing", direction)
    listed += block("natal-return", "one-way") + block("natal-return", "two-way")
    return dict(enumerate(listed, start=1))


def snappers() -> dict[str, System]:
    """The snapper stocks. Steepness, the split and movement are published; the life history is a stand-in."""
    ages = np.arange(1.0, 16.0)
    life: dict[str, Any] = {
        "weight": 9 * (1 - np.exp(-0.19 * (ages + 0.4))) ** 3,
        "maturity": logistic(ages, 3.0, 1.5),
        "selectivity": (0.0, 0.3, 1.0, 1.0, 0.8, 0.6, 0.4, *[0.3] * 8),
        "natural_mortality": 0.1,
        "steepness": 0.85,
        "recruits": 10_000.0,
        "spawning_time": 0.25,
    }
    residencies = {  # larval in areas 1 and 2, then adult
        "no movement": (1.0, 1.0, 1.0),
        "larvae both ways": (0.97, 0.97, 1.0),
        "7% of larvae leave area 1": (0.93, 1.0, 1.0),
        "20% of larvae leave area 1": (0.80, 1.0, 1.0),
        "7% of larvae leave area 2": (1.0, 0.93, 1.0),
        "20% of larvae leave area 2": (1.0, 0.80, 1.0),
        "larvae and adults both ways": (0.97, 0.97, 0.90),
    }
    return {"panmictic": System(structure="panmictic", areas=1, **life)} | {
        f"{structure}: {name}": System(
            structure=structure,
            areas=2,
            recruit_shares=(0.34, 0.66),
            larval_movement=two_areas(first, second),
            movement=two_areas(adult, adult),
            **life,
        )
        for structure in ("spatial-heterogeneity", "metapopulation")
        for name, (first, second, adult) in residencies.items()
    }

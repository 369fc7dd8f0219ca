"""The choices behind a piece of advice: the keys of an advice file, or of `fit.advise`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import build, check_keys, number, number_array, read_toml, whole_number
from stssm.management._rules import as_rule
from stssm.management._years import year_range, years_within


@dataclass(kw_only=True)
class Settings:
    """docs/advice.md explains each key."""

    rule: Any = "tier-3"
    spawners: Any = field(default_factory=dict)
    catches: Any = None
    fishing: Any = ()
    risk: float = 0.1
    years: int = 10
    draws: int = 1000
    seed: int = 1
    recruitment_years: Any = None
    recent_years: int = 5
    steepness: float | None = None
    pattern: Any = None
    closures: Any = field(default_factory=dict)
    closure_fishing: float | None = None

    def __post_init__(self) -> None:
        self.rule = as_rule(self.rule)
        check_keys(self.spawners, ("sizes", "sex", "maturity", "ages", "time"), "spawners")
        self.spawners = {**self.rule.default_spawners, **self.spawners}
        if "time" in self.spawners:
            number(self.spawners["time"], "spawners.time", minimum=0, maximum=1)
        if self.catches is not None:
            self.catches = np.unique(number_array(self.catches, "catches", minimum=0))
        self.fishing = np.unique(number_array(self.fishing, "fishing", minimum=0))
        number(self.risk, "risk", minimum=0.001, maximum=0.999)
        self.years = whole_number(self.years, "years", minimum=2, maximum=200)
        self.draws = whole_number(self.draws, "draws", minimum=20, maximum=100_000)
        self.seed = whole_number(self.seed, "seed", minimum=0)
        self.recruitment_years = year_range(self.recruitment_years, "recruitment_years")
        self.recent_years = whole_number(self.recent_years, "recent_years", minimum=1)
        if self.steepness is not None:
            number(self.steepness, "steepness", minimum=0.201, maximum=1)
        if self.closure_fishing is not None:
            number(self.closure_fishing, "closure_fishing", positive=True)
        if isinstance(self.closures, str):
            self.closures = [self.closures]
        if isinstance(self.closures, list | tuple) and all(isinstance(each, str) for each in self.closures):
            self.closures = {name: name for name in self.closures}
        if not isinstance(self.closures, Mapping) or "file" in self.closures:
            raise InputError(
                "closures must be a list of the mesh's areas, or give each closure a name: as in "
                '{ bay = [[x, y], ...], reserve = { file = "reserve.geojson" } }.'
            )
        self.closures = {str(name): area for name, area in self.closures.items()}

    def reference_years(self, years: np.ndarray) -> tuple[int, int]:
        """The first and last of the years with estimated recruits that are averaged and resampled."""
        span = self.recruitment_years or (years[0], max(years[-1] - 1, years[0]))
        chosen = years[years_within(span, years, "recruitment_years")]
        return int(chosen[0]), int(chosen[-1])


def read_settings(source: Any, keys: Mapping[str, Any]) -> Settings:
    """From an advice file or a mapping, if there is one, and `keys` that replace its own."""
    if isinstance(source, str | os.PathLike):
        found, file = read_toml(source), Path(source)
        if isinstance(closures := found.get("closures"), Mapping):
            found["closures"] = {name: _beside(file, area) for name, area in closures.items()}
        return build(Settings, found | dict(keys), file.name)
    if source is not None and not isinstance(source, Mapping):
        raise InputError(
            f"The settings are a {type(source).__name__}. Give a file, or keywords such as rule=."
        )
    return build(Settings, {**(source or {}), **keys}, "advise")


def _beside(file: Path, area: Any) -> Any:
    """A closure whose outline is in a file, with its path taken from the advice file's folder."""
    if isinstance(area, Mapping) and isinstance(area.get("file"), str):
        return {**area, "file": file.parent / os.path.expanduser(area["file"].replace("\\", "/"))}
    return area


def require_sound(fit: Any) -> None:
    """Advice needs an optimum, and errors around it."""
    if not fit.converged:
        raise InputError(f"There is no advice from a fit that did not converge. {fit.message}")
    if fit.standard_errors == "none":
        raise InputError(
            "There is no advice from a fit without standard errors, since every risk comes from them. Fit "
            'again with standard errors "exact".'
        )

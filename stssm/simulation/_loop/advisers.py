"""Those who set the quota in a closed loop. They see samples, never the truth."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stssm._base.errors import FitError
from stssm._base.threads import numerics
from stssm.management import ControlRule
from stssm.management.loop import quota
from stssm.management.settings import Settings
from stssm.replicates import named_rng
from stssm.simulation._loop.world import CellWorld
from stssm.size_structured.inputs import Biology, Catch, SizeStructured, Survey
from stssm.size_structured.results import managed, solve
from stssm.space import Mesh


class Observer:
    """Samples a world. Each year has random numbers of its own, which all procedures share."""

    def __init__(self, world: CellWorld, survey: Mapping[str, Any], catch_log_sd: float, seed: int) -> None:
        self.world, self._design, self._catch_log_sd, self._seed = world, survey, catch_log_sd, seed
        self._surveys: list[pd.DataFrame] = []
        self._catches: list[pd.DataFrame] = []

    def survey(self) -> pd.DataFrame:
        """The tows up to this year's, which come before its fishery."""
        for year in range(len(self._surveys), self.world.year + 1):
            rng = named_rng(self._seed, "survey", year)
            self._surveys.append(self.world.record(year).survey(rng, **self._design))
        return pd.concat(self._surveys, ignore_index=True)

    def model(self, kind: str, mesh: Mesh, biology: Biology) -> SizeStructured:
        """With the whole stock's catch at size up to last year, and a map of the usual effort."""
        world = self.world
        for year in range(len(self._catches), world.year):
            rng = named_rng(self._seed, "catch", year)
            self._catches.append(world.record(year).catch(rng, log_sd=self._catch_log_sd))
        pattern, effort = world.patterns[: world.year].mean(axis=0), None
        if np.ptp(pattern) > 0:
            effort = world.grid.table().assign(effort=pattern * world.grid.area)
        return SizeStructured(
            survey=Survey(self.survey(), family=self._design["family"], catchability=1),
            catch=Catch(pd.concat(self._catches), effort=effort),
            mesh=mesh,
            biology=biology,
            kind=kind,
        )


class IndexAdviser:
    """No model: the rule reads the swept-area spawning biomass. Its target is the mean before management."""

    def __init__(self, observer: Observer, rule: ControlRule) -> None:
        self._observer, self._rule, life, stock = observer, rule, observer.world.life, observer.world.usual
        self._states = pd.DataFrame(
            {"sex": life.sex, "maturity": life.maturity, "size": life.midpoints[life.size]}
        )
        unfished = stock.unfished().numbers[0].sum(axis=0)
        self._states = self._states.assign(animals=unfished, kg=unfished * stock.spawning_weight)
        self._target = rule.target or float(self._index().mean())

    def __call__(self) -> float:
        return float(self._rule._landings(self._index().to_numpy()[-1:], np.array([self._target]))[0])

    def _index(self) -> pd.Series:
        """By year. Animals that the survey does not tell apart are split as in an unfished stock."""
        tows = self._observer.survey()
        keys = [key for key in ("sex", "maturity", "size") if key in tows]
        categories = self._states.groupby(keys, as_index=False)[["animals", "kg"]].sum()
        rows = tows.merge(categories, on=keys).eval("density = number / area_swept * kg / animals")
        return rows.groupby("year")["density"].mean() * len(categories) * self._observer.world.grid.area.sum()


class ModelAdviser:
    """Fits a model each year, from last year's optimum, and applies the rule to the estimate."""

    def __init__(
        self, observer: Observer, kind: str, mesh: Mesh, biology: Biology, settings: Settings
    ) -> None:
        self._observer, self._design, self._settings = observer, (kind, mesh, biology), settings
        self._start: dict[str, np.ndarray] | None = None
        self.seconds: list[float] = []  # of CPU time, for each assessment

    def __call__(self) -> float:
        began = time.process_time()
        try:
            model = self._observer.model(*self._design)
            optimum = solve(model.stock, model.kind, start=self._start, standard_errors="none").optimum
            if not optimum.converged:
                raise FitError(optimum.message)
            layout, x = optimum.point.layout, optimum.point.x
            self._start = layout.unpack(x)
            with numerics():
                return quota(
                    self._settings.rule, managed(model.stock, model.kind, layout, x[None], self._settings)
                )
        finally:
            self.seconds.append(time.process_time() - began)

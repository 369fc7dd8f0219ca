"""Closed loops as a `Study`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stssm._base.errors import InputError
from stssm.io.tables import check_keys, choice, number, whole_number
from stssm.io.text import write_csv
from stssm.management import ControlRule
from stssm.management.loop import Adviser, run_loop
from stssm.management.performance import measures, paired, summarised
from stssm.management.settings import Settings, read_settings
from stssm.replicates import Replicate, Study, named_rng
from stssm.simulation._loop.advisers import IndexAdviser, ModelAdviser, Observer
from stssm.simulation._loop.report import loop_page
from stssm.simulation._loop.world import CellWorld
from stssm.simulation._operating import OperatingModel
from stssm.size_structured.inputs import Biology
from stssm.space import Mesh

_MODELS = ("implicit", "implicit-flexible", "two-scale")
_SURVEY = {"tows": 50, "family": "poisson-link-gamma", "dispersion": 0.6}


@dataclass(frozen=True, kw_only=True)
class ClosedLoop:
    """A true stock, how it is sampled, and how it is judged. docs/advice.md explains each key.

    `operating(seed=...)` gives an `OperatingModel` for all years. The first `history` are fished as it says.
    """

    operating: Callable[..., OperatingModel]
    history: int
    advice: Mapping[str, Any] = field(default_factory=dict)
    survey: Mapping[str, Any] = field(default_factory=dict)
    biology: Biology | None = None
    knots: int = 12
    catch_log_sd: float = 0.1
    implementation_log_sd: float = 0.1

    def __post_init__(self) -> None:
        if not callable(self.operating):
            raise InputError("operating must be a top-level function that takes `seed` and returns a model.")
        whole_number(self.history, "history", minimum=3)
        whole_number(self.knots, "knots", minimum=3)
        for key in ("catch_log_sd", "implementation_log_sd"):
            number(getattr(self, key), key, minimum=0)
        check_keys(self.advice, ("rule", "spawners", "recruitment_years", "recent_years"), "advice")
        sampling = ("group_size", "power", "area_swept", "catchability", "by_maturity")
        check_keys(self.survey, (*_SURVEY, *sampling), "survey")
        self._settings()

    def _settings(self) -> Settings:
        return read_settings(self.advice, {})

    def _observer(self, seed: int) -> tuple[Observer, Mesh, Biology]:
        operating = self.operating(seed=seed)
        mesh = Mesh.from_grid(operating.grid.table(), knots=self.knots)
        world = CellWorld(operating, self.history, self._settings(), mesh, seed)
        observer = Observer(world, _SURVEY | dict(self.survey), self.catch_log_sd, seed)
        return observer, mesh, self.biology or operating.biology


def closed_loop(
    study: Study, scenarios: Mapping[str, ClosedLoop], procedures: Mapping[str, Any]
) -> pd.DataFrame:
    """Run every procedure in every scenario, on shared random numbers; write and return the summary.

    A procedure is "no fishing", "perfect", the kind of a model, or a `ControlRule` for the survey's index.
    """
    for name, each in procedures.items():
        if not isinstance(each, ControlRule):
            choice(each, f"The procedure {name!r}", ("no fishing", "perfect", *_MODELS))
        elif each.fishing is not None:
            raise InputError(f"The procedure {name!r} has no model, so no F. Give its rule a `rate`.")
    names = {f"{world}/{name}": (world, name) for world in scenarios for name in procedures}
    plans = {label: (scenarios[world], procedures[name]) for label, (world, name) in names.items()}
    rows, yearly, lost = [], [], []
    for label, records in study.run("closed-loop", _replicate, plans).items():
        for record in records:
            keys = dict(zip(("scenario", "procedure"), names[label], strict=True), replicate=record.index + 1)
            if record.error is not None:
                lost.append(keys | {"error": record.error})
                continue
            yearly.append(pd.DataFrame(keys | record.values))
            rows += [keys | {"period": p, "measure": m, "value": v} for p, m, v in measures(record.values)]
    if not rows:
        raise InputError(f"No replicate could be run. {lost[0]['error']}")
    years, values = pd.concat(yearly, ignore_index=True), pd.DataFrame(rows)
    summary, differences = summarised(values), paired(values)
    for name, table in {"years": years, "summary": summary, "differences": differences}.items():
        write_csv(study.folder / f"{name}.csv", table)
    loop_page(study, years, summary, differences, pd.DataFrame(lost)).write(study.folder / "report.html")
    return summary


def _replicate(plan: tuple[ClosedLoop, Any], replicate: Replicate) -> dict[str, Any]:
    loop, procedure = plan
    seed, settings = int(replicate.rng("closed loop").integers(2**31)), loop._settings()
    observer, mesh, biology = loop._observer(seed)
    world, sd = observer.world, loop.implementation_log_sd
    adviser: Adviser | None = None
    if isinstance(procedure, ControlRule):
        adviser = IndexAdviser(observer, procedure)
    elif procedure in _MODELS:
        adviser = ModelAdviser(observer, procedure, mesh, biology, settings)
    elif procedure == "no fishing":
        adviser = float
    overshoot = named_rng(seed, "implementation").lognormal(-(sd**2) / 2, sd, len(world.years) - loop.history)
    series = run_loop(world, settings.rule, adviser, overshoot, float(world.now.history().landings[0, -1]))
    return series | {"cpu_seconds": getattr(adviser, "seconds", np.zeros(len(overshoot)))}

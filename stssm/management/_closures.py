"""What a closure does to the stock and the landings, under each kind of movement and displacement."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.management._options import band
from stssm.management._roots import fishing_where
from stssm.management.dynamics import Dynamics, ratio, spawners
from stssm.management.projection import at_catch, at_fishing, project
from stssm.management.reference import equilibria, required_target
from stssm.management.settings import Settings

DISPLACEMENTS = ("effort lost", "effort kept", "catch kept")


def closure_rows(
    share: np.ndarray, estimate: Dynamics, draws: Dynamics, fishing: float, spr: float, settings: Settings
) -> Iterator[dict[str, Any]]:
    """Changes from the same stock, with the same errors, fished at `fishing` without the closure."""
    steady = [at_fishing(fishing)] * settings.years
    for (movement, point), stock in zip(
        estimate.movements().items(), draws.movements().values(), strict=True
    ):
        without = project(stock.pooled(), steady, settings.seed)
        for displacement in DISPLACEMENTS:
            effort_kept = displacement == "effort kept"
            plan = [at_catch(each) for each in without.landings.T] if displacement == "catch kept" else steady
            within = project(stock.closing(share, effort_kept=effort_kept), plan, settings.seed)
            closed = point.closing(share, effort_kept=effort_kept)
            yield {
                "movement": movement,
                "displacement": displacement,
                **band("biomass_change", ratio(within.spawners[:, -1], without.spawners[:, -1]) - 1),
                **band(
                    "landings_change", ratio(within.landings.sum(axis=1), without.landings.sum(axis=1)) - 1
                ),
                "p_ever_short": within.short.any(axis=1).mean(),
                **_long_run(point, closed, np.array([fishing]), displacement == "catch kept"),
                "f_target": _target(closed, spr),
            }


def _long_run(stock: Dynamics, closed: Dynamics, fishing: np.ndarray, catch_kept: bool) -> dict[str, float]:
    """NaN if the open part cannot yield the same landings for ever."""
    without, reached = stock.equilibrium(fishing), np.ones(1, bool)
    steady = equilibria(closed)
    if catch_kept:
        fishing, reached = fishing_where(
            lambda level: np.log(steady(level).landings / without.landings),
            fishing,
            stock.most_fishing,
        )
    within = steady(fishing)
    changes = {
        "biomass": spawners(within) / spawners(without),
        "landings": within.landings / without.landings,
    }
    return {
        f"long_run_{name}_change": each[0] - 1 if reached[0] else np.nan for name, each in changes.items()
    }


def _target(closed: Dynamics, spr: float) -> float:
    try:
        return required_target(closed, spr)
    except InputError:
        return np.nan

"""The table of reference points, with intervals."""

from __future__ import annotations

from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.management._options import BAND
from stssm.management.dynamics import Dynamics
from stssm.management.reference import Found, best_yield, long_run, percent, required_target, target_fishing


def reference_rows(estimate: Dynamics, draws: Dynamics, spr: float, notes: list[str]) -> list[dict[str, Any]]:
    """One row for each point that exists at the estimate; `notes` is told why the others do not."""

    def given(fishing: np.ndarray) -> Found:
        return Found(fishing, np.ones(len(fishing), bool))

    points = {
        "no directed fishing": (0.0, given(np.zeros(draws.draws))),
        "recent fishing": (estimate.recent_fishing[0], given(draws.recent_fishing)),
    }
    try:
        fishing = required_target(estimate, spr)
        points[f"SPR {percent(spr)}"] = fishing, target_fishing(draws, spr, start=fishing, tolerance=1e-5)
    except InputError as error:
        notes.append(str(error))
    for name in ("largest yield per recruit", "MSY")[: 1 + estimate.has_curve]:
        peak = best_yield(estimate, per_recruit=name != "MSY")
        if peak.reached[0]:
            points[name] = (
                peak.fishing[0],
                best_yield(draws, per_recruit=name != "MSY", start=peak.fishing[0]),
            )
        else:
            notes.append(f"There is no {name}: the landings still rise at an F of {estimate.most_fishing:g}.")
    rows = []
    for name, (fishing, found) in points.items():
        row: dict[str, Any] = {"point": name}
        drawn = long_run(draws, found.fishing, per_recruit=name != "MSY")
        for key, value in long_run(estimate, np.array([fishing]), per_recruit=name != "MSY").items():
            low, _, high = np.quantile(drawn[key], BAND)
            row |= {key: value[0], f"{key}_low": low, f"{key}_high": high}
        rows.append(row | {"share_reached": found.reached.mean()})
    return rows

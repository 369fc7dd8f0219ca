"""The checks of a multi-area fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from stssm.assessment import Check, Groups, convergence_checks, judged
from stssm.io.tables import listing

if TYPE_CHECKING:
    from stssm.multi_area.likelihood import FittedProblem

SIMPLER = "constant movement, or selectivity shared by the areas"
_SMALL_SD = 0.05
_POOR_FIT = 2.0  # root mean square residual, in stated standard deviations


def run_checks(
    solution: FittedProblem, groups: Groups, names: dict[str, str], unidentified: list[str]
) -> Iterator[Check]:
    """Every check. `names` has the user's name for the engine's label of each fixed effect."""
    yield from convergence_checks(groups["summary"], [names[label] for label in unidentified], SIMPLER)
    bound = [
        name for name, is_bound in zip(names.values(), solution.optimum.at_bound, strict=True) if is_bound
    ]
    yield judged(
        "bounds",
        "No parameter is at a bound.",
        f"The data push {listing(bound, limit=5)} to a bound, where no standard error applies."
        if bound
        else "",
        "Share or fix what they cannot inform.",
    )
    if "log_sd_movement" in solution.estimate and solution.problem.movement.sd is None:
        sd = np.exp(solution.estimate["log_sd_movement"])
        fault = f"Movement hardly varies in time (sd {sd:.2g})." if sd < _SMALL_SD else ""
        yield judged(
            "collapsed variance", f"Movement varies with sd {sd:.2g}.", fault, 'Consider form = "constant".'
        )
    for name in ("catch", "index"):
        spread = np.sqrt(np.nanmean(groups[name]["residual"] ** 2))
        finding = f"The fit misses the {name} by {spread:.1f} times its stated log_sd."
        remedy = "The intervals are too narrow. Try another structure, or a larger log_sd."
        yield judged(f"fit to the {name}", finding, finding if spread > _POOR_FIT else "", remedy)

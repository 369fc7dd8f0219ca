"""Reference points: the F that leads to a chosen equilibrium."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stssm._base.errors import InputError
from stssm.management._roots import fishing_at_peak, fishing_where
from stssm.management.dynamics import Dynamics, Season, ratio, spawners

_CLEARLY = 1e-6  # a target that is only approached as F grows without limit does not count as reached


class Found(NamedTuple):
    fishing: np.ndarray  # (draw,), the largest F allowed where the point is not reached
    reached: np.ndarray  # (draw,)


def equilibria(dynamics: Dynamics, per_recruit: bool = True) -> Callable[[np.ndarray], Season]:
    """The equilibrium at any F, for a search: each is found from the one before."""
    last = None

    def steady(fishing: np.ndarray) -> Season:
        nonlocal last
        last = dynamics.equilibrium(fishing, per_recruit=per_recruit, near=last)
        return last

    return steady


def target_fishing(
    dynamics: Dynamics, share: float, *, per_recruit: bool = True, start: float = 0.3, tolerance: float = 1e-7
) -> Found:
    """The F that leaves this share of the unfished spawners: per recruit (SPR), or else on the curve."""
    steady = equilibria(dynamics, per_recruit)
    wanted = share * spawners(dynamics.unfished(per_recruit=per_recruit))
    return fishing_leaving(wanted, lambda f: spawners(steady(f)), dynamics.most_fishing, start, tolerance)


def fishing_leaving(
    wanted: np.ndarray, left: Callable[[np.ndarray], np.ndarray], most: float, start: float, tolerance: float
) -> Found:
    """The F up to `most` at which the spawners `left` in the long run are as `wanted`, (draw,)."""
    starts = np.full(len(wanted), start)
    return Found(*fishing_where(lambda fishing: np.log(wanted / left(fishing)), starts, most, tolerance))


def required_target(estimate: Dynamics, spr: float) -> float:
    """The F of an SPR target at a point estimate, or an error that says why there is none."""
    unfished = float(spawners(estimate.unfished())[0])
    if not unfished > 0:
        raise InputError(
            "No recruit ever becomes one of the animals that count as spawners. Widen `spawners`."
        )
    most, least = (
        float(spawners(estimate.equilibrium(np.array([fishing])))[0]) / unfished
        for fishing in (0.0, estimate.most_fishing)
    )
    if least > spr - _CLEARLY:
        raise InputError(
            f"No fishing mortality brings the spawners per recruit down to {percent(spr)} of the unfished "
            f"level: at an F of {estimate.most_fishing:g}, {least:.1%} is left, because too many spawners "
            "are out of the fishery's reach. Count only the larger animals in `spawners`, or choose a "
            "higher `spr` or Tier 4."
        )
    if most < spr:
        raise InputError(
            f"Bycatch alone brings the spawners per recruit down to {most:.1%} of the unfished level, below "
            f"the target of {percent(spr)}. Check the bycatch, or choose a lower `spr`."
        )
    return float(target_fishing(estimate, spr).fishing[0])


def best_yield(dynamics: Dynamics, *, per_recruit: bool, start: float | None = None) -> Found:
    """The F with the largest lasting landings: per recruit, or else on the curve, which is MSY."""
    steady = equilibria(dynamics, per_recruit)

    def landings(fishing: np.ndarray) -> np.ndarray:
        return steady(fishing).landings

    most = np.full(dynamics.draws, dynamics.most_fishing)
    if start is not None:
        return Found(*fishing_at_peak(landings, 0 * most + start, dynamics.most_fishing))
    grid = np.geomspace(0.005, dynamics.most_fishing, 16)
    yields = np.array([landings(0 * most + fishing) for fishing in grid])
    peaked = yields.max(axis=0) > yields[-1] * (1 + _CLEARLY)
    if not peaked.any():
        return Found(most, peaked)
    fishing, reached = fishing_at_peak(landings, grid[yields.argmax(axis=0)], dynamics.most_fishing)
    return Found(np.where(peaked, fishing, most), peaked & reached)


def long_run(dynamics: Dynamics, fishing: np.ndarray, *, per_recruit: bool = True) -> dict[str, np.ndarray]:
    """What an F leads to, by draw."""
    each = dynamics.equilibrium(fishing)
    whole = each if per_recruit else dynamics.equilibrium(fishing, per_recruit=False)
    return {
        "fishing": fishing,
        "exploitation_rate": ratio(whole.landings, whole.surveyed),
        "spr": ratio(spawners(each), spawners(dynamics.unfished())),
        "biomass": spawners(whole),
        "landings": whole.landings,
        "yield_per_recruit": ratio(each.landings, dynamics.mean_recruits),
    }


def percent(share: float) -> str:
    return f"{100 * share:g}%"

"""A fleet's parameters: its curves at size, and the walk of its fishing mortality over the years."""

from dataclasses import replace

import numpy as np

from stssm.assessment import OFF_ZERO, Blueprint, Prior
from stssm.biology import logistic
from stssm.laplace import Gaussian, Take
from stssm.laplace.extend import given_mean
from stssm.size_structured.inputs import CatchData, LifeHistory
from stssm.size_structured.shared._space import iid


def fit_logistic(midpoints: np.ndarray, relative: np.ndarray, span: float) -> tuple[float, float]:
    """The curve on a coarse grid that is nearest, up to a factor, to `relative` on the log scale."""
    l50, slope = (
        grid.reshape(-1, 1)
        for grid in np.meshgrid(np.linspace(midpoints[0], midpoints[-1], 25), np.geomspace(2, 40, 25) / span)
    )
    misfit = (np.log(logistic(midpoints, l50, slope)) - np.log(relative)).var(axis=1)
    best = np.argmin(misfit + 1e-3 * np.log(slope[:, 0] * span / 6) ** 2)
    return float(l50[best, 0]), float(slope[best, 0])


def add_curves(
    life: LifeHistory, catch: CatchData, model: Blueprint, start: tuple[float, float], suffix: str = ""
) -> None:
    """Selectivity from `start`, its l50 and slope, and retention if anything is discarded."""
    span = float(np.ptp(life.size_edges))

    def add(names: tuple[str, str], curve: tuple[float, float], given: bool) -> None:
        l50, log_slope = (name + suffix for name in names)
        model.add_fixed(l50, curve[0], Prior(life.midpoints.mean(), span / 2), unit=span / 8, held=given)
        model.add_fixed(log_slope, np.log(curve[1]), Prior(np.log(10 / span), 1.5), unit=0.5, held=given)

    add(("l50", "log_slope"), start, catch.selectivity is not None)
    if catch.discarding:
        curve = catch.retention or (start[0], 2 * start[1])
        add(("retention_l50", "log_retention_slope"), curve, catch.retention is not None)


def _add_shared_walk(
    model: Blueprint, log_f: np.ndarray, is_open: np.ndarray, looseness: np.ndarray, suffix: str
) -> str:
    """A quota moves f everywhere at once. Without this, such a change is taken for one in abundance."""
    both = is_open[1:] & is_open[:-1]
    change = (np.diff(log_f, axis=0) * both).sum(axis=1) / np.maximum(both.sum(axis=1), 1)
    years = np.arange(len(log_f))
    name = model.add_random("shared_log_f" + suffix, np.r_[0.0, change.cumsum()], held=years == 0)
    variance = iid(model.add_fixed("log_sd_shared_f" + suffix, np.log(max(change.std(), 0.1)), OFF_ZERO))
    steps = Take(name, np.c_[years[1:], years[:-1]], np.array([1.0, -1.0]) / looseness[1:, None])
    model.terms.append(
        Gaussian(
            steps, components=variance, offset=float(np.log(looseness[1:]).sum()), name="shared fishing walk"
        )
    )
    return name


def add_fishing_walk(
    model: Blueprint,
    is_open: np.ndarray,
    *,
    shared: bool,
    suffix: str = "",
    looseness: np.ndarray | float = 1.0,
) -> None:
    """log f is a random walk over each unit's open years, with no prior on its first value.

    With `shared`, three or more units have a common part. `looseness` (year, unit) multiplies the sd of
    the step into that year: of the common part's, if there is one.
    """
    name = "log_f" + suffix
    unit, year = np.nonzero(is_open.T)
    follows = np.flatnonzero(unit[1:] == unit[:-1])
    if not len(follows):
        return
    pairs = np.c_[follows + 1, follows]
    has_common, looseness = shared and is_open.shape[1] > 2, np.broadcast_to(looseness, is_open.shape)
    spread = np.sqrt(np.diff(year)[follows]) * (1 if has_common else looseness[year, unit][follows + 1])
    steps = Take(name, model.index(name)[year, unit][pairs], np.array([1.0, -1.0]) / spread[:, None])
    variance = iid(model.add_fixed("log_sd_f" + suffix, np.log(0.2), OFF_ZERO))
    walk = Gaussian(steps, components=variance, offset=float(np.log(spread).sum()), name="fishing walk")
    if has_common:
        common = _add_shared_walk(model, model.start[name], is_open, looseness.max(axis=1), suffix)
        walk = replace(walk, mean=given_mean, inputs={"mean": Take(common, year[pairs], steps.weights)})
    model.terms.append(walk)

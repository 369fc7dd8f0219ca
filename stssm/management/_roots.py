"""Searches over F for all draws at once."""

from collections.abc import Callable

import numpy as np

from stssm._base.errors import FitError

_LEAST_FISHING = 1e-12
_MOST_STEPS = 200
_LONGEST_STEP = 3.0


def fishing_where(
    excess: Callable[[np.ndarray], np.ndarray], start: np.ndarray, most: float, tolerance: float = 1e-7
) -> tuple[np.ndarray, np.ndarray]:
    """The F at which `excess`, which rises with F, is 0; and whether there is one up to `most`.

    Secant steps in log F, kept inside a shrinking bracket. They are quickest if `excess` is a log ratio.
    F is 0 where the excess is positive throughout, and at a jump through 0 it is the place of the jump.
    """
    floor, ceiling = np.log(_LEAST_FISHING), np.log(most)
    at = np.log(np.clip(start, _LEAST_FISHING, most))
    low, high = np.full(at.shape, -np.inf), np.full(at.shape, np.inf)
    before, slope = None, np.ones(at.shape)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for step in range(_MOST_STEPS):
            value = excess(np.exp(at))
            if np.isnan(value).any():
                break
            low, high = np.where(value < 0, at, low), np.where(value > 0, at, high)
            short, none = (low >= ceiling) & (value < -tolerance), high <= floor
            done = (abs(value) <= tolerance) | (high - low <= tolerance) | (low >= ceiling) | none
            if done.all():
                return np.where(none, 0.0, np.minimum(np.exp(at), most)), ~short
            if before is not None:
                slope = (value - before[1]) / (at - before[0])
            move = np.where(np.isfinite(slope) & (slope > 0), -value / slope, -np.sign(value) * np.inf)
            aim = at + np.clip(move, -_LONGEST_STEP, _LONGEST_STEP)
            # Halving now and then ends a search that secant steps would only creep along.
            halve = (aim <= low) | (aim >= high) | (step > 8 and step % 2 == 0)
            aim = np.where(halve & np.isfinite(high - low), (low + high) / 2, aim)
            before, at = (at, value), np.where(done, at, np.clip(aim, floor, ceiling))
    raise FitError(
        "No fishing mortality could be solved for: the stock's numbers are not finite in some draws."
    )


def fishing_at_peak(
    value: Callable[[np.ndarray], np.ndarray], draws: int, most: float
) -> tuple[np.ndarray, np.ndarray]:
    """The F at which `value` is highest, and whether it falls again before `most`."""
    grid = np.linspace(np.log(0.005), np.log(most), 13)
    values = np.array([value(np.full(draws, np.exp(point))) for point in grid])
    best = values.argmax(axis=0)
    peaked = values.max(axis=0) > values[-1] * (1 + 1e-6)
    spacing, golden = grid[1] - grid[0], (np.sqrt(5) - 1) / 2
    low, high = grid[best] - spacing, np.minimum(grid[best] + spacing, grid[-1])
    inner = low + golden * (high - low)
    highest = value(np.exp(inner))
    for _ in range(24):
        other = low + high - inner
        tried = value(np.exp(other))
        inner, worse = np.where(tried > highest, other, inner), np.where(tried > highest, inner, other)
        highest = np.maximum(tried, highest)
        low, high = np.where(worse < inner, worse, low), np.where(worse < inner, high, worse)
    return np.where(peaked, np.exp(inner), most), peaked

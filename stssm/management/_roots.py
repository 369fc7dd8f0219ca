"""Searches over F for all draws at once."""

from collections.abc import Callable

import numpy as np

from stssm._base.errors import FitError

_LEAST_FISHING = 1e-12
_MOST_STEPS = 200
_LONGEST_STEP = 3.0
_SPAN = 1.005  # of a central difference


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
    value: Callable[[np.ndarray], np.ndarray], start: np.ndarray, most: float
) -> tuple[np.ndarray, np.ndarray]:
    """The F near `start` at which `value` stops rising, and whether it does so before `most`."""

    def falling(fishing: np.ndarray) -> np.ndarray:
        below, above = value(fishing / _SPAN), value(fishing * _SPAN)
        return np.where(below > 0, (below - above) / (below + above) / np.log(_SPAN), 1.0)

    return fishing_where(falling, start, most, tolerance=1e-5)

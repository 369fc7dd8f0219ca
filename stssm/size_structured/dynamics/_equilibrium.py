"""The numbers that repeat themselves: N = D (T S N + R), where D moves animals and conserves them."""

from __future__ import annotations

import numpy as np

from stssm._base.errors import InputError
from stssm.size_structured.dynamics._parts import TINY
from stssm.size_structured.dynamics._season import over_knots, renewed
from stssm.size_structured.dynamics._stock import SizeArrays

_TOLERANCE = 1e-8
_MOST_STEPS = 5000


def steady_numbers(stock: SizeArrays, survival: np.ndarray, near: np.ndarray | None = None) -> np.ndarray:
    """(draw, knot, state) at mean recruitment, given the yearly survival, (draw, knot or 1, state).

    The search starts from the map of the numbers `near`, or else from the habitat.
    """
    recruits = stock.recruits.mean(axis=1)
    if stock.space is None:
        return _unmoved(stock.transition, survival[:, 0], recruits)[:, None, :]
    shares = np.broadcast_to(stock.space.habitat, stock.numbers.shape)
    survival = np.broadcast_to(survival, shares.shape)
    if (stock.space.fidelity == 1).all():
        knots = range(shares.shape[1])
        return np.stack(
            [_unmoved(stock.transition, survival[:, k], recruits * shares[:, k]) for k in knots], 1
        )
    if near is not None:
        shares = (near + TINY) / over_knots(near + TINY)[:, None, :]
    # Given the map the totals are linear, so only the map is iterated. It forgets its start sooner.
    for _ in range(_MOST_STEPS):
        survivors = shares * survival
        totals = _unmoved(stock.transition, over_knots(survivors), recruits)[:, None, :]
        survivors *= totals
        before, shares = shares, renewed(stock, survivors, recruits, 1 / (totals[:, 0] + TINY))
        change = np.abs(np.subtract(shares, before, out=survivors), out=survivors)
        if (over_knots(change) * (totals[:, 0] > 0)).max() < _TOLERANCE:
            return shares * totals
    raise InputError(
        f"The stock's map does not settle in {_MOST_STEPS:,} years, so it has no equilibrium. Check that "
        "natural mortality is not close to 0."
    )


def _unmoved(transition: np.ndarray, survival: np.ndarray, recruits: np.ndarray) -> np.ndarray:
    """(draw, state) in one area."""
    renewal = np.eye(survival.shape[1]) - transition * survival[:, None, :]
    # If the stock is bounded, a recruit in every state gives at least 1 in every state; if not, it cannot.
    sources = np.stack(np.broadcast_arrays(recruits, np.ones_like(survival)), axis=2)
    try:
        numbers = np.linalg.solve(renewal, sources)
    except np.linalg.LinAlgError:
        numbers = np.zeros_like(sources)
    if not (numbers[:, :, 1] > 0.5).all():
        raise InputError(
            "The stock grows without bound, so it has no equilibrium. Check that natural mortality is above "
            "0 and that no column of the growth matrix sums to more than 1."
        )
    return np.maximum(numbers[:, :, 0], 0)

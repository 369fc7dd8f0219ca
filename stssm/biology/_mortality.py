"""Survival and the catch equations. Rates are instantaneous, per year."""

import numpy as np

from stssm._base.arrays import Array, namespace

_SERIES_BELOW = 2e-3
_NEWTON_STEPS = 12


def survival(fishing: Array, natural: Array) -> Array:
    """The share alive after a year of fishing mortality at size and natural mortality."""
    return namespace(fishing, natural).exp(-(fishing + natural))


def share_caught(
    fishing: Array, natural: Array, pulse: float | None = None, *, may_be_zero: bool = True
) -> Array:
    """The share of the animals alive at the start of the year that is caught.

    With fishing mortality at size f and natural mortality m, this is Baranov's
    f / (f + m) (1 - exp(-f - m)), or exp(-pulse m) (1 - exp(-f)) for a fishery that takes place a share
    `pulse` into the year. Under Baranov, other fleets count as part of m, and both rates are multiplied
    by the length of a season shorter than a year. Unless f + m `may_be_zero`, the plain quotient is used,
    whose derivatives compile in half the time.
    """
    xp = namespace(fishing, natural)
    if pulse is None:
        total = fishing + natural
        return fishing * (_mean_survival(total) if may_be_zero else -xp.expm1(-total) / total)
    return -xp.exp(-pulse * natural) * xp.expm1(-fishing)


def fishing_mortality(share: Array, natural: Array, pulse: float | None = None) -> Array:
    """The inverse of `share_caught`: infinite where no rate of fishing could take that share."""
    xp = namespace(share, natural)
    share_of_present = share if pulse is None else share * xp.exp(pulse * natural)
    impossible = share_of_present >= 1
    share_of_present = xp.where(impossible, 0.0, share_of_present)
    fishing = -xp.log1p(-share_of_present)
    if pulse is None:
        # The start is a lower bound and the curve is concave, so Newton's method rises to the root.
        for _ in range(_NEWTON_STEPS):
            shortfall = share_of_present - share_caught(fishing, natural)
            fishing = fishing + shortfall / _baranov_slope(fishing, natural)
    return xp.where(impossible, np.inf, fishing)


def _mean_survival(total: Array) -> Array:
    """(1 - exp(-z)) / z, by its series near 0, where the quotient's derivatives lose their digits."""
    xp = namespace(total)
    small = total < _SERIES_BELOW
    safe = xp.where(small, 1.0, total)
    series = 1 + total * (-1 / 2 + total * (1 / 6 + total * (-1 / 24 + total / 120)))
    return xp.where(small, series, -xp.expm1(-safe) / safe)


def _baranov_slope(fishing: Array, natural: Array) -> Array:
    xp = namespace(fishing, natural)
    total = fishing + natural
    fished_part = fishing / xp.where(total > 0, total, 1.0)
    return (1 - fished_part) * _mean_survival(total) + fished_part * xp.exp(-total)

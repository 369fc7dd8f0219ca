"""Codes for missing values, such as -9 and 9999, that the user has not declared."""

import numpy as np

_NINES = (9, 99, 999, 9999, 99999, 999999, 9999999, 9.99, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99)
_CODES = np.array([*_NINES, 8888, 32767, 32768])
_GAP, _REPEATS = 3.0, 3


def stray_code(values: np.ndarray, sign: int) -> float | None:
    """A usual code of this sign that stands apart from the column's other values, by size or frequency."""
    signed = sign * values[~np.isnan(values)]
    if not np.isin(signed, _CODES).any():
        return None
    distinct, counts = np.unique(signed, return_counts=True)
    if len(distinct) < 2:
        return None
    for at in np.flatnonzero(np.isin(distinct, _CODES))[::-1]:
        code, count = distinct[at], counts[at]
        is_last = at == len(distinct) - 1
        far = is_last and code > _GAP * distinct[at - 1]
        near = counts[(distinct != code) & (distinct > code / _GAP) & (distinct < code * _GAP)]
        spike = count >= _REPEATS and count >= 5 * near.max(initial=0)
        # 9 and 99 are also common counts and sizes.
        if (code > 900 and (far or spike or (is_last and count >= _REPEATS))) or (
            far and (sign < 0 or (code > 90 and (count >= _REPEATS or code > 10 * distinct[at - 1])))
        ):
            return sign * float(code)
    return None

"""Spans of years in a user's settings."""

from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import whole_number


def year_range(value: Any, key: str) -> tuple[int, int] | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise InputError(f"{key} is {value!r}. Give [first, last].")
    first = whole_number(value[0], f"The first of {key}")
    return first, whole_number(value[1], f"The last of {key}", minimum=first)


def years_within(value: Any, years: np.ndarray, key: str) -> np.ndarray:
    """Which of `years` lie in the span, which must not reach beyond them. No span is all of them."""
    first, last = year_range(value, key) or (years[0], years[-1])
    if first < years[0] or last > years[-1]:
        raise InputError(f"{key} is {first}-{last}. Choose years from {years[0]} to {years[-1]}.")
    return (years >= first) & (years <= last)

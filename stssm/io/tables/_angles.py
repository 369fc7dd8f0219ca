"""Longitudes and latitudes in degrees, minutes and seconds, as decimal degrees."""

import re
from typing import Any

import numpy as np

from stssm.io.tables._cells import all_plain, label, parse

_NUMBER = r"\d{1,7}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW+-])? ?(?P<degrees>{_NUMBER})"
    rf"(?:(?: ?(?:[°º˚*:]|deg|d) ?| )(?:(?P<minutes>{_NUMBER})"
    rf"(?:(?: ?(?:['\u00b4`\u2019\u2032:]|min|m) ?| )"
    rf"(?:(?P<seconds>{_NUMBER}) ?(?:[\"\u201d\u2033]|''|sec)?)?)?)?)?"
    r" ?(?P<after>[NSEW])?",
    re.IGNORECASE,
)
_SIGNS = {"lon": {"E": 1, "W": -1}, "lat": {"N": 1, "S": -1}}


def decimal_degrees(cells: np.ndarray, column: str, form: str) -> np.ndarray:
    """The column "lon" or "lat" with its angles as numbers. Other cells are left to be refused later.

    `form` is "", "ddmm" for 5530.0, "dd.mm" for 55.30, or "west" for longitudes without their sign.
    """
    if not form and (cells.dtype != object or all_plain(cells.tolist()) is not None):
        return cells
    angles = {cell: _angle(cell, column, form) for cell in dict.fromkeys(cells.tolist())}
    if all(angle is None for angle in angles.values()):
        return cells
    return np.array([cell if angles.get(cell) is None else angles[cell] for cell in cells.tolist()], object)


def _angle(cell: Any, column: str, form: str) -> float | None:
    text = label(cell).replace("\u2212", "-")
    match = _ANGLE.fullmatch(text) if len(text) < 60 else None
    if match is None or (match["before"] and match["after"]):
        return None
    if not form and any(parse(text, mark) is not None for mark in ".,") and " " not in text:
        return None  # a plain number, whose decimal mark the whole table settles
    parts = [float(part.replace(",", ".")) for part in match.group("degrees", "minutes", "seconds") if part]
    side = (match["before"] or match["after"] or "").upper()
    if len(parts) == 1 and form == "dd.mm":
        parts = [parts[0] // 1, round(parts[0] % 1 * 100, 9)]
    elif len(parts) == 1 and (form == "ddmm" or (side.isalpha() and parts[0] > 360)):
        parts = [parts[0] // 100, round(parts[0] % 100, 9)]
    sign = {"": -1 if form == "west" and column == "lon" else 1, "+": 1, "-": -1, **_SIGNS[column]}.get(side)
    if sign is None or any(part % 1 for part in parts[:-1]) or any(part >= 60 for part in parts[1:]):
        return None
    return sign * sum(part / 60**place for place, part in enumerate(parts))


def looks_like_minutes(degrees: np.ndarray) -> bool:
    """Whether so many positions have no fraction from .60 to .99 that the fractions must be minutes."""
    distinct = np.unique(np.abs(degrees[~np.isnan(degrees)]))
    fractions = np.unique(np.round(distinct % 1, 6))
    return len(fractions) >= 25 and np.ptp(distinct) > 1 and fractions.max() < 0.6

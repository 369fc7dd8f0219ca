"""Units: those that the user declares, and those that a file states or hints at."""

import re
from collections.abc import Mapping

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._angles import looks_like_minutes
from stssm.io.tables._names import column_key
from stssm.io.tables._settings import listing, number

_LENGTHS = {"km": 1.0, "m": 1e-3, "nmi": 1.852}
_AREAS = {"km2": 1.0, "m2": 1e-6, "ha": 1e-2, "nmi2": 1.852**2}
_COUNTS = {"ones": 1.0, "thousands": 1e3, "millions": 1e6}
_WEIGHTS = {"kg": 1.0, "g": 1e-3, "t": 1e3, "kt": 1e6, "lb": 0.45359237}
AREA_FACTOR = "factors of area_swept"
_UNITS = {
    AREA_FACTOR: _LENGTHS | {"h": 1.0, "min": 1 / 60, "knots": 1.852},
    **dict.fromkeys(["x", "y"], _LENGTHS),
    **dict.fromkeys(["area_swept", "area_km2", "area"], _AREAS),
    **dict.fromkeys(["number", "discard_number"], _COUNTS),
    **dict.fromkeys(["weight", "discard_weight"], _WEIGHTS),
}
_SPELLINGS = {
    "km": "kilomet(er|re)s?",
    "m": "met(er|re)s?",
    "nmi": "nm|nauticalmiles?",
    "h": "hrs?|hours?",
    "min": "mins|minutes?",
    "knots": "kn|kts?|knot",
    "km2": "(sq|square)(km|kilomet(er|re)s?)|kmsq",
    "m2": "(sq|square)(m|met(er|re)s?)|msq",
    "ha": "hectares?",
    "nmi2": "nm2|(sq|square)(nmi?|nauticalmiles?)|nmi?sq",
    "ones": "1|n|no|nos|ind|individuals?|animals?|counts?|numbers?|fish|crabs?",
    "thousands": "thousand|1000s?|x1000|000s?|1e3",
    "millions": "million|1e6",
    "kg": "kgs|kilos?|kilograms?",
    "g": "grams?|grammes?",
    "t": "tonnes?|tons?|mt|metrictonn?e?s?",
    "kt": "kilotonn?e?s?|(1?000|thousands?)(t|mt|tonn?e?s?)",
    "lb": "lbs|pounds?",
}
_OTHER_UNITS = re.compile(r"[mc]m|deg(rees?)?(north|east|[nec])?|dd|decimaldegrees|y(ea)?rs?|yyyy|min|units?")
_DEGREES = {"degrees": "", "deg": "", "ddmm": "ddmm", "degreeswest": "west"}


def unit_named(text: str, column: str) -> str | None:
    """Our name for this spelling of one of the column's units."""
    spelling = column_key(text).replace("_", "")
    units = _UNITS.get(column, {})
    return next((unit for unit in units if re.fullmatch(f"{unit}|{_SPELLINGS[unit]}", spelling)), None)


def is_unit(text: str) -> bool:
    return any(unit_named(text, column) for column in ("x", "area", "number", "weight")) or bool(
        _OTHER_UNITS.fullmatch(column_key(text).replace("_", ""))
    )


def units_of(column: str) -> dict[str, float]:
    """The units that a column may come in, ours first, and their factors."""
    return _UNITS.get(column, {})


def unit_in_title(title: str, column: str) -> str | None:
    """The unit that a name such as 'swept_ha' or 'CatchTonnes' spells out; the longest match decides."""
    words = column_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)).split("_")[:12]
    for length in (3, 2, 1):
        for start in reversed(range(len(words) - length + 1)):
            unit = unit_named("".join(words[start : start + length]), column)
            if unit not in (None, "ones"):
                return unit
    return None


def doubt_of_unit(
    table: str, title: str, column: str, values: np.ndarray, factor: float | None
) -> str | None:
    """A warning, if a column's name or values suggest another unit than the one that it is read in."""
    if column in ("lon", "lat") and factor is None and looks_like_minutes(values):
        return (
            f"No {title!r} in {table} has decimals from .60 to .99, so they may be minutes. Declare "
            f'units = {{ {column} = "dd.mm" }} if they are, and "degrees" if not.'
        )
    units, hinted = units_of(column), unit_in_title(title, column)
    used = next((unit for unit, size in units.items() if size == (factor or 1.0)), None)
    if hinted is None or used in (None, hinted) or factor == 1.0:  # declaring our own unit overrules a name
        return None
    return (
        f"The name of the column {title!r} of {table} suggests {hinted}, but it was read as {used}. Declare "
        f'its unit, as in units = {{ {column} = "{hinted}" }}.'
    )


def a_unit_apart(values: np.ndarray, gap: float, *, token: int = 0) -> np.ndarray:
    """The smaller group, if the values above 0 fall into two with this factor between them.

    Up to `token` low values among many are passed over: a year or two of token catch is common.
    """
    ranked = np.sort(values[values > 0])
    steps = ranked[1:] / ranked[:-1]
    below = int(steps.argmax()) + 1 if len(steps) else 0
    if steps.max(initial=0) < gap or (below <= token and below < len(ranked) / 2):
        return np.zeros(len(values), bool)
    return (values > 0) & ((values < ranked[below]) == (below <= len(ranked) / 2))


def angle_form(unit: object) -> str | None:
    """How a declared unit says that degrees are written: "" for decimal ones. None if it is no such unit."""
    if not isinstance(unit, str):
        return None
    return "dd.mm" if unit.strip().casefold() == "dd.mm" else _DEGREES.get(column_key(unit).replace("_", ""))


def unit_factors(units: Mapping[str, object], table: str) -> dict[str, float]:
    """What to multiply each column by. A unit is a name, or that factor itself."""
    factors = {}
    for column, unit in units.items():
        if not isinstance(unit, str):
            factors[column] = number(unit, f"The unit of {column!r} in {table}", positive=True)
        elif named := unit_named(unit, column):
            factors[column] = _UNITS[column][named]
        elif column in ("lon", "lat") and angle_form(unit) is not None:
            factors[column] = 1.0
        elif column in ("size", "size_lo", "size_hi", "increment"):
            raise InputError(
                f"The sizes of {table} are read in the unit of size_edges, whichever that is. If the two "
                f"agree, remove the unit {unit!r}; if not, give a factor: {column} = 10 turns cm into mm."
            )
        else:
            known = (
                ["degrees", "ddmm", "dd.mm", "degrees_west"] if column in ("lon", "lat") else units_of(column)
            )
            options = f"{listing(map(repr, known), last='or')}, or " if known else ""
            raise InputError(
                f"The unit {unit!r} of {column!r} in {table} is unknown. Give {options}the number to "
                "multiply the column by."
            )
    twins = [("x", "y"), ("y", "x"), ("size", "size_lo"), ("size", "size_hi"), ("size_lo", "size_hi")]
    for one, other in [*twins, ("area", "area_km2"), ("area_km2", "area")]:
        if one in factors:
            factors.setdefault(other, factors[one])
    return factors

"""Column names and units: the spellings that mean the same."""

import re
import unicodedata
from collections.abc import Mapping

from stssm._base.errors import InputError
from stssm.io.tables._settings import listing, number

SYNONYMS = {
    "lon": ("longitude", "long"),
    "lat": ("latitude",),
    "x": ("x_km",),
    "y": ("y_km",),
    "area_swept": ("area_swept_km2", "swept_area", "areaswept"),
    "number": ("count", "numbers"),
    "weight": ("weight_kg",),
    "tow_id": ("tow", "haul_id", "haul"),
}

_LENGTHS = {"km": 1.0, "m": 1e-3, "nmi": 1.852}
_AREAS = {"km2": 1.0, "m2": 1e-6, "ha": 1e-2, "nmi2": 1.852**2}
_COUNTS = {"ones": 1.0, "thousands": 1e3, "millions": 1e6}
_WEIGHTS = {"kg": 1.0, "g": 1e-3, "t": 1e3, "lb": 0.45359237}
_UNITS = {
    **dict.fromkeys(["x", "y"], _LENGTHS),
    **dict.fromkeys(["area_swept", "area_km2", "area"], _AREAS),
    **dict.fromkeys(["number", "discard_number"], _COUNTS),
    **dict.fromkeys(["weight", "discard_weight"], _WEIGHTS),
}


def column_key(name: object) -> str:
    """'Area Swept', 'area.swept' and 'AREA_SWEPT ' are one column; 'n_2.5' keeps its point."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().replace("\u200b", "")
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    text = re.sub(r"(?<!\d)\.|\.(?!\d)", "_", text)
    return re.sub(r"[^\w.+]+|_+", "_", text.replace("_", " ")).strip("_")


def unit_factors(units: Mapping[str, object], table: str) -> dict[str, float]:
    """What to multiply each column by. A unit is a name, or that factor itself."""
    factors = {}
    for column, unit in units.items():
        named = _UNITS.get(column, {})
        if not isinstance(unit, str):
            factors[column] = number(unit, f"The unit of {column!r} in {table}", positive=True)
        elif (spelling := column_key(unit).replace("_", "")) in named:
            factors[column] = named[spelling]
        elif column not in ("lon", "lat") or spelling not in ("degrees", "deg"):
            options = f"{listing(map(repr, named), last='or')}, or " if named else ""
            raise InputError(
                f"The unit {unit!r} of {column!r} in {table} is unknown. Give {options}the number to "
                "multiply the column by."
            )
    for one, other in (("x", "y"), ("y", "x"), ("size", "size_lo"), ("size", "size_hi")):
        if one in factors:
            factors.setdefault(other, factors[one])
    return factors

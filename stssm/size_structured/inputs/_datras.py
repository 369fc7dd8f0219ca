"""ICES DATRAS exchange data: hauls (HH records) and numbers at length (HL), by old or new field names."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, column_key, group_rows, join_labels, listing

_FIELDS = {
    "ship": "platform",
    "stno": "stationname",
    "haulno": "haulnumber",
    "haulval": "haulvalidity",
    "hauldur": "haulduration",
    "groundspeed": "speedground",
    "stdspecreccode": "standardspeciescode",
    "specval": "speciesvalidity",
    "subfactor": "subsamplingfactor",
    "lngtcode": "lengthcode",
    "totalno": "totalnumber",
    "catidentifier": "speciescategory",
    "hlnoatlngt": "numberatlength",
}
_HAUL_KEY = ("survey", "quarter", "country", "ship", "gear", "stno", "haulno")
_SPECIES = ("valid_aphia", "validaphiaid", "aphiaid", "speccode", "speciescode")
# The codes that are kept, and what the others mean. No-oxygen hauls (N) are true zeros.
_USABLE = {
    "haulval": (["V", "N"], "are not valid hauls"),
    "datatype": (["R", "C", "S", "P"], "have no known kind of numbers"),
    "stdspecreccode": (["1", "-9", "", "NA"], "did not record every standard species"),
}
_INVALID_SPECIES_RECORD = ["0", "2"]
_CM_PER_UNIT = {".": 0.1, "0": 0.1, "1": 1.0, "2": 1.0, "5": 1.0}
_METRES_A_MINUTE = 1852 / 60  # at one knot


def _field(table: Table, old: str) -> str | None:
    """The table's column for a field, which the user may have given another name."""
    spellings = (old, _FIELDS.get(old, old))
    return next((key for key, title in table.titles.items() if column_key(title) in spellings), None)


def _measure(table: Table, field: str) -> np.ndarray:
    """A quantity that is above 0, or else NaN."""
    column = _field(table, field)
    values = np.full(len(table), np.nan) if column is None else table.values(column)
    return np.where(values > 0, values, np.nan)


def _has_code(table: Table, field: str, codes: list[str]) -> np.ndarray:
    column = _field(table, field)
    return np.zeros(len(table), bool) if column is None else table.matches(column, codes)


def is_datras(counts: Table) -> bool:
    return _field(counts, "hlnoatlngt") == "number"


def name_hauls(counts: Table, hauls: Table) -> tuple[Table, Table]:
    """Both tables with -9 as a missing value, and a tow_id made of the fields that identify a haul."""
    if not (hauls.has("lon") or hauls.has("x")):
        raise InputError(
            f"{counts.name} holds DATRAS's numbers at length (HL), and no hauls (HH) were found for them. "
            "Give the file of HH records as survey.tows."
        )
    key = [field for field in _HAUL_KEY if _field(counts, field) and _field(hauls, field)]

    def named(table: Table) -> Table:
        table = replace(table, missing={"": [-9]} | table.missing)
        if "tow_id" in counts.mapped or not key:
            return table
        columns, tidy = [str(_field(table, field)) for field in key], table
        for column in columns:  # R may write the -9 of one table as NA, and its 1 as 1.0
            labels, index = np.unique(table.labels(column, blanks=True), return_inverse=True)
            plain = [re.sub(r"^(-9|NA)?$|(?<=\d)\.0$", "", text) for text in labels]
            tidy = tidy.with_column(column, np.array(plain, object)[index])
        return table.with_column("tow_id", join_labels(tidy, columns), " + ".join(map(table.title, columns)))

    return named(counts), named(hauls)


def usable_hauls(hauls: Table, rules: Mapping[str, Any]) -> Table:
    """The valid hauls, with their swept areas. A rule of the user's on a field takes the place of ours."""
    for field, (codes, meaning) in _USABLE.items():
        column = _field(hauls, field)
        if column is not None and column not in rules:
            hauls = _without(hauls, ~hauls.matches(column, codes), column, meaning)
    if hauls.has("lat"):
        hauls = _without(
            hauls, np.isnan(hauls.values("lat")) | hauls.matches("lat", -9), "lat", "have no position"
        )
    for field in ("survey", "quarter", "gear"):
        column = _field(hauls, field)
        if column is not None and len(kinds := np.unique(hauls.labels(column, blanks=True))) > 1:
            hauls.notes.append(
                f"{hauls.name}: hauls of {hauls.title(column)} {listing(kinds)} are one survey."
            )
    return _with_swept_area(hauls)


def _without(hauls: Table, unusable: np.ndarray, column: str, meaning: str) -> Table:
    if not unusable.any():
        return hauls
    codes = listing(map(repr, np.unique(hauls.labels(column, blanks=True)[unusable]).tolist()), last="or")
    said = f"{hauls.name}: {unusable.sum():,} hauls with {hauls.title(column)} {codes} {meaning}"
    if unusable.all():
        raise InputError(f"{said}, and none is left. Name the codes to keep under 'where'.")
    hauls.notes.append(f"{said}, and were left out.")
    return hauls.take(~unusable)


def _with_swept_area(hauls: Table) -> Table:
    gear = np.full(len(hauls), "") if not hauls.has("gear") else hauls.labels("gear", blanks=True)
    minutes = _measure(hauls, "hauldur")

    def usual(values: np.ndarray) -> np.ndarray:
        """The values, with the median of their gear for those that are missing."""
        filled = values.copy()
        for name in np.unique(gear[~np.isnan(values)]):
            filled[(gear == name) & np.isnan(values)] = np.nanmedian(values[gear == name])
        return filled

    if hauls.has("area_swept"):
        given = hauls.values("area_swept")
        recorded = swept = np.where(given > 0, given, np.nan)
    else:
        beams = {name: re.match(r"BT(\d+)", name) for name in np.unique(gear).tolist()}
        beam = np.array([float(match[1]) if (match := beams[name]) else np.nan for name in gear.tolist()])
        width = _first_known(_measure(hauls, "wingspread"), _measure(hauls, "beamwidth"), beam)
        recorded = _measure(hauls, "distance") * width / 1e6
        towed = _measure(hauls, "groundspeed") * _METRES_A_MINUTE * minutes
        swept = _first_known(_measure(hauls, "distance"), towed) * usual(width) / 1e6
        hauls.notes.append(
            f"{hauls.name}: the area swept is the distance times the wing spread or beam width."
        )
    swept = usual(_first_known(swept, minutes * usual(swept / minutes)))
    remedy = 'Add them, or name other factors, as in columns = { area_swept = ["Distance", "DoorSpread"] }.'
    hauls.refuse(np.isnan(swept), None, "no haul of this gear has both a distance and a wing spread", remedy)
    if filled := int(np.isnan(recorded).sum()):
        hauls.notes.append(
            f"{hauls.name}: {filled:,} hauls lack a distance or a width. Their area swept comes from "
            "their speed and duration, and the medians of their gear."
        )
    title = hauls.titles.get("area_swept", "area_swept_km2")
    return hauls.with_column("area_swept", swept / hauls.factors.get("area_swept", 1.0), title)


def _first_known(*options: np.ndarray) -> np.ndarray:
    stacked = np.array(options)
    return stacked[np.isnan(stacked).argmin(axis=0), np.arange(stacked.shape[1])]


def numbers_by_haul(counts: Table, hauls: Table, haul: np.ndarray, summed: tuple[str, ...]) -> Table:
    """The HL rows with lengths in one unit, and a factor that turns their numbers into the haul's catch."""
    _require_one_species(counts, summed)
    _refuse_copies(counts)
    size, number = counts.values("size"), counts.values("number")
    factor = np.ones(len(counts))
    if "sampling_factor" not in counts.unused:
        factor = (
            counts.values("sampling_factor")
            if "sampling_factor" in counts.mapped
            else _measure(counts, "subfactor")
        )
        lacking = ~(factor > 0) & (size > 0) & bool(_field(counts, "subfactor"))
        if lacking.any():
            counts.notes.append(
                f"{counts.locate(lacking)}: the subsampling factor is missing. It was taken from the total "
                "number of the catch category, or else as 1."
            )
        factor = np.where(factor > 0, factor, _total_over_measured(counts, haul) if lacking.any() else 1.0)
    has_length = (size > 0) & ~np.isnan(number)
    if (total := _field(counts, "totalno")) is not None:  # which is raised already
        by_total = ~has_length & ~np.isnan(counts.values(total))
        number, factor = np.where(by_total, counts.values(total), number), np.where(by_total, 1.0, factor)
    is_invalid = _has_code(counts, "specval", _INVALID_SPECIES_RECORD)
    has_length &= ~is_invalid
    per_hour = _has_code(hauls, "datatype", ["C"])
    hours = np.where(per_hour, _measure(hauls, "hauldur") / 60, 1.0)
    hauls.refuse(
        np.isnan(hours), None, "numbers are per hour (DataType C), but the duration is missing", "Add it."
    )
    if (factor != 1).any():
        counts.notes.append(
            f"{counts.name}: {(factor != 1).sum():,} rows of subsamples were raised by their factor."
        )
    if per_hour.any():
        counts.notes.append(
            f"{counts.name}: numbers per hour were turned into catches in {per_hour.sum():,} hauls."
        )

    columns = {
        "size": np.where(has_length, size * _length_units(counts, has_length), np.nan)
        / counts.factors.get("size", 1.0),
        "number": np.where(is_invalid | np.isnan(number), -9, number / counts.factors.get("number", 1.0)),
        "sampling_factor": factor * hours[haul],
    }
    if counts.has("sex"):
        columns["sex"] = np.where(
            counts.matches("sex", "B"), "F", counts.cells["sex"].astype(object)
        )  # berried
    for name, cells in columns.items():
        counts = counts.with_column(name, cells)
    return replace(
        counts, mapped=counts.mapped | {"sampling_factor"}, missing=counts.missing | {"number": [-9]}
    )


def _total_over_measured(counts: Table, haul: np.ndarray) -> np.ndarray:
    """For each row, the factor of its category: the animals of one haul, species, sex and sorting."""
    columns = [name for name in (*_SPECIES, "sex", _field(counts, "catidentifier")) if name in counts.cells]
    category, _ = group_rows(haul, *(counts.labels(str(name), blanks=True) for name in columns))
    measured = np.bincount(category, np.nan_to_num(_measure(counts, "hlnoatlngt")))[category]
    return np.fmax(_measure(counts, "totalno") / np.where(measured > 0, measured, np.nan), 1.0)


def _require_one_species(counts: Table, summed: tuple[str, ...]) -> None:
    for column in [name for name in _SPECIES if counts.has(name)][:1]:
        species = np.unique(counts.labels(column, blanks=True))
        if len(species) > 1 and not set(map(column_key, summed)) & set(_SPECIES):
            raise InputError(
                f"{counts.name} has {len(species):,} species: {listing(species, limit=4)}. Choose one, as in "
                f"where = {{ {counts.title(column)} = {species[0]} }}."
            )


def _refuse_copies(counts: Table) -> None:
    """Categories of a catch add up, so only a row that repeats another in every field is suspect."""
    columns = [name for name in counts.cells if name not in counts.repeated]
    group, _ = group_rows(*(counts.labels(name, blanks=True) for name in columns))
    remedy = "They agree in every field. Check that no download was added twice."
    counts.refuse_repeats(["tow_id", "size"], keys=[group], remedy=remedy)


def _length_units(counts: Table, has_length: np.ndarray) -> np.ndarray:
    """What to multiply each length by, to have them all in cm; unless they are all in mm."""
    column, cm = _field(counts, "lngtcode"), np.ones(len(counts))
    if column is None:
        return cm
    code = counts.take(has_length).choices(column, list(_CM_PER_UNIT))
    cm[has_length] = np.array(list(_CM_PER_UNIT.values()))[code]
    in_mm = (cm[has_length] < 1).all()
    mixed = ", after those in mm were converted" * bool(not in_mm and (cm < 1).any())
    counts.notes.append(
        f"{counts.name}: by {counts.title(column)}, lengths are in {'mm' if in_mm else 'cm'}{mixed}."
    )
    return np.ones(len(counts)) if in_mm else cm

"""Users' tables of biology, catches, surveys and ages, checked and laid out as arrays."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import (
    Table,
    check_keys,
    choice,
    flag,
    group_rows,
    listing,
    number,
    number_array,
    read_table,
)
from stssm.multi_area.inputs._problem import Gears, Surveys
from stssm.multi_area.inputs._read_magnitudes import check_series, check_weights
from stssm.multi_area.inputs._read_rows import read_amounts, without_missing
from stssm.multi_area.inputs._sections import Biology, Catch, Survey

SYSTEM = "system"  # the name of the total over areas in every result
_CATCH_SD = 0.05
_OLDEST = 500


@dataclass
class Frame:
    """The axes that every table is laid out on, and what the user should be told about the reading."""

    years: np.ndarray
    areas: tuple[str, ...]
    ages: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    notes: list[str] = field(default_factory=list)

    def read(self, source: Any, name: str, columns: Iterable[str]) -> Table:
        return read_table(source, name, expect=columns, notes=self.notes)

    def read_amounts(self, source: Any, name: str, columns: Iterable[str], *amounts: str) -> Table:
        return read_amounts(source, name, columns, amounts, self.notes)

    def year_of(self, table: Table, column: str = "year") -> np.ndarray:
        years, first, last = table.integers(column), self.years[0], self.years[-1]
        problem = f"is outside the years of the catch, {first} to {last}"
        table.refuse(
            (years < first) | (years > last), column, problem, "Extend the catch, or remove the row."
        )
        return years - first

    def area_of(self, table: Table, column: str = "area") -> np.ndarray:
        if len(self.areas) == 1 and not table.has(column):
            return np.zeros(len(table), dtype=int)
        return table.choices(column, self.areas)

    def age_of(self, table: Table, column: str = "age") -> np.ndarray:
        ages, first, last = table.integers(column, maximum=_OLDEST), self.ages[0], self.ages[-1]
        problem = f"is below the first age of the biology, {first}"
        table.refuse(ages < first, column, problem, "Start the biology earlier, or remove the row.")
        if note := (ages > last).any() and f"{table.name}: ages above {last} were added to the plus group.":
            self.notes.append(note)
        return np.minimum(ages, last) - first


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Sorted with 2 before 10, so that the order of rows never matters."""

    def key(name: str) -> tuple:
        return [int(part) if part.isdecimal() else part.casefold() for part in re.split(r"(\d+)", name)], name

    return tuple(sorted(set(map(str, names)), key=key))


def frame_of(catch: Table, areas: Sequence[str] | None) -> Frame:
    years = np.unique(catch.integers("year"))
    if len(years) < 3:
        raise InputError(f"{catch.name} has {len(years)} year(s). Give at least three.")
    if len(gaps := np.flatnonzero(np.diff(years) > 1)):
        raise InputError(
            f"{catch.name} jumps from {years[gaps[0]]} to {years[gaps[0] + 1]}. Give every year, with a "
            "catch of 0 where there was none."
        )
    if areas is not None and (isinstance(areas, str) or not isinstance(areas, Sequence) or not areas):
        raise InputError(f"areas is {areas!r}. Give a list of names.")
    found = in_order(catch.labels("area")) if catch.has("area") else ("all",)
    names = found if areas is None else tuple(map(str, areas))
    folded = [name.casefold() for name in names]
    if len(set(folded)) < len(names) or SYSTEM in folded:
        raise InputError(
            f"The areas are {listing(map(repr, names))}. Spell each in one way, and call none {SYSTEM!r}, "
            "which is the name of their total."
        )
    return Frame(years, names, notes=catch.notes)


def read_biology(section: Biology, frame: Frame) -> dict[str, Any]:
    """The fields of a `Problem` that describe the fish. Sets the frame's ages."""
    table = frame.read(section.table, "biology", ("age", "area", "weight", "maturity", "natural_mortality"))
    ages = table.integers("age", minimum=0, maximum=_OLDEST)
    frame.ages = np.arange(ages.min(), ages.max() + 1)
    if len(frame.ages) < 3:
        raise InputError(f"{table.name} has {len(frame.ages)} age(s). Give at least three.")
    by_area = table.has("area")
    places = (frame.area_of(table) if by_area else 0 * ages, ages - ages.min())
    table.refuse_repeats(["area", "age"] if by_area else ["age"], keys=places)
    if table.has("natural_mortality") == (section.natural_mortality is not None):
        raise InputError(
            "Give natural_mortality exactly once: as a key of [biology], or as a column of its table."
        )
    columns = {
        "weight": table.numbers("weight", positive=True),
        "maturity": table.numbers("maturity", minimum=0, maximum=1),
        "natural_mortality": table.numbers("natural_mortality", positive=True, maximum=10)
        if section.natural_mortality is None
        else number(section.natural_mortality, "[biology] natural_mortality", positive=True, maximum=10),
    }
    fields: dict[str, Any] = {}
    for name, values in columns.items():
        grid = np.full((len(frame.areas) if by_area else 1, len(frame.ages)), np.nan)
        grid[places] = values
        for area, age in np.argwhere(np.isnan(grid)):
            where = f" in area {frame.areas[area]!r}" * by_area
            raise InputError(f"{table.name} has no row for age {frame.ages[age]}{where}. Add one.")
        fields[name] = np.broadcast_to(grid, (len(frame.areas), len(frame.ages))).copy()
    check_weights(table, fields["weight"], frame.ages)
    if not fields["maturity"].any(axis=1).all():
        raise InputError(
            f"{table.name} has an area where no age is mature. Give maturity as a share, 0 to 1."
        )
    return fields | {
        "spawning_time": number(section.spawning_time, "[biology] spawning_time", minimum=0, maximum=0.99),
        "female_share": number(section.female_share, "[biology] female_share", positive=True, maximum=1),
    }


def read_fleets(section: Catch, table: Table, frame: Frame) -> Gears:
    remedy = "Give the catch, or an estimate with a wide log_sd; 0 means that there was no fishing."
    catch = table.numbers("catch", minimum=0, blank_remedy=remedy)
    fields = _read_gears(section, table, frame, "catch", "fleet", catch, _CATCH_SD)
    check_series(table, "catch", "fleet")
    if not catch.any():
        raise InputError(f"{table.name} holds no catch. The model takes its scale from the catch: give it.")
    return Gears(**fields)


def read_surveys(section: Survey, frame: Frame, *, by_area: bool) -> Surveys:
    table = frame.read(section.table, "survey", ("year", "area", "survey", "index", "log_sd"))
    table = without_missing(table, "index")
    remedy = 'If there was no survey, remove the row, or declare missing = ["NA"].'
    index = table.numbers("index", minimum=0, blank_remedy=remedy)
    table.refuse(
        index == 0,
        "index",
        "is zero",
        "An index is lognormal. If nothing was found, pool areas: without the row the index is too high. "
        "Remove it only if there was no survey.",
    )
    fields = _read_gears(section, table, frame, "survey", "survey", index, None)
    check_series(table, "index", "survey")
    if section.selectivity_by_area is None and not by_area:
        fields["selectivity_by_area"] = False
    if section.catchability_by_area is not None:
        by_area = flag(section.catchability_by_area, "[survey] catchability_by_area")
    names = fields["names"]
    timing = by_name(
        section.timing, names, "[survey] timing", lambda v, key: number(v, key, minimum=0, maximum=1)
    )
    measure = by_name(
        section.measure, names, "[survey] measure", lambda v, key: choice(v, key, ("weight", "numbers"))
    )
    return Surveys(**fields, timing=timing, in_numbers=measure == "numbers", catchability_by_area=by_area)


def by_name(
    setting: Any, names: Sequence[str], key: str, checked: Callable[[Any, str], Any], absent: Any = None
) -> np.ndarray:
    """A value for each name, from one for all or a mapping. Names left out get `absent`, if there is one."""
    if not isinstance(setting, Mapping):
        return np.array(
            [absent if setting is None and absent is not None else checked(setting, key)] * len(names)
        )
    given = {str(name): value for name, value in setting.items()}
    check_keys(given, names, key)
    if absent is None and (missing := [name for name in names if name not in given]):
        raise InputError(f"{key} has no value for {listing(map(repr, missing))}. Give one for each.")
    return np.array([checked(given[name], f"{key}.{name}") if name in given else absent for name in names])


def _read_gears(
    section: Catch | Survey,
    table: Table,
    frame: Frame,
    name: str,
    gear: str,
    values: np.ndarray,
    usual_sd: float | None,
) -> dict[str, Any]:
    """The fields of `Gears`."""
    names = in_order(table.labels(gear)) if table.has(gear) else (gear,)
    places = _places(table, frame, gear, names)
    table.refuse_repeats(
        [column for column in ("year", "area", gear) if table.has(column)],
        keys=places,
        adds_up=gear == "fleet",
    )
    shape = (len(frame.years), len(frame.areas), len(names))
    totals, log_sd = np.zeros(shape), np.ones(shape)
    totals[places] = values
    if gear == "fleet":
        _require_every_year(table, frame, names, places)
    log_sd[places] = _column_or_key(table, "log_sd", section.log_sd, name, usual_sd, 5.0)
    ages, sizes = np.zeros((*shape, len(frame.ages))), np.zeros(shape)
    if section.ages is not None:
        columns = ("year", "area", gear, "age", "sample_size")
        samples = frame.read_amounts(section.ages, f"{name} ages", columns, "proportion", "number")
        sample, _ = group_rows(*_places(samples, frame, gear, names))
        samples = without_missing(samples, _age_column(samples), sample)
        places = _places(samples, frame, gear, names)
        if gear == "fleet":
            problem = "there are ages, but no catch in that year, area and fleet"
            samples.refuse(totals[places] == 0, None, problem, "Give the catch, or remove the rows.")
        _read_ages(samples, frame, places, gear, ages)
        size = _column_or_key(samples, "sample_size", section.sample_size, name, None, 1e6)
        sizes[places] = size
        samples.refuse(sizes[places] != size, "sample_size", "differs within one sample", "Give it one size.")
    fields = {"names": names, "totals": totals, "log_sd": log_sd, "ages": ages, "sample_size": sizes}
    return fields | _selectivity(section, frame, name, gear, fields)


def _require_every_year(table: Table, frame: Frame, fleets: tuple[str, ...], places: tuple) -> None:
    listed = np.zeros((len(frame.years), len(frame.areas), len(fleets)), dtype=bool)
    listed[places] = True
    for year, area, fleet in np.argwhere(listed.any(axis=0, keepdims=True) & ~listed):
        raise InputError(
            f"{table.name} has no row for {frame.years[year]} in area {frame.areas[area]!r}, fleet "
            f"{fleets[fleet]!r}. Add one, with a catch of 0 if there was none."
        )


def _selectivity(
    section: Catch | Survey, frame: Frame, name: str, gear: str, data: dict[str, Any]
) -> dict[str, Any]:
    """What is known of it, and whether the ages allow the rest to be estimated by area."""
    names, totals, sizes = data["names"], data["totals"], data["sample_size"]
    known = _known_selectivity(section, name, gear, names, len(frame.ages))
    estimated, sampled = np.isnan(known[:, 0]), sizes.any(axis=0)
    for at in np.flatnonzero(estimated & ~sampled.any(axis=0)):
        raise InputError(
            f"The {gear} {names[at]!r} has no ages, so its selectivity cannot be estimated. Give [{name}] "
            f'ages, or its values at age as selectivity = {{ "{names[at]}" = [...] }}.'
        )
    unsampled = np.argwhere(totals.any(axis=0) & ~sampled & estimated[None, :])
    by_area = section.selectivity_by_area
    if by_area is not None and flag(by_area, f"[{name}] selectivity_by_area") and len(unsampled):
        raise InputError(
            f"The {gear} {names[unsampled[0, 1]]!r} has no ages in area {frame.areas[unsampled[0, 0]]!r}, so "
            "its selectivity cannot be estimated there. Set selectivity_by_area = false."
        )
    return {
        "known_selectivity": known,
        "selectivity_by_area": not len(unsampled) if by_area is None else by_area,
    }


def _places(table: Table, frame: Frame, gear: str, names: tuple[str, ...]) -> tuple[np.ndarray, ...]:
    years = frame.year_of(table)
    gears = 0 * years if len(names) == 1 and not table.has(gear) else table.choices(gear, names)
    return years, frame.area_of(table), gears


def _column_or_key(
    table: Table, column: str, key: Any, section: str, usual: float | None, most: float
) -> Any:
    if table.has(column) and key is None:
        return table.numbers(column, positive=True, maximum=most)
    if table.has(column) or (key is None and usual is None):
        raise InputError(
            f"Give {column} exactly once: as a key of [{section}], or as a column of {table.name}."
        )
    return number(usual if key is None else key, f"[{section}] {column}", positive=True, maximum=most)


def _age_column(table: Table) -> str:
    if not (table.has("proportion") or table.has("number")):
        raise InputError(
            f"{table.name} has no column 'proportion' or 'number'; it has {table.describe_columns()}. Name "
            'it as in columns = { number = "n" }. If each row is one fish, set specimens = true.'
        )
    return "proportion" if table.has("proportion") else "number"


def _read_ages(
    table: Table, frame: Frame, places: tuple[np.ndarray, ...], gear: str, ages: np.ndarray
) -> None:
    """Fills `ages` with proportions. An age without a row was not seen."""
    column = _age_column(table)
    keys = [column for column in ("year", "area", gear, "age") if table.has(column)]
    table.refuse_repeats(keys, keys=[*places, table.integers("age")], adds_up=True)
    np.add.at(ages, (*places, frame.age_of(table)), table.numbers(column, minimum=0))
    totals = ages.sum(axis=-1)
    table.refuse(totals[places] == 0, None, "this sample holds no fish", "Remove its rows.")
    if column == "proportion":
        remedy = "Give every age of the sample, or name the column 'number' if these are counts."
        table.refuse(abs(totals[places] - 1) > 0.02, None, "these proportions do not sum to 1", remedy)
    ages /= np.where(totals > 0, totals, 1.0)[..., None]


def _known_selectivity(section: Catch | Survey, name: str, gear: str, names: tuple, ages: int) -> np.ndarray:
    def curve(values: Any, key: str) -> np.ndarray:
        selected = number_array(values, key, length=ages, minimum=0, maximum=1)
        if not selected.any():
            raise InputError(f"{key} is 0 at every age. Give the share of each age that the {gear} can take.")
        return selected

    return by_name(section.selectivity, names, f"[{name}] selectivity", curve, np.full(ages, np.nan))

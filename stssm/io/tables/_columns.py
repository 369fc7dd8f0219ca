"""The keys `columns` and `codes`: from a file's names and labels to stssm's."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._cells import label
from stssm.io.tables._names import SYNONYMS, column_key
from stssm.io.tables._settings import listing, name_list, nearest, shorten
from stssm.io.tables._table import Table
from stssm.io.tables._units import AREA_FACTOR, unit_factors, unit_in_title, unit_named

_JOINED_BY = {
    **dict.fromkeys(["tow_id", "area", "fleet", "survey", "name", "part", "vessel"], " / "),
    **dict.fromkeys(["lon", "lat"], " "),  # degrees, minutes and perhaps seconds and a hemisphere
}
_MULTIPLIED = ("area_swept", "sampling_factor")


def titles_in(renames: Mapping[str, Any]) -> list[str]:
    """The file's names that the key `columns` mentions."""
    return [title for ours, theirs in renames.items() for title in _titles(ours, theirs)]


def _titles(ours: str, theirs: Any) -> Sequence[Any]:
    if theirs is False:  # the table's column of this name is not to be used
        return []
    if not isinstance(theirs, list | tuple):
        return [theirs]
    if not theirs or (len(theirs) > 1 and column_key(ours) not in (*_JOINED_BY, *_MULTIPLIED)):
        raise InputError(
            f"Under 'columns', {ours!r} is given {len(theirs)} names. Give one; only "
            f"{listing([*_JOINED_BY, *_MULTIPLIED], limit=12)} can be made from several columns."
        )
    return name_list(theirs, f"columns.{ours}")


def require_known(renames: Mapping[str, Any], known: set[str], table: Table) -> None:
    for ours, theirs in renames.items():
        is_size_bin = "size" in known and re.search(r"\d(_?[mc]m)?(_?(\+|plus|inf))?$", column_key(ours))
        if column_key(ours) not in known and not is_size_bin:
            guess = nearest(ours, known)
            remedy = (
                f"Did you mean {guess!r}?" if guess else f"The names are {listing(sorted(known), limit=30)}."
            )
            if table.has(ours) and column_key(theirs) in known:
                remedy = f'The file\'s name goes on the right: columns = {{ {theirs} = "{ours}" }}.'
            raise InputError(
                f"Under 'columns' of {table.name}, {shorten(repr(ours))} is no name that stssm uses. {remedy}"
            )


def rename(table: Table, renames: Mapping[str, Any]) -> Table:
    """The table under stssm's names. A name that is given several columns is left to `combine`."""
    given = {column_key(ours): _titles(ours, theirs) for ours, theirs in renames.items()}
    sources = {
        ours: column_key(titles[0])
        for ours, titles in given.items()
        if len(titles) == 1 and table.has(*titles)
    }
    mapped, unused = frozenset(sources), frozenset(ours for ours, titles in given.items() if not titles)
    for ours in sorted(table.known - set(sources) - set(table.cells) - set(given)):
        spare = [key for key in SYNONYMS.get(ours, ()) if key in table.cells and key not in sources.values()]
        if spare:
            sources[ours] = spare[0]
    kept = {key: key for key in table.cells if key not in (*sources.values(), *unused)} | sources
    return replace(
        table,
        cells={ours: table.cells[theirs] for ours, theirs in kept.items()},
        titles={ours: table.titles[theirs] for ours, theirs in kept.items()},
        repeated=frozenset(ours for ours, theirs in kept.items() if theirs in table.repeated),
        mapped=mapped,
        unused=unused,
    )


def combine(table: Table, renames: Mapping[str, Any]) -> Table:
    """Add the columns that are made of several: keys and angles are joined, and factors multiplied."""
    for name, theirs in renames.items():
        ours, titles = column_key(name), _titles(name, theirs)
        if len(titles) < 2 or not all(map(table.knows, titles)):
            continue
        parts = [table.key_of(title, in_file=True) for title in titles]
        if ours in _MULTIPLIED:
            values = np.array([table.values(part) for part in parts])
            cells = np.where((values < 0).any(axis=0), values.min(axis=0), values.prod(axis=0))  # -9 x -9
        else:
            cells = join_labels(table, parts, _JOINED_BY[ours])
        title = (" x " if ours in _MULTIPLIED else " + ").join(map(table.title, parts))
        table = replace(table.with_column(ours, cells, title), mapped=table.mapped | {ours})
    return table


def with_units_of_area_factors(
    table: Table, renames: Mapping[str, Any], units: Mapping[str, Any], stated: Mapping[str, str]
) -> dict[str, Any]:
    """The declared units, and those of the distances, widths, speeds and times that make an area swept.

    Unless the area's own unit is declared, a factor without one takes the unit that its file or name gives.
    """
    titles = titles_in({ours: theirs for ours, theirs in renames.items() if column_key(ours) == "area_swept"})
    if len(titles) < 2 or not all(map(table.knows, titles)):
        return dict(units)
    parts = [table.key_of(title, in_file=True) for title in titles]
    found = {part: units[part] for part in parts if part in units}
    for part in [part for part in parts if part not in units and "area_swept" not in units]:
        unit = unit_named(stated.get(part, ""), AREA_FACTOR) or unit_in_title(table.titles[part], AREA_FACTOR)
        if unit is None:
            continue
        table.notes.append(f"{table.name}: {table.title(part)!r} was read in {unit}.")
        found[part] = unit
    factors = {
        part: unit_factors({AREA_FACTOR: unit}, table.name)[AREA_FACTOR] for part, unit in found.items()
    }
    return {**({"area_swept": 1.0} if len(found) == len(parts) else {}), **units, **factors}


def join_labels(table: Table, columns: Sequence[str], between: str = " / ") -> np.ndarray:
    labels = [table.labels(column, blanks=True).tolist() for column in columns]
    joined = {row: between.join(row) if any(row) else "" for row in set(zip(*labels, strict=True))}
    return np.array([joined[row] for row in zip(*labels, strict=True)], dtype=object)


def recode(table: Table, column: str, codes: Any) -> Table:
    """The table with the file's labels in one column replaced, as `codes` maps them."""
    if not isinstance(codes, Mapping) or any(np.ndim(np.asarray(ours, object)) for ours in codes.values()):
        raise InputError(
            f"The codes of {table.title(column)!r} are {shorten(repr(codes))}. Give each value of the file "
            'its meaning, as in codes = { sex = { 1 = "female", 2 = "male" } }.'
        )
    cells = table.require(column).astype(object)
    for theirs, ours in codes.items():
        cells[table.matches(column, theirs)] = label(ours)
    return table.with_column(column, cells)

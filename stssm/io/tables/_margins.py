"""Rows that are no data: units under the header, and totals or remarks at the foot."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._cells import BLANKS, label, parse, to_numbers
from stssm.io.tables._settings import caution, listing
from stssm.io.tables._table import Table
from stssm.io.tables._units import is_unit, unit_factors, unit_named, units_of

TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(total[est]?|sum(me|ma|a)?|gesamt|totaal)( .*|:)?|.* total", re.IGNORECASE
)
_STATISTIC = re.compile(r"(mean|average|all|all years):?", re.IGNORECASE)
_FOOT_ROWS = 10


def without_units_row(table: Table) -> tuple[Table, dict[str, str]]:
    """The table less a first row of units, if it has one, and those units by column."""
    if len(table) < 2:
        return table, {}
    first, second = _row(table, 0), _row(table, 1)
    words = {column: text for column, text in first.items() if text}
    above_numbers = [text for column, text in words.items() if _is_number(second[column])]
    has_numbers = any(_is_number(text) and text not in ("1", "1000") for text in words.values())
    if has_numbers or not any(is_unit(text) and not _is_number(text) for text in above_numbers):
        return table, {}
    said = listing(
        f"{table.title(column)} in {text}" for column, text in words.items() if column in table.known
    )
    table.notes.append(f"{table.name}: row {table.rows[0]} gives units{f': {said}' if said else ''}.")
    return table.take(np.arange(len(table)) > 0), words


def with_stated_units(table: Table, stated: Mapping[str, str]) -> Table:
    """Use the units that the file states, except where the user has declared one."""
    wide = {
        unit
        for column, unit in stated.items()
        if re.search(r"(\d|\+|plus)$", column) and not units_of(column)
    }
    if (
        len(wide) == 1
        and "number" in table.known
        and not table.has("number")
        and unit_named(min(wide), "number")
    ):
        stated = {**stated, "number": wide.pop()}
    used = {}
    for column, text in stated.items():
        if column not in table.known or not units_of(column) or not re.search(r"\w", text):
            continue
        unit, declared = unit_named(text, column), table.factors.get(column)
        says = f"{table.name} gives the unit of {table.title(column)!r} as {text!r}"
        if unit is None and declared is None and column != "area":
            ours = next(iter(units_of(column)))
            caution(
                f"{says}, which is unknown; it was read as {ours}. Declare it under 'units'.", table.notes
            )
        elif unit is not None and declared is None:
            used[column] = unit
        elif unit is not None and declared != units_of(column)[unit]:
            caution(f"{says}, but another is declared under 'units', and was used.", table.notes)
    return replace(table, factors=unit_factors(used, table.name) | table.factors)


def without_foot(table: Table) -> Table:
    """The table less its last rows, if they hold totals or a remark."""
    end = len(table)
    while end > max(len(table) - _FOOT_ROWS, 1) and _is_foot(table, end - 1):
        end -= 1
    if end == len(table):
        return table
    foot = np.arange(len(table)) >= end
    table.notes.append(f"{table.locate(foot)}: totals or remarks at the foot were left out.")
    return table.take(~foot)


def _is_foot(table: Table, at: int) -> bool:
    row, top = _row(table, at), _row(table, 0)
    words = [text for text in row.values() if text]
    # A row that has all its numbers is data, whatever its labels say.
    lacking = [
        column for column in table.known & set(row) if _is_number(top[column]) and not _is_number(row[column])
    ]
    if not lacking or _is_number(row.get("year", "")):
        return False
    if any(TOTAL.fullmatch(text) or _STATISTIC.fullmatch(text) for text in words):
        return True
    if len(words) == 1 and " " in words[0] and not re.match(r"[\d+-]", words[0]) and next(iter(row.values())):
        return True
    sums = (_is_sum(table.cells[column][: at + 1]) for column, text in row.items() if text)
    return at > 2 and bool(words) and all(map(_is_number, words)) and all(sums)


def _is_sum(cells: np.ndarray) -> bool:
    readings = (to_numbers(cells, mark)[0] for mark in ".,")
    return any(
        values[-1] > 0 and np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-3) for values in readings
    )


def require_rows(table: Table) -> None:
    if not len(table):
        raise InputError(
            f"{table.name} has a header and no rows. Fill it in, or check that it is the right file."
        )


def _row(table: Table, at: int) -> dict[str, str]:
    texts = {column: label(cells[at]) for column, cells in table.cells.items()}
    return {column: "" if text.casefold() in BLANKS else text for column, text in texts.items()}


def _is_number(text: str) -> bool:
    return bool(text) and any(parse(text, mark) is not None for mark in ".,")

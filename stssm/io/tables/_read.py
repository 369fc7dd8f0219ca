"""The one way in for tables: any format, with the user's column names, units and choice of rows."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from stssm._base.errors import InputError
from stssm.io.tables._angles import decimal_degrees
from stssm.io.tables._columns import (
    combine,
    recode,
    rename,
    require_known,
    titles_in,
    with_units_of_area_factors,
)
from stssm.io.tables._dates import years_of_dates
from stssm.io.tables._formats import from_file
from stssm.io.tables._frames import from_frame, from_xarray
from stssm.io.tables._header import Cells, Wanted
from stssm.io.tables._margins import require_rows, with_stated_units, without_foot, without_units_row
from stssm.io.tables._names import RECORD_COLUMNS, SYNONYMS, column_key
from stssm.io.tables._select import choose_rows, warn_of_subtotals
from stssm.io.tables._settings import check_keys, choice, nearest, shorten
from stssm.io.tables._table import Table
from stssm.io.tables._units import angle_form, unit_factors

# A path, a pandas or xarray object, or a mapping with `file` and any of the other TABLE_KEYS.
TableSource: TypeAlias = Any
TABLE_KEYS = ("file", "columns", "units", "where", "sheet", "encoding", "decimal", "codes", "missing")
_WITHOUT_A_COLUMN = {"number", "size", "area", "area_km2"}  # their units also apply to bins, or to each other


def table_options(source: TableSource, name: str) -> dict[str, Any]:
    """Any source as a mapping of TABLE_KEYS, in which the settings by column are always mappings."""
    options = source if isinstance(source, Mapping) and not hasattr(source, "data_vars") else {"file": source}
    check_keys(options, TABLE_KEYS, f"The {name} table")
    return {
        **options,
        **{key: _mapping(options, key, name) for key in ("columns", "units", "where", "codes")},
    }


def read_table(
    source: TableSource,
    name: str,
    *,
    expect: Iterable[str] = (),
    notes: list[str] | None = None,
    usual_name: str | None = None,
    outlines: bool = False,
) -> Table:
    """Read the table of `name`, such as "survey". `expect` lists every column that the caller may use.

    What is assumed, now or when a column is taken out, is added to `notes`. `usual_name` picks among the
    tables of one file. With `outlines`, a map gives a row for each corner and not for each feature.
    """
    options = table_options(source, name)
    table = open_table(options, name, expect=expect, notes=notes, usual_name=usual_name, outlines=outlines)
    require_used(options, table)
    table = choose_rows(table, by_column(options["where"], table))
    for column in table.known & {"area", "fleet"} & set(table.cells) - table.repeated:
        warn_of_subtotals(table, column)
    return table


def open_table(
    options: Mapping[str, Any],
    name: str,
    *,
    expect: Iterable[str],
    notes: list[str] | None,
    usual_name: str | None = None,
    outlines: bool = False,
) -> Table:
    """Every row of a table whose `table_options` may be shared with another; see `require_used`."""
    renames, where = options["columns"], options["where"]
    known = {column_key(column) for column in expect}
    names = known | set(map(column_key, titles_in(renames)))
    names |= {synonym for column in known for synonym in SYNONYMS.get(column, ())}
    record = next(
        (rule for column, rule in where.items() if column_key(column) in RECORD_COLUMNS), usual_name
    )
    wanted = Wanted(names, options.get("sheet"), options.get("encoding"), record, outlines)
    cells, title = _load(options.get("file"), f"The {name} table", wanted)
    if options.get("decimal") is not None:
        cells = replace(cells, decimal=choice(options["decimal"], f"The decimal mark of {title}", (".", ",")))
    table = replace(_as_table(cells, title, [] if notes is None else notes), known=frozenset(known))
    if known:
        require_known(renames, known | set(map(column_key, where)), table)
    table = rename(table, renames)
    require_rows(table)
    table, stated = without_units_row(table)
    stated |= {table.key_of(column, in_file=True): unit for column, unit in cells.units.items()}
    return with_stated_units(_interpret(without_foot(_with_years(table)), options, stated), stated)


def _mapping(options: Mapping[str, Any], key: str, name: str) -> Mapping[str, Any]:
    value = options.get(key)
    if value is not None and not isinstance(value, Mapping):
        raise InputError(
            f"{key!r} of the {name} table is {shorten(repr(value))}. Give it by column, as in "
            f"{key} = {{ column = ... }}."
        )
    return value or {}


def _load(file: Any, title: str, wanted: Wanted) -> tuple[Cells, str]:
    if isinstance(file, str | PathLike):
        return from_file(Path(file), wanted), Path(file).name
    if hasattr(file, "coords"):
        return from_xarray(file, title), title
    if hasattr(file, "iloc") and hasattr(file, "columns"):
        return from_frame(file, title), title
    raise InputError(
        f"{title} is given as {shorten(repr(file))}. Give the path of a file, a pandas DataFrame or an "
        "xarray Dataset."
    )


def _as_table(cells: Cells, name: str, notes: list[str]) -> Table:
    keys = [column_key(title) for title in cells.header]
    named = [at for at, key in enumerate(keys) if key and not key.startswith("unnamed_")]
    notes.extend(cells.notes)
    return Table(
        name=name,
        cells={keys[at]: cells.columns[at] for at in named},
        titles={keys[at]: cells.header[at] for at in named},
        rows=cells.rows,
        decimal=cells.decimal,
        usual_decimal=cells.usual_decimal,
        repeated=frozenset(key for key in keys if keys.count(key) > 1),
        notes=notes,
    )


def _with_years(table: Table) -> Table:
    for column in table.known & set(table.cells):
        if column.endswith("year"):
            table = table.with_column(column, years_of_dates(table.cells[column]))
    return table


def _interpret(table: Table, options: Mapping[str, Any], stated: Mapping[str, str]) -> Table:
    """Apply what the user has said of the cells: codes, units, and columns that are made of several."""
    made = {column_key(ours) for ours in options["columns"]} | (table.known & _WITHOUT_A_COLUMN)
    units, missing = by_column(options["units"], table, made), options.get("missing")
    if isinstance(missing, Mapping):
        missing = by_column(missing, table, made)
    elif missing is not None:
        missing = {"": missing}
    units = with_units_of_area_factors(table, options["columns"], units, stated)
    table = replace(table, factors=unit_factors(units, table.name), missing=missing or {})
    for column, codes in by_column(options["codes"], table).items():
        table = recode(table, column, codes)
    table = combine(table, options["columns"])
    for column in ("lon", "lat"):
        if column in table.cells:
            form = angle_form(units.get(column)) or ""
            table = table.with_column(column, decimal_degrees(table.cells[column], column, form))
    return table


def by_column(settings: Mapping[str, Any], table: Table, also: Iterable[str] = ()) -> dict[str, Any]:
    """Those settings that concern this table, by stssm's column names, even if given by the file's."""
    valid = {*table.cells, *also}
    return {table.key_of(name): value for name, value in settings.items() if table.key_of(name) in valid}


def require_used(options: Mapping[str, Any], *tables: Table) -> None:
    """Refuse a setting that concerns none of these tables, so that nothing is ignored in silence."""
    for ours, theirs in options["columns"].items():
        titles = titles_in({ours: theirs})
        if not any(all(map(table.knows, titles)) for table in tables):
            lacking = next(title for title in titles if not all(table.knows(title) for table in tables))
            raise _no_such_column(lacking, f"given for {ours!r}", tables)
    for key in ("where", "codes", "units", "missing"):
        for name in options[key] if isinstance(options.get(key), Mapping) else ():
            implied = key in ("units", "missing") and column_key(name) in _WITHOUT_A_COLUMN & tables[0].known
            if not implied and not any(table.knows(name) for table in tables):
                raise _no_such_column(name, f"named under {key!r}", tables)


def _no_such_column(name: object, role: str, tables: tuple[Table, ...]) -> InputError:
    column = f"column {shorten(repr(name))}, which is {role}"
    problem = f"{tables[0].name} has no {column}"
    if len(tables) > 1:
        problem = f"Neither {tables[0].name} nor {tables[1].name} has the {column}"
    guess = nearest(name, [title for table in tables for title in (*table.cells, *table.titles.values())])
    present = "; and ".join(table.describe_columns() for table in tables)
    return InputError(f"{problem}. {f'Did you mean {guess!r}?' if guess else f'There are {present}.'}")

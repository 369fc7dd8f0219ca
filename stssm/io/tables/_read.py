"""The one way in for tables: any format, with the user's column names, units and choice of rows."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._formats import from_file, from_frame, from_xarray
from stssm.io.tables._header import Cells
from stssm.io.tables._names import SYNONYMS, column_key, unit_factors
from stssm.io.tables._settings import check_keys, choice, listing, nearest, number, shorten
from stssm.io.tables._table import Table

# A path, a pandas or xarray object, or a mapping with `file` and any of the other TABLE_KEYS.
TableSource: TypeAlias = Any
TABLE_KEYS = ("file", "columns", "units", "where", "sheet", "encoding", "decimal")


def read_table(source: TableSource, name: str, *, expect: Iterable[str] = (), strict: bool = True) -> Table:
    """Read the table of `name`, such as "survey". `expect` lists column names that mark its header.

    Unless `strict`, settings for columns that the table lacks are passed over: they are another table's.
    """
    options = source if isinstance(source, Mapping) and not hasattr(source, "data_vars") else {"file": source}
    check_keys(options, TABLE_KEYS, f"The {name} table")
    renames, units, where = (_mapping(options, key, name) for key in ("columns", "units", "where"))
    known = {column_key(column) for column in expect}
    expected = known | {column_key(title) for title in renames.values()}
    expected |= {synonym for column in known for synonym in SYNONYMS.get(column, ())}
    cells, title = _load(options, name, expected)
    decimal = options.get("decimal")
    if decimal is not None:
        cells = replace(cells, decimal=choice(decimal, f"The decimal mark of {title}", (".", ",")))
    table = _rename(_as_table(cells, title), renames, known, strict)
    if not len(table):
        raise InputError(f"{title} has a header and no rows. Fill it in, or check that it is the right file.")
    table = replace(table, factors=unit_factors(_by_column(units, table, known, strict), title))
    return _select(table, _by_column(where, table, set(), strict))


def _mapping(options: Mapping[str, Any], key: str, name: str) -> Mapping[str, Any]:
    value = options.get(key)
    if value is not None and not isinstance(value, Mapping):
        raise InputError(
            f"{key!r} of the {name} table is {shorten(repr(value))}. Give it by column, as in "
            f"{key} = {{ column = ... }}."
        )
    return value or {}


def _load(options: Mapping[str, Any], name: str, expected: set[str]) -> tuple[Cells, str]:
    file, title = options.get("file"), f"The {name} table"
    if isinstance(file, str | PathLike):
        path = Path(file)
        return from_file(path, expected, options.get("sheet"), options.get("encoding")), path.name
    if hasattr(file, "coords"):
        return from_xarray(file, title), title
    if hasattr(file, "iloc") and hasattr(file, "columns"):
        return from_frame(file, title), title
    raise InputError(
        f"{title} is given as {shorten(repr(file))}. Give the path of a file, a pandas DataFrame or an "
        "xarray Dataset."
    )


def _as_table(cells: Cells, name: str) -> Table:
    keys = [column_key(title) for title in cells.header]
    named = [at for at, key in enumerate(keys) if key and not key.startswith("unnamed_")]
    return Table(
        name=name,
        cells={keys[at]: cells.columns[at] for at in named},
        titles={keys[at]: cells.header[at] for at in named},
        rows=cells.rows,
        factors={},
        decimal=cells.decimal,
        usual_decimal=cells.usual_decimal,
        repeated=frozenset(key for key in keys if keys.count(key) > 1),
        notes=cells.notes,
    )


def _rename(table: Table, renames: Mapping[str, Any], known: set[str], strict: bool) -> Table:
    sources = {}
    for ours, theirs in renames.items():
        if table.has(theirs):
            sources[column_key(ours)] = column_key(theirs)
        elif strict:
            guess = nearest(theirs, table.titles.values())
            remedy = f"Did you mean {guess!r}?" if guess else f"It has {table.describe_columns()}."
            if table.has(ours):
                remedy = f'The file\'s name goes on the right: columns = {{ {theirs} = "{ours}" }}.'
            raise InputError(f"{table.name} has no column {theirs!r}, which is given for {ours!r}. {remedy}")
    for ours in sorted(known - set(sources) - set(table.cells)):
        spare = [key for key in SYNONYMS.get(ours, ()) if key in table.cells and key not in sources.values()]
        if spare:
            sources[ours] = spare[0]
    kept = {key: key for key in table.cells if key not in sources.values()} | sources
    return replace(
        table,
        cells={ours: table.cells[theirs] for ours, theirs in kept.items()},
        titles={ours: table.titles[theirs] for ours, theirs in kept.items()},
        repeated=frozenset(ours for ours, theirs in kept.items() if theirs in table.repeated),
    )


def _by_column(settings: Mapping[str, Any], table: Table, known: set[str], strict: bool) -> dict[str, Any]:
    """Settings keyed by stssm's column names, whether they were given by those or by the file's."""
    ours = {column_key(title): key for key, title in table.titles.items()} | {key: key for key in table.cells}
    result = {}
    for column, value in settings.items():
        key = ours.get(column_key(column), column_key(column))
        if key in table.cells or key in known:
            result[key] = value
        elif strict:
            guess = nearest(column, [*table.cells, *known])
            remedy = f"Did you mean {guess!r}?" if guess else f"It has {table.describe_columns()}."
            raise InputError(f"{table.name} has no column {column!r}, named in 'units' or 'where'. {remedy}")
    return result


def _select(table: Table, where: Mapping[str, Any]) -> Table:
    for column, wanted in where.items():
        if isinstance(wanted, Mapping):
            keep = _within(table, column, wanted)
        else:
            keep = table.matches(column, [wanted] if np.ndim(np.asarray(wanted, object)) == 0 else wanted)
        rule = f"{table.title(column)} = {shorten(str(wanted))}"
        if not keep.any():
            present = listing(map(repr, np.unique(table.labels(column, blanks=True)).tolist()))
            raise InputError(f"No row of {table.name} has {rule}. The column holds {present}.")
        if not keep.all():
            note = f"{table.name}: {keep.sum():,} of {len(table):,} rows were kept by {rule}."
            table = replace(table.take(keep), notes=(*table.notes, note))
    return table


def _within(table: Table, column: str, rule: Mapping[str, Any]) -> np.ndarray:
    place = f"'where' for {table.title(column)!r}"
    check_keys(rule, ("from", "to", "not"), place)
    keep = np.ones(len(table), bool)
    if "not" in rule:
        keep &= ~table.matches(
            column, rule["not"] if isinstance(rule["not"], list | tuple) else [rule["not"]]
        )
    if "from" in rule:
        keep &= table.numbers(column, blanks=True) >= number(rule["from"], f"'from' in {place}")
    if "to" in rule:
        keep &= table.numbers(column, blanks=True) <= number(rule["to"], f"'to' in {place}")
    return keep

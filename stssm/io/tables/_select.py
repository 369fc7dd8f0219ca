"""The key `where`: which rows of a table count."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._groups import distinct_values, group_rows, varies_within
from stssm.io.tables._margins import TOTAL
from stssm.io.tables._settings import caution, check_keys, listing, number, shorten
from stssm.io.tables._table import Table

_ALL = re.compile(r"(all|both)( \w+)?|combined", re.IGNORECASE)


def choose_rows(table: Table, where: Mapping[str, Any]) -> Table:
    """The rows that meet every rule, with a note on each. Rules go by stssm's column names."""
    for column, wanted in where.items():
        keep = (
            _within(table, column, wanted) if isinstance(wanted, Mapping) else table.matches(column, wanted)
        )
        rule = f"{table.title(column)} = {shorten(str(wanted))}"
        if not keep.any():
            present = listing(map(repr, np.unique(table.labels(column, blanks=True)).tolist()))
            raise InputError(f"No row of {table.name} has {rule}. The column holds {present}.")
        if not keep.all():
            table.notes.append(f"{table.name}: {keep.sum():,} of {len(table):,} rows were kept by {rule}.")
            table = table.take(keep)
    return table


def _within(table: Table, column: str, rule: Mapping[str, Any]) -> np.ndarray:
    place = f"'where' for {table.title(column)!r}"
    check_keys(rule, ("from", "to", "not"), place)
    keep = np.ones(len(table), bool)
    if "not" in rule:
        keep &= ~table.matches(column, rule["not"])
    if "from" in rule:
        keep &= table.values(column) >= number(rule["from"], f"'from' in {place}")
    if "to" in rule:
        keep &= table.values(column) <= number(rule["to"], f"'to' in {place}")
    return keep


def warn_of_subtotals(table: Table, column: str, group: np.ndarray | None = None) -> None:
    """Warn if a column of labels, whose rows all count, holds a total beside its parts in one `group`."""
    labels, code = distinct_values(table.labels(column, blanks=True))
    is_total = np.array([bool(TOTAL.fullmatch(text) or _ALL.fullmatch(text)) for text in labels])[code]
    if not is_total.any():
        return
    if group is None:
        group = group_rows(table.loose_values("year"))[0] if table.has("year") else np.zeros(len(table), int)
    if (beside_parts := is_total & varies_within(group, is_total)).any():
        title, total = table.title(column), shorten(labels[code[beside_parts][0]])
        caution(
            f"In {table.name}, {title} = {total!r} seems to be the sum of other rows, which would then count "
            f'twice. If so, leave it out with where = {{ {title} = {{ not = "{total}" }} }}.',
            table.notes,
        )

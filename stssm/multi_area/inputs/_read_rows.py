"""The rows of a multi-area table as the model counts them: parts added up, and missing values left out."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import (
    Table,
    TableSource,
    flag,
    group_rows,
    name_list,
    read_table,
    warn_of_subtotals,
)


def read_amounts(
    source: TableSource, name: str, columns: Iterable[str], amounts: Sequence[str], notes: list[str]
) -> Table:
    """A table with one of the columns `amounts`. Beside `file` it may have `sum_over` and `specimens`."""
    options = dict(source) if isinstance(source, Mapping) and "file" in source else {"file": source}
    summed = name_list(options.pop("sum_over", ()), f"sum_over of the {name} table")
    specimens = flag(options.pop("specimens", False), f"specimens of the {name} table")
    table = read_table(options, name, expect=(*columns, *amounts), notes=notes)
    amount = next(filter(table.has, amounts), amounts[-1])
    if not (summed or specimens):
        return table
    if specimens and amount in ("catch", "proportion"):
        raise InputError(f"{table.name} holds a {amount} in each row, and no fish. Use sum_over instead.")
    if specimens and not table.has(amount):
        table = table.with_column(amount, np.ones(len(table)))
    places = [
        column for column in table.cells if column in table.known - {*amounts, *map(table.key_of, summed)}
    ]
    group, first = group_rows(np.zeros(len(table)), *(table.labels(name, blanks=True) for name in places))
    parts = [table.key_of(column) for column in summed]
    for column in parts:
        warn_of_subtotals(table, column, group)
    if not specimens:
        table.refuse_repeats([*places, *parts], adds_up=True)
    values = table.numbers(amount, minimum=0) / table.factors.get(amount, 1.0)
    order = np.argsort(values)  # so that the sums do not depend on the order of rows
    return table.take(first).with_column(amount, np.bincount(group[order], values[order]))


def without_missing(table: Table, column: str, sample: np.ndarray | None = None) -> Table:
    """The table less the rows, or the whole samples, that hold only a declared code for a missing value."""
    missing = table.is_missing(column)
    if sample is not None:
        missing &= np.bincount(sample, ~missing)[sample] == 0
    if missing.all():
        raise InputError(
            f"Every {table.title(column)!r} in {table.name} is missing. Check the key 'missing'."
        )
    if missing.any():
        table.notes.append(f"{table.locate(missing, column)}: missing, and left out.")
    return table.take(~missing)

"""Joining a table of counts to its table of tows, without mixing, losing or inventing a tow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, caution, listing
from stssm.size_structured.inputs._filters import describes_animals, is_among, passing, rules_on_tows
from stssm.size_structured.inputs._repeats import TOW_NAME, columns_named
from stssm.size_structured.inputs._tows import join_columns, join_keys

_SEVERAL_COLUMNS = (
    'name tows by several columns of both tables, as in columns = { tow_id = ["ship", "haul"] }'
)


@dataclass(frozen=True, eq=False)
class Chosen:
    """A table before and after the user's choice of rows and years."""

    every: Table
    kept: Table
    rules: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Joined:
    counts: Table  # the rows whose tow was kept
    tow: np.ndarray  # (row,) its row in the kept tows
    tow_of_every: np.ndarray  # the same for every row before the choice; -1 if its tow was not kept
    unwanted: np.ndarray  # (tow,) left out by a rule that only the table of counts can apply


def join(counts: Chosen, tows: Chosen) -> Joined:
    of_count, of_tow = join_keys(counts.every, tows.every)
    count_key, is_kept = of_count[is_among(counts.every, counts.kept)], is_among(tows.every, tows.kept)
    columns, tow_key = join_columns(counts.every, tows.every), of_tow[is_kept]
    remedy = f"If they are different tows, {_SEVERAL_COLUMNS}. Remove a row only if it is a copy."
    tows.kept.refuse_repeats(columns, keys=[tow_key], remedy=remedy)
    remedy = "Add the tow, or spell its name alike in both tables."
    counts.kept.refuse(~np.isin(count_key, of_tow), columns[0], f"is of no tow in {tows.every.name}", remedy)

    on_both = {
        name: rule for name, rule in tows.rules.items() if name in counts.rules or describes_animals(name)
    }
    shares_name = (
        passing(tows.every, on_both) & ~is_kept & np.isin(of_tow, np.intersect1d(tow_key, count_key))
    )
    tows.every.refuse(
        shares_name,
        columns[0],
        f"is ambiguous: it names a tow that is left out and one that is kept, so the animals of both in "
        f"{counts.every.name} would count for the kept one",
        f"Put the column that you choose by in both tables, or {_SEVERAL_COLUMNS}.",
    )

    row_of_key = np.full(max(of_count.max(), of_tow.max()) + 1, -1)
    row_of_key[tow_key] = np.arange(len(tow_key))
    tow = row_of_key[count_key]
    if (tow < 0).all():
        raise InputError(
            f"No row of {counts.kept.name} is of a tow that was kept. Check 'where' and 'years'."
        )
    table, tow = counts.kept.take(tow >= 0), tow[tow >= 0]
    _warn_of_disagreement(table, tows.kept, tow)
    return Joined(table, tow, row_of_key[of_count], _unwanted(counts, tows, of_count, tow_key))


def _warn_of_disagreement(counts: Table, tows: Table, tow: np.ndarray) -> None:
    """Columns of one name that agree in only some rows betray a name that two ships or cruises share."""
    for column in set(columns_named(counts, TOW_NAME)) & set(columns_named(tows, TOW_NAME)) - {"tow_id"}:
        ours, theirs = counts.labels(column, blanks=True), tows.labels(column, blanks=True)[tow]
        same = (ours == theirs) | (counts.loose_values(column) == tows.loose_values(column)[tow])
        differs = ~same & ~np.isin(ours, ["", "NA", "-9"]) & ~np.isin(theirs, ["", "NA", "-9"])
        if differs.any() and same.any():
            caution(
                f"{counts.locate(differs, column)}: the value is not that of the tow in {tows.name}, so "
                f"these animals may be another tow's. If so, {_SEVERAL_COLUMNS}.",
                counts.notes,
            )


def _unwanted(counts: Chosen, tows: Chosen, of_count: np.ndarray, tow_key: np.ndarray) -> np.ndarray:
    """Tows whose rows were all left out for what the tow is. They must not turn into zeros."""
    own = {name: rule for name, rule in counts.rules.items() if name not in tows.rules}
    rules = rules_on_tows(counts.every, own, of_count)
    unwanted = np.isin(tow_key, of_count[~passing(counts.every, rules)])
    if unwanted.any():
        caution(
            f"Choosing by {listing(map(counts.every.title, rules))} removes every row of {unwanted.sum():,} "
            f"tows from {counts.every.name}, and those tows were left out. Tows of their kind that caught "
            f"nothing still count as zeros: put the column in {tows.every.name} too.",
            counts.every.notes,
        )
    return unwanted

"""Rows and tows without sizes: an empty tow is a zero, and one that was not measured is missing."""

from dataclasses import dataclass

import numpy as np

from stssm.io.tables import Table
from stssm.size_structured.inputs._sizes import is_long, is_wide, size_column
from stssm.size_structured.inputs._source import SEXES, SizedSource, sex_labels
from stssm.size_structured.inputs._subsamples import sampling_factors


@dataclass(frozen=True, eq=False)
class Unsized:
    is_sized: np.ndarray  # (row,) false for the rows that only say something of their tow
    raising: np.ndarray  # (row,) shares out the tow's unmeasured animals
    is_empty: np.ndarray  # (tow,) said to have caught nothing
    is_unmeasured: np.ndarray  # (tow,)


def settle_unsized(table: Table, tow: np.ndarray, tows: int, source: SizedSource) -> Unsized:
    """`tow` gives each row's tow, from 0 to `tows` - 1."""

    def any_row(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(tow, chosen, tows) > 0

    raising, nowhere = np.ones(len(table)), np.zeros(tows, bool)
    if not is_long(table) or is_wide(table, source):
        return Unsized(np.ones(len(table), bool), raising, nowhere, nowhere)
    number = table.numbers("number", minimum=0, blanks=True)
    alone = (np.bincount(tow, minlength=tows)[tow] == 1) & (number == 0)
    size = np.full(len(table), np.nan)
    size[~alone] = table.take(~alone).values(size_column(table))
    is_sized = ~(np.isnan(size) | ((size < 0) & (number == 0)))
    if is_sized.all():
        return Unsized(is_sized, raising, nowhere, nowhere)

    number = np.where(number == 0, 0.0, number * np.nan_to_num(sampling_factors(table), nan=1))
    is_unknown = table.is_missing("number") | (np.isnan(number) & (source.blanks == "missing"))
    is_unmeasured = any_row(~is_sized & is_unknown)
    if _are_subtotals(np.nan_to_num(number), is_sized, tow):
        table.notes.append(f"{table.name}: rows without a size were read as the totals of their tows.")
        total, parts = (
            np.bincount(tow, np.nan_to_num(number) * rows, tows) for rows in (~is_sized, is_sized)
        )
        beyond = np.maximum(1 - parts / np.where(total > 0, total, np.inf), 0)
        number = np.where(is_sized, number, number * beyond[tow].round(9))
    sex = sex_labels(table) if table.has("sex") else np.full(len(table), "")
    for like, of_kind in [*((sex == name, sex == name) for name in SEXES), (True, ~np.isin(sex, SEXES))]:
        extra = np.bincount(tow, np.nan_to_num(number) * (~is_sized & of_kind), tows)
        measured = np.bincount(tow, np.nan_to_num(number) * raising * (is_sized & like), tows)
        is_unmeasured |= (extra > 0) & (measured == 0)
        raising *= np.where(like, (1 + extra / np.where(measured > 0, measured, np.inf))[tow], 1.0)
    if partly := int((any_row(raising > 1) & ~is_unmeasured).sum()):
        table.notes.append(
            f"{table.name}: in {partly:,} tows, animals without a size were shared out like the rest."
        )
    return Unsized(is_sized, raising, any_row(~is_sized) & ~any_row(is_sized) & ~is_unmeasured, is_unmeasured)


def _are_subtotals(number: np.ndarray, is_sized: np.ndarray, tow: np.ndarray) -> bool:
    """Whether the rows without a size as a rule repeat the sum of the others, and are no further animals."""
    total, parts = (np.bincount(tow, number * rows) for rows in (~is_sized, is_sized))
    equal = np.isclose(total, parts, rtol=1e-3)[(total > 0) & (parts > 1)]
    return equal.sum() > max(len(equal) / 2, 2)

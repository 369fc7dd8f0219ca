"""Rows and tows without sizes: an empty tow is a zero, and one that was not measured is missing."""

import re
from dataclasses import dataclass

import numpy as np

from stssm.io.tables import Table, caution
from stssm.size_structured.inputs._repeats import columns_named
from stssm.size_structured.inputs._sizes import is_long, is_wide, size_column
from stssm.size_structured.inputs._source import SEXES, SizedSource, sex_labels
from stssm.size_structured.inputs._subsamples import sampling_factors

_TOTAL_NUMBER = re.compile(r"total|number|(total|catch)_?(n|no|num|number|count|caught)|n_?(total|caught)")
_TOTAL_WEIGHT = re.compile(r"((total|catch)_?)?(weight|wt|wgt|kg|catch)(_kg)?")
_MOSTLY = 0.9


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


def unmeasured_by_totals(tows: Table, measured: np.ndarray, has_rows: np.ndarray) -> np.ndarray:
    """The tows that caught something, by a column of totals, and have no row of it.

    `measured` is the number in each tow's chosen rows. A total that the user has not named may be of other
    species too, so it is believed only if it matches those numbers, or is 0 in some tow without rows.
    """
    named, caught = "total" in tows.mapped, measured > 0
    numbers = columns_named(tows, _TOTAL_NUMBER)
    found = ["total"] if named else [*numbers, *columns_named(tows, _TOTAL_WEIGHT)]
    if not found or "total" in tows.unused or not caught.any():
        return np.zeros(len(tows), bool)
    total, title = tows.loose_values(found[0]) * tows.factors.get(found[0], 1.0), tows.title(found[0])
    ratio = total[caught] / measured[caught]
    matches = np.mean(np.abs(ratio - 1) < 0.02) > _MOSTLY
    if not (named or matches or (total[~has_rows] == 0).any()):
        if (doubtful := int(((total > 0) & ~has_rows).sum())) > 0:
            tows.notes.append(
                f"{doubtful:,} tows of {tows.name} have a {title!r} but no sizes, and count as zeros. "
                f'If it is of this species alone, leave them out with columns = {{ total = "{title}" }}.'
            )
        return np.zeros(len(tows), bool)
    is_count = found[0] in numbers and not _TOTAL_WEIGHT.fullmatch(title.casefold())
    if (
        is_count
        and np.mean(np.abs(ratio - 1) < 0.02) > 0.1
        and np.nansum(total[caught]) > 1.1 * measured.sum()
    ):
        caution(
            f"By {title!r}, the measured tows of {tows.name} caught {np.nansum(total[caught]):,.0f} animals, "
            f"but their sizes add up to {measured.sum():,.0f}. If those are a subsample, raise them with "
            'columns = { sampling_factor = "..." }. If the total is of other animals too, set total = false '
            "there.",
            tows.notes,
        )
    return (total > 0) & (~caught if matches else ~has_rows)

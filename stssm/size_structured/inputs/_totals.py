"""Each tow's total catch, held against the animals that were measured in it."""

import re
from dataclasses import replace

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, caution
from stssm.size_structured.inputs._filters import OF_ANIMALS, passing
from stssm.size_structured.inputs._join import Chosen
from stssm.size_structured.inputs._repeats import columns_named
from stssm.size_structured.inputs._sizes import bin_columns, is_wide, size_column
from stssm.size_structured.inputs._source import SizedSource
from stssm.size_structured.inputs._subsamples import FACTOR_COLUMNS, factor_columns

TOTAL_COLUMNS = ("total_number", "total")
_NUMBER = re.compile(
    r"total|number|(total|catch)_?(n|no|num|number|count|caught)|(n|no|num|number)_?(total|caught|fish|crabs?)"
)
_WEIGHT = re.compile(r"((total|catch)_?){0,2}(weight|wt|wgt|kg|catch)(_kg)?")
_MOSTLY = 0.9
_FOLLOWS = 0.7  # correlation of the logs
_FEWEST_VALUES = 5


def measured_by_tow(
    counts: Chosen, tow: np.ndarray, tows: int, source: SizedSource
) -> tuple[np.ndarray, np.ndarray]:
    """Each tow's animals of any sex, maturity and size; and whether it has any, of whatever species.

    `tow` is for every row of the counts, and -1 where its tow is not kept.
    """
    animals = np.where(tow >= 0, _animals(counts.every, source), 0)
    chosen = passing(counts.every, {key: rule for key, rule in counts.rules.items() if key not in OF_ANIMALS})
    index = np.maximum(tow, 0)
    return np.bincount(index, animals * chosen, tows), np.bincount(index, animals, tows) > 0


def _animals(table: Table, source: SizedSource) -> np.ndarray:
    """By row. Rows that the user has left out may hold anything, so nothing is refused here."""
    factors = [column for column in FACTOR_COLUMNS if column in table.mapped]
    if is_wide(table, source):
        number = np.nansum([table.loose_values(name) for name in bin_columns(table, source)], axis=0)
    elif table.has("number"):
        number = table.loose_values("number")
    else:
        number, factors = table.loose_values(size_column(table)) > 0, factors or factor_columns(table)[:1]
    for column in factors:
        factor = table.loose_values(column)
        number = number * np.where(factor > 0, factor, 1) ** (-1.0 if "fraction" in column else 1.0)
    return np.nan_to_num(number, posinf=0).clip(0, 1e30) * table.factors.get("number", 1.0)


def tow_columns(table: Table, tow: np.ndarray, source: SizedSource) -> Table:
    """A row for each tow of a table of sizes, without the columns that are of its animals."""
    first = table.take(np.unique(tow, return_index=True)[1])
    of_animals = {*OF_ANIMALS, *(bin_columns(table, source) if is_wide(table, source) else ())}
    return replace(
        first, cells={name: cells for name, cells in first.cells.items() if name not in of_animals}
    )


def raising_to_totals(counts: Table, tows: Table, measured: np.ndarray) -> np.ndarray:
    """By tow, what turns the measured animals into its `total_number`, if the user has named that."""
    if "total_number" not in tows.mapped:
        return np.ones(len(tows))
    if set(FACTOR_COLUMNS) & counts.mapped:
        raise InputError(
            f"The numbers of {counts.name} have a sampling factor, and total_number would raise them again. "
            f'To find only the tows that were not measured, set total = "{tows.title("total_number")}".'
        )
    total = tows.numbers("total_number", minimum=0, blanks=True)
    remedy = "Correct it, or leave it blank if the whole catch was measured."
    tows.refuse(total < measured / 2, "total_number", "is far below the animals that were measured", remedy)
    raising = np.fmax(total / np.where(measured > 0, measured, np.inf), 1)
    if raised := int((raising > 1.001).sum()):
        tows.notes.append(
            f"The sizes of {raised:,} tows were raised to their {tows.title('total_number')!r}."
        )
    return raising


def unmeasured_by_totals(tows: Table, measured: np.ndarray, has_animals: np.ndarray) -> np.ndarray:
    """The tows that caught something, by a column of totals, and have no sizes.

    A total that the user has not named may be of other species too. It is believed if it equals the
    measured numbers, or if it rises with them and is 0 in some tow that has none.
    """
    caught = measured > 0
    if set(TOTAL_COLUMNS) & tows.unused or not caught.any():
        return np.zeros(len(tows), bool)
    if named := [column for column in TOTAL_COLUMNS if column in tows.mapped]:
        total = tows.numbers(named[0], minimum=0, blanks=True)
        if named[0] == "total":
            _warn_of_subsamples(tows, "total", total, measured)
        return (total > 0) & ~caught
    if equal := _equal_to(tows, measured):
        return np.any([tows.loose_values(column) > 0 for column in equal], axis=0) & ~caught
    for column in [*columns_named(tows, _NUMBER), *columns_named(tows, _WEIGHT)][:1]:
        total, title = tows.loose_values(column), tows.title(column)
        unmeasured, follows = (total > 0) & ~has_animals, _follows(total, measured)
        has_zeros = (total[~has_animals] == 0).any()
        if follows and (has_zeros or not unmeasured.any()):
            _warn_of_subsamples(tows, column, total, measured)
            return unmeasured
        if unmeasured.any():
            doubt = (
                f"{unmeasured.sum():,} tows of {tows.name} have a {title!r} but no sizes, and are zeros. "
                f'If it is of this species alone, leave them out with columns = {{ total = "{title}" }}; if '
                "not, set total = false."
            )
            if follows or has_zeros:
                caution(doubt, tows.notes)
            else:
                tows.notes.append(doubt)
    return np.zeros(len(tows), bool)


def _equal_to(tows: Table, measured: np.ndarray) -> list[str]:
    """The columns that are totals by their values, whatever their names."""
    caught = measured > 0
    columns = columns_named(tows, _NUMBER if len(np.unique(measured)) < _FEWEST_VALUES else re.compile(".*"))
    equal = [name for name in columns if _share_equal(tows.loose_values(name), measured) > _MOSTLY]
    # The number measured is equal too, and says nothing; another total may.
    return [name for name in equal if (tows.loose_values(name)[~caught] > 0).any() or _NUMBER.fullmatch(name)]


def _share_equal(total: np.ndarray, measured: np.ndarray) -> float:
    return float(np.mean((np.abs(total - measured) < 0.02 * measured)[measured > 0]))


def _follows(total: np.ndarray, measured: np.ndarray) -> bool:
    both = (total > 0) & np.isfinite(total) & (measured > 0)
    logs = np.log([total[both], measured[both]])
    return both.sum() > 2 and logs.std(axis=1).min() > 1e-9 and np.corrcoef(logs)[0, 1] > _FOLLOWS


def _warn_of_subsamples(tows: Table, column: str, total: np.ndarray, measured: np.ndarray) -> None:
    """Small catches are measured whole, so a total that equals some of the sums is a number."""
    title, caught = tows.title(column), (measured > 0) & (total > 0)
    is_number = _share_equal(total, measured) > 0.1 or (column != "total" and _NUMBER.fullmatch(column))
    if is_number and total[caught].sum() > 1.1 * measured[caught].sum():
        caution(
            f"By {title!r}, the measured tows of {tows.name} caught {total[caught].sum():,.0f} animals, but "
            f"their sizes add up to {measured[caught].sum():,.0f}. If those are a subsample, raise them with "
            f'columns = {{ total_number = "{title}" }}. If it counts other animals too, set total = false.',
            tows.notes,
        )

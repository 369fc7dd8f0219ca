"""Sets of tows that share a catchability: those of one vessel or gear, in one period."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, check_keys, group_rows, listing, number, number_array
from stssm.size_structured.inputs._source import describe_years
from stssm.size_structured.inputs._tows import Tows

_MAX_GEARS = 100


def read_gears(
    table: Table, tows: Tows, column: object, periods: object
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Each tow's gear, or None if all are alike, and the gears' labels."""
    if column is None and periods is None:
        return None, ()
    vessel = np.full(len(tows.year), "") if column is None else _vessels(table, tows, column)
    period = np.full(len(tows.year), "") if periods is None else _periods(tows.year, periods)
    gear, first = group_rows(vessel, period)
    if len(first) > _MAX_GEARS:
        raise InputError(
            f"The survey would have {len(first):,} catchabilities, over the limit of {_MAX_GEARS}. Check "
            "survey.catchability_by: it names a column such as the vessel."
        )
    if len(first) == 1:
        return None, ()
    gear, order = order_gears(gear, tows.year)
    return gear, tuple(f"{vessel[tow]} {period[tow]}".strip() for tow in first[order])


def varies_by_tow(catchability: object) -> bool:
    """Whether survey.catchability is given by year or vessel, and not by size."""
    return isinstance(catchability, Mapping) and not {"l50", "slope"} & set(catchability)


def known_catchability(table: Table, tows: Tows, given: Mapping[Any, Any], column: object) -> np.ndarray:
    """Each tow's catchability, from values by year, or by the labels in `column`, and perhaps a default."""
    labels = tows.year.astype(str) if column is None else _vessels(table, tows, column)
    names, index = np.unique(labels, return_inverse=True)
    values = {str(name): value for name, value in given.items()}
    # Years outside the survey's do no harm, and come with every change of the model's years.
    checked = {name: 0 for name in values if column is not None or not re.fullmatch(r"\d{4}", name)}
    check_keys(checked, ["default", *names.tolist()], "survey.catchability")
    if "default" not in values and (lacking := [name for name in names.tolist() if name not in values]):
        raise InputError(f"survey.catchability has no value for {listing(lacking)}. Add it, or a 'default'.")
    keys = [name if name in values else "default" for name in names.tolist()]
    return np.array([number(values[key], f"survey.catchability.{key}", positive=True) for key in keys])[index]


def order_gears(gear: np.ndarray, year: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the tows' gears by their last year, and then by their tows. Also returns their old numbers."""
    used, gear = np.unique(gear, return_inverse=True)
    last_year = np.zeros(len(used), int)
    np.maximum.at(last_year, gear, year)
    order = np.lexsort([np.bincount(gear), last_year])
    return np.argsort(order)[gear], used[order]


def _vessels(table: Table, tows: Tows, column: object) -> np.ndarray:
    if not isinstance(column, str):
        raise InputError('survey.catchability_by must be the name of a column, such as "vessel".')
    labels = table.labels(column)
    by_tow = labels[np.unique(tows.of_row, return_index=True)[1]]
    table.refuse(labels != by_tow[tows.of_row], column, "differs within one tow", "Give each tow one value.")
    return by_tow


def _periods(year: np.ndarray, periods: object) -> np.ndarray:
    starts = np.atleast_1d(number_array(periods, "survey.catchability_periods"))
    period = np.searchsorted(np.sort(starts.ravel()), year, side="right")
    if starts.ndim > 1 or (starts % 1).any() or len(np.unique(period)) <= len(starts):
        raise InputError(
            "survey.catchability_periods must list the first year of each period but the first, and every "
            f"period needs tows. The survey has tows in {describe_years(np.unique(year))}."
        )
    spans = [(year[period == at].min(), year[period == at].max()) for at in range(len(starts) + 1)]
    return np.array([f"{first}-{last}" if last > first else str(first) for first, last in spans])[period]

"""Sets of tows that share a catchability: those of one vessel or gear, in one period."""

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, group_rows, number_array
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

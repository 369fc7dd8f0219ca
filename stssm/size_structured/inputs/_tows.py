"""Which tows there were, and which tow each row of a survey table belongs to."""

from dataclasses import dataclass

import numpy as np

from stssm.io.tables import Table, group_rows
from stssm.size_structured.inputs._source import read_years
from stssm.space import POSITION_COLUMNS, Mesh

_LARGEST_TOW_KM2 = 100.0


@dataclass(frozen=True, eq=False)
class Tows:
    """Sorted by year and position, so the order of the user's rows leaves no trace."""

    year: np.ndarray  # (tow,) calendar year
    position: np.ndarray  # (tow, 2) km
    swept: np.ndarray  # (tow,) km2
    of_row: np.ndarray  # (table row,) index of the tow


def read_tows(table: Table, mesh: Mesh) -> Tows:
    """Rows are one tow if they share year and `tow_id`, or else year, position and area swept."""
    year, position = read_years(table), mesh.positions(table)
    swept = table.numbers("area_swept", positive=True)
    table.refuse(
        swept > max(_LARGEST_TOW_KM2, 1e-4 * mesh.area.sum()),
        "area_swept",
        "is too large for a tow in km2",
        'Declare its unit, as in units = { area_swept = "m2" }.',
    )
    if "area_swept" not in table.factors and "km" not in table.title("area_swept").casefold():
        table.notes.append(
            f"{table.name}: {table.title('area_swept')!r} has no declared unit; km2 was assumed."
        )
    names = [table.labels("tow_id")] if table.has("tow_id") else []
    tow, first = group_rows(year, *position.T, swept, *names)
    if names:
        named, _ = group_rows(year[first], names[0][first])
        remedy = 'Correct it, or name tows by several columns, as in columns = { tow_id = ["ship", "haul"] }.'
        clash = (np.bincount(named)[named] > 1)[tow]
        table.refuse(clash, "tow_id", "names a tow with several positions or areas swept", remedy)
    return Tows(year[first], position[first], swept[first], tow)


def tow_groups(table: Table) -> np.ndarray:
    """Each row's tow, before its cells have been checked."""
    columns = [name for name in ("year", "tow_id", *POSITION_COLUMNS, "area_swept") if table.has(name)]
    return group_rows(np.zeros(len(table)), *(_key(table, name) for name in columns))[0]


def join_columns(counts: Table, tows: Table) -> list[str]:
    """The columns by which a row of counts finds its tow."""
    if not (counts.has("tow_id") and tows.has("tow_id")):
        for pair in (("lon", "lat"), ("x", "y")):
            if counts.has(*pair) and tows.has(*pair):
                return [*pair, "year"]
    return ["tow_id", "year"] if counts.has("year") else ["tow_id"]


def join_keys(counts: Table, tows: Table) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row of the two tables, which is equal where they name the same tow."""
    keys = [np.concatenate([_key(counts, name), _key(tows, name)]) for name in join_columns(counts, tows)]
    group, _ = group_rows(*keys)
    return group[: len(counts)], group[len(counts) :]


def _key(table: Table, column: str) -> np.ndarray:
    if column == "tow_id":
        return table.labels(column, blanks=True)
    return np.nan_to_num(table.loose_values(column) * table.factors.get(column, 1.0), nan=np.inf)

"""Which tows there were, and which tow each row of a survey table belongs to."""

from dataclasses import dataclass

import numpy as np

from stssm.io.tables import Table, group_rows
from stssm.size_structured.inputs._source import read_years
from stssm.space import Mesh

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
    names = [table.labels("tow_id")] if table.has("tow_id") else []
    tow, first = group_rows(year, *position.T, swept, *names)
    if names:
        named, _ = group_rows(year[first], names[0][first])
        remedy = "Correct it, or give each tow of a year its own name."
        clash = (np.bincount(named)[named] > 1)[tow]
        table.refuse(clash, "tow_id", "names a tow with several positions or areas swept", remedy)
    return Tows(year[first], position[first], swept[first], tow)


def match_rows(counts: Table, tows: Table) -> np.ndarray:
    """For each row of counts its row in the table of tows, or -1."""
    columns = ["tow_id", "year"] if counts.has("year") else ["tow_id"]
    if not (counts.has("tow_id") and tows.has("tow_id")):
        shared = [pair for pair in (("lon", "lat"), ("x", "y")) if counts.has(*pair) and tows.has(*pair)]
        columns = [*shared[0], "year"] if shared else columns
    listed, counted = (
        [table.labels(column) if column == "tow_id" else table.numbers(column) for column in columns]
        for table in (tows, counts)
    )
    tows.refuse_repeats(columns, keys=listed, remedy="List each tow once.")
    group, _ = group_rows(*map(np.concatenate, zip(listed, counted, strict=True)))
    row_of_group = np.full(group.max() + 1, -1)
    row_of_group[group[: len(tows)]] = np.arange(len(tows))
    return row_of_group[group[len(tows) :]]

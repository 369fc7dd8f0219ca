"""Where and when there was fishing: zero catches and closures against missing reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import check_keys, listing, number_array
from stssm.size_structured.inputs._catch_rows import CatchRows, place_label
from stssm.size_structured.inputs._regions import fishing_units, nearest_ground
from stssm.size_structured.inputs._source import describe_years
from stssm.space import Mesh


@dataclass(frozen=True, eq=False)
class Seasons:
    vertices: np.ndarray  # (region, vertex), for the regions that are ever open
    labels: tuple[str, ...]
    ground: np.ndarray  # (region,) see `CatchData`
    unit: np.ndarray  # (vertex,)
    is_open: np.ndarray  # (year, unit)
    region: np.ndarray  # (row,) index of the region; -1 if the row is blank or its season closed


def find_seasons(
    rows: CatchRows,
    years: np.ndarray,
    mesh: Mesh,
    areas: dict[str, np.ndarray],
    effort: np.ndarray | None,
    declared_closed: Any,
    unlisted_is_zero: bool,
    notes: list[str],
) -> Seasons:
    """Products of boolean matrices below mean "any": (year, region) @ regions is (year, vertex)."""
    places, region = np.unique(rows.place, return_inverse=True)
    labels, regions = tuple(map(place_label, places.tolist())), _region_vertices(places.tolist(), areas, mesh)
    year, blank = rows.year - years[0], np.isnan(rows.amount)

    def any_row(chosen: np.ndarray) -> np.ndarray:
        found = np.zeros((len(years), len(places)), bool)
        found[year[chosen], region[chosen]] = True
        return found

    caught, maybe_caught = any_row(rows.amount > 0), any_row((rows.amount > 0) | (blank & ~rows.discarded))
    nothing = any_row(~rows.discarded) & ~maybe_caught
    if unlisted_is_zero:
        nothing |= ~(maybe_caught @ regions @ regions.T)
    fishable = regions[caught.any(axis=0)].any(axis=0) & (True if effort is None else effort.any(axis=0))
    is_open = fishable & ~(nothing @ regions) & ~_closed_seasons(declared_closed, years, labels, regions)
    region_open = is_open @ regions.T
    _require_open(caught & ~region_open, years, labels)

    used, keep = region_open.any(axis=0), region_open[year, region] & ~blank
    vertices = regions[used] & is_open.any(axis=0)
    unit, by_position = fishing_units(vertices), np.char.startswith(places, "2")
    _note_gaps(is_open & ~(any_row(keep & ~rows.discarded) @ regions), unit, years, mesh, notes)
    return Seasons(
        vertices=vertices,
        labels=tuple(label for label, is_used in zip(labels, used, strict=True) if is_used),
        ground=np.where(by_position, nearest_ground(mesh)[regions.argmax(axis=1)], np.nan)[used],
        unit=unit,
        is_open=is_open[:, [np.argmax(unit == index) for index in range(unit.max() + 1)]],
        region=np.where(keep, (np.cumsum(used) - 1)[region], -1),
    )


def _region_vertices(places: list[str], areas: dict[str, np.ndarray], mesh: Mesh) -> np.ndarray:
    def vertices(place: str) -> np.ndarray:
        if place[0] == "2":
            return np.arange(len(mesh.vertices)) == int(place[2:])
        return areas[place[2:]] if place[0] == "1" else mesh.area > 0

    return np.array([vertices(place) for place in places])


def _closed_seasons(
    closed: Any, years: np.ndarray, labels: tuple[str, ...], regions: np.ndarray
) -> np.ndarray:
    """(year, vertex), from a list of years or from such lists by area."""
    if not isinstance(closed, Mapping):
        listed = np.isin(years, number_array(closed, "catch.closed"))
        return np.repeat(listed[:, None], regions.shape[1], axis=1)
    by_area = {str(name): listed for name, listed in closed.items()}
    check_keys(by_area, labels, "catch.closed")
    by_region = [np.isin(years, number_array(by_area.get(label, ()), "catch.closed")) for label in labels]
    return np.column_stack(by_region) @ regions


def _require_open(conflicts: np.ndarray, years: np.ndarray, labels: tuple[str, ...]) -> None:
    if conflicts.any():
        cases = [f"{years[year]} ({labels[region]})" for year, region in np.argwhere(conflicts)]
        raise InputError(
            f"There is catch in {listing(cases)}, where nothing can be fished: the season is in "
            "catch.closed, another row reports zero there, or the effort map is zero. Correct one of them."
        )


def _note_gaps(
    unreported: np.ndarray, unit: np.ndarray, years: np.ndarray, mesh: Mesh, notes: list[str]
) -> None:
    if unreported.any():
        notes.append(
            f"Some or all of the catch is missing in {describe_years(years[unreported.any(axis=1)])}, and "
            'fishing is estimated there. If there was none, set catch.closed or catch.unlisted = "zero".'
        )
    if unfished := int((unit[mesh.knots] < 0).sum()):
        notes.append(f"{unfished} of {len(mesh.knots)} knots have no catch in any year, and are not fished.")

"""A user's grid of cells, with its areas held against its positions."""

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, TableSource, caution, group_rows, read_table
from stssm.space._elements import smallest_angles, triangle_areas
from stssm.space._locate import is_stray
from stssm.space._projection import POSITION_COLUMNS, Projection, describe_map, read_domain, read_positions
from stssm.space._sources import names_column

_NEIGHBOURS = 12
_PATCH = 2000  # cells that are enough to measure the spacing
_FROM_SPACING = 2.2  # a square mile is 2.59 km2
_ALMOST_ON = 0.02  # of a cell's side


def read_grid(
    source: TableSource, label: object = None, onto: tuple[Projection | None, np.ndarray] | None = None
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray], Projection | None, tuple[str, ...]]:
    """Cell positions, areas, label columns, projection and notes.

    `label` may name a column that will be used. `onto` is the projection and the points of an existing map.
    """
    named = [str(label)] * names_column(label)
    table = read_table(source, "grid", expect=(*POSITION_COLUMNS, "area_km2", "area", *named))
    column = "area" if table.has("area") and not table.has("area_km2") else "area_km2"
    area = table.numbers(column, minimum=0)
    if not area.any():
        raise InputError(f"Every cell of {table.name} has an area of 0. Give each cell's area in km2.")
    if not area.all():
        table.notes.append(f"{table.locate(area == 0)}: cells with an area of 0 are no part of the domain.")
        table, area = table.take(area > 0), area[area > 0]
    positions, projection = read_domain(table) if onto is None else (read_positions(table, *onto), onto[0])
    others = [name for name in table.cells if name not in (*POSITION_COLUMNS, column, *table.repeated)]
    labels = {table.titles[name]: table.labels(name, blanks=True) for name in others}
    labels |= {name: table.labels(name, blanks=True) for name in others if name in table.mapped}
    table.refuse_repeats(
        [name for name in table.cells if name in (*POSITION_COLUMNS, column, *others)],
        keys=[*positions.T, area, *labels.values()],
        remedy="A cell listed twice counts twice in every total. List each once, not once a year.",
    )
    _require_plausible_area(table, positions, area, projection)
    _check_cells(table, column, positions, area)
    return positions, area, labels, projection, tuple(table.notes)


def _require_plausible_area(
    table: Table, positions: np.ndarray, area: np.ndarray, projection: Projection | None
) -> None:
    square = np.ptp(positions, axis=0).max() ** 2
    if area.sum() < 1e-5 * square:
        raise InputError(
            f"The cells of {table.name} add up to only {area.sum():.4g} km2, but span "
            f'{describe_map(positions, projection)}. If positions are in metres, set units = {{ x = "m" }}.'
        )
    _, distinct = group_rows(*positions.T)
    if area[distinct].sum() > 20 * square > 0:
        raise InputError(
            f"The cells of {table.name} add up to {area.sum():.4g} km2, far more than fits in "
            f"{describe_map(positions, projection)}. Declare the unit of their areas, as in units = "
            '{ area_km2 = "m2" }; positions in degrees go in columns lon and lat.'
        )


def _check_cells(table: Table, column: str, positions: np.ndarray, area: np.ndarray) -> None:
    cell, first = group_rows(*positions.T)
    whole = np.bincount(cell, area)
    if len(first) < len(area):
        _refuse_copies(table, positions, area, cell, whole[cell])
    _check_gaps(table.take(first), positions[first], whole)
    ratio = _area_over_spacing(positions[first], whole)
    if column not in table.factors and max(ratio, 1 / ratio) > _FROM_SPACING:
        caution(
            f"The cells of {table.name} have {ratio:.3g} times the area that their spacing gives them, and "
            f'every total goes with it. Declare their unit, as in units = {{ {column} = "nmi2" }}; '
            '"km2" says that they are right.',
            table.notes,
        )


def _check_gaps(table: Table, positions: np.ndarray, area: np.ndarray) -> None:
    """Warn of cells that lie almost on another, and of the odd one that is far from all."""
    from scipy.spatial import KDTree

    if len(area) < 100:  # perhaps stations, and no grid
        return
    gap, other = (each[:, 1] for each in KDTree(positions).query(positions, k=2))
    close = gap < _ALMOST_ON * np.sqrt(np.minimum(area, area[other]))
    if area[close].sum() > 0.1 * area.sum():
        caution(
            f"{table.locate(close)}: these cells lie almost on others, and both count in every total. If "
            "they are copies with another rounding, list each once.",
            table.notes,
        )
    if (stray := is_stray(positions)).any():
        caution(
            f"{table.locate(stray)}: the position is far beyond the other cells. Look for a wrong sign, or a "
            "code for a missing value.",
            table.notes,
        )


def _refuse_copies(
    table: Table, positions: np.ndarray, area: np.ndarray, cell: np.ndarray, whole: np.ndarray
) -> None:
    """Rows at one position may be the parts of a cell that a border cuts, if they add up to one cell."""
    from scipy.spatial import KDTree

    shared = np.flatnonzero(np.bincount(cell)[cell] > 1)
    near = KDTree(positions).query(positions[shared], k=min(_NEIGHBOURS, len(area)))[1]
    largest = np.maximum(area[near].max(axis=1), np.median(area))
    copies = shared[whole[shared] > 1.25 * largest]
    table.refuse(
        np.isin(cell, cell[copies[:1]]),
        None,
        f"these rows share a position and add up to more than a cell, as {len(copies):,} rows do in all",
        "A cell listed twice counts twice in every total. List each once, or choose one copy, as in "
        "where = { year = 2020 }.",
    )


def _area_over_spacing(positions: np.ndarray, area: np.ndarray) -> float:
    """Near 1 for cells that fill their domain, since there are two triangles to a cell. 1 if unknown."""
    from scipy.spatial import Delaunay, QhullError

    middle = positions[np.abs(positions - np.median(positions, axis=0)).sum(axis=1).argmin()]
    patch = np.argsort(np.linalg.norm(positions - middle, axis=1), kind="stable")[:_PATCH]
    try:
        triangles = Delaunay(positions[patch] - middle).simplices
    except (QhullError, ValueError):  # too few cells, or all in a line
        return 1.0
    triangles = triangles[smallest_angles(positions[patch], triangles) > 3]
    if len(triangles) < max(len(patch), 20):
        return 1.0
    by_spacing = 2 * triangle_areas(positions[patch], triangles)
    return float(np.median(area[patch][triangles].mean(axis=1) / by_spacing))

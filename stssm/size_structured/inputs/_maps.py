"""Values at positions, with or without years, carried onto the vertices: effort and covariates."""

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, TableSource, read_table
from stssm.size_structured.inputs._source import describe_years, read_years, within_years
from stssm.space import POSITION_COLUMNS, Mesh, nearest_point


def _read(
    source: TableSource, name: str, columns: tuple[str, ...], years: np.ndarray, notes: list[str]
) -> Table:
    table = read_table(source, name, expect=("year", *POSITION_COLUMNS, *columns), notes=notes)
    return within_years(table, (years[0], years[-1]), [])


def effort_map(source: TableSource, years: np.ndarray, mesh: Mesh, notes: list[str]) -> np.ndarray:
    """Effort per km2, (year, vertex). A year that is not listed is all zeros."""
    table = _read(source, "effort", ("effort",), years, notes)
    effort, knot = table.numbers("effort", minimum=0), mesh.nearest_knot(mesh.positions(table))
    if not effort.any():
        raise InputError(f"All effort in {table.name} is zero. Give the effort, or remove catch.effort.")
    total = np.zeros((len(years) if table.has("year") else 1, len(mesh.vertices)))
    year = read_years(table) - years[0] if table.has("year") else np.zeros(len(table), int)
    order = np.argsort(effort)
    np.add.at(total, (year[order], knot[order]), effort[order])
    if table.has("year") and not total.any(axis=1).all():
        lacking = describe_years(years[~total.any(axis=1)])
        notes.append(f"{table.name} has no effort in {lacking}; the mean map of the other years stands in.")
    return np.broadcast_to(total / np.where(mesh.area > 0, mesh.area, np.inf), (len(years), len(mesh.area)))


def covariate_maps(
    source: TableSource, names: tuple[str, ...], years: np.ndarray, mesh: Mesh, notes: list[str]
) -> dict[str, np.ndarray]:
    """Each covariate as (year, vertex), with an area-weighted mean of 0 and sd of 1 over all years."""
    table = _read(source, "covariates", names, years, notes)
    positions = mesh.positions(table, within=False)
    inside = mesh.contains(positions)
    if inside.mean() < 0.01:
        mesh.positions(table)  # raises, with both extents
    if not inside.all():
        notes.append(f"{table.name}: {(~inside).sum():,} rows outside the mesh were left out.")
    table, positions = table.take(inside), positions[inside]
    maps = {}
    for name in names:
        values = table.numbers(name, blanks=True)
        known = ~np.isnan(values)
        if not known.all():
            notes.append(f"{table.name}: {name} is blank in {(~known).sum():,} rows; nearby values stand in.")
        layers = [known & (read_years(table) == year) for year in years] if table.has("year") else [known]
        empty = np.broadcast_to([not layer.any() for layer in layers], years.shape)
        if empty.any():
            raise InputError(
                f"{table.name} has no value of {name!r} in {describe_years(years[empty])}. A covariate is "
                "needed in every year: add values, or drop the year column for a map that never changes."
            )
        layered = [_onto_vertices(positions[layer], values[layer], mesh) for layer in layers]
        maps[name] = _standardise(np.broadcast_to(layered, (len(years), len(mesh.area))), name, mesh, notes)
    return maps


def _onto_vertices(positions: np.ndarray, values: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The mean of the points nearest each knot; a vertex without any takes the value closest to it."""
    order = np.lexsort([values, *positions.T])
    positions, values = positions[order], values[order]
    knot = mesh.nearest_knot(positions)
    count, total = (np.bincount(knot, weights, len(mesh.vertices)) for weights in (None, values))
    return np.where(count > 0, total / np.maximum(count, 1), values[nearest_point(mesh.vertices, positions)])


def _standardise(values: np.ndarray, name: str, mesh: Mesh, notes: list[str]) -> np.ndarray:
    mean = np.average(values, axis=1, weights=mesh.area).mean()
    sd = np.sqrt(np.average((values - mean) ** 2, axis=1, weights=mesh.area).mean())
    if sd <= 1e-10 * abs(mean):
        raise InputError(f"The covariate {name!r} is the same everywhere, so it explains nothing. Remove it.")
    notes.append(f"The covariate {name} has mean {mean:.4g} and sd {sd:.4g}; its effect is given per sd.")
    return (values - mean) / sd

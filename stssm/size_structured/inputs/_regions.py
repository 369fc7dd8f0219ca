"""Which knots a row of catch covers."""

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, listing
from stssm.space import Mesh

WHOLE_STOCK = "whole stock"
_POOR_MATCH = 0.25
_GROUND_LIMITS = (0.5, 2.0)  # beyond these the grid is too coarse to tell


def named_areas(table: Table, mesh: Mesh) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each row's area name, and the km2 that each vertex has in those areas."""
    areas = mesh.areas
    if not areas and mesh.cells is not None:
        same_name = [name for name in mesh.cells.labels if name.casefold() == table.title("area").casefold()]
        areas = mesh.areas_by_label(same_name[0]) if same_name else {}
    if not areas:
        raise InputError(
            f"{table.name} gives catch by {table.title('area')!r}, but the mesh has no named areas. Set "
            'mesh.areas to a column of the grid or a table of polygons, or add the rows up with by = "stock".'
        )
    remedy = f"The mesh's areas are {listing(map(repr, areas), limit=12)}."
    names = np.array(list(areas))[table.choices("area", list(areas), remedy=remedy)]
    for name in np.unique(names).tolist():
        problem = "names an area that holds no part of the mesh"
        table.refuse((names == name) & ~areas[name].any(), "area", problem, "Check it, or use more knots.")
    return names, {name: areas[name] for name in np.unique(names).tolist()}


def knots_of_areas(areas: dict[str, np.ndarray], mesh: Mesh, notes: list[str]) -> dict[str, np.ndarray]:
    """Give each knot to the areas that hold most of it, and each area at least one knot."""
    if not areas:
        return {}
    names, inside = list(areas), np.array(list(areas.values()))
    share = inside / np.where(mesh.area > 0, mesh.area, np.inf)
    member = share > 0.5
    divided = np.flatnonzero(~member.any(axis=0) & (share.sum(axis=0) >= 0.5))
    member[share[:, divided].argmax(axis=0), divided] = True
    for area in np.flatnonzero(~member.any(axis=1)):
        only_knot = member[member.sum(axis=1) == 1].any(axis=0)
        knot = np.argmax(inside[area] * np.where(only_knot, 1e-9, 1))
        # An area that cannot also contain this one gives the knot up, unless it has no other.
        member[(share[:, knot] + share[area, knot] <= 1 + 1e-9) & (member.sum(axis=1) > 1), knot] = False
        member[area, knot] = True
    for name, true, used in zip(names, inside.sum(axis=1), member @ mesh.area, strict=True):
        if abs(used / true - 1) > _POOR_MATCH:
            notes.append(
                f"Area {name} covers {true:,.0f} km2, but its catch is taken from knots of {used:,.0f} km2. "
                "More knots would follow its borders better."
            )
    return dict(zip(names, member, strict=True))


def nearest_ground(mesh: Mesh) -> np.ndarray:
    """(vertex,) the km2 nearest to a knot over its area. They differ under linear interpolation."""
    ratio = np.ones(len(mesh.area))
    if mesh.cells is not None:
        nearest = np.bincount(mesh.cells.knot, mesh.cells.area, len(ratio))
        ratio[mesh.knots] = nearest[mesh.knots] / mesh.area[mesh.knots]
    return ratio.clip(*_GROUND_LIMITS)


def fishing_units(regions: np.ndarray) -> np.ndarray:
    """Number the sets of vertices that no region splits, in order of their first vertex; -1 for the rest."""
    numbers: dict[bytes, int] = {}
    return np.array(
        [numbers.setdefault(column.tobytes(), len(numbers)) if column.any() else -1 for column in regions.T]
    )

"""Densities with their errors, at the knots and at any other points."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm.io.store import Group
from stssm.size_structured.population import Population
from stssm.size_structured.results._selection import Selection, state_labels
from stssm.size_structured.results._totals import selected_density

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock
    from stssm.space import Mesh


def position_arrays(mesh: Mesh, axis: str, positions: np.ndarray) -> dict[str, Any]:
    columns = dict(zip("xy", positions.T, strict=True))
    if mesh.projection is not None:
        columns |= zip(("lon", "lat"), mesh.projection.to_degrees(positions).T, strict=True)
    return {name: ((axis,), values) for name, values in columns.items()}


def knot_densities(stock: Stock, population: Population) -> Group:
    mesh, axes = stock.mesh, ("year", "knot", "state")
    density = population.density[:, mesh.knots]
    places = position_arrays(mesh, "knot", mesh.vertices[mesh.knots]) | {
        "km2": (("knot",), mesh.area[mesh.knots])
    }
    arrays = {
        "year": (("year",), stock.years),
        "state": (("state",), state_labels(stock.life)),
        "estimate": (axes, density.value),
        "se": (axes, np.sqrt(population.posterior.variance(density))),
        "corrected": (axes, population.corrected[:, mesh.knots]),
        "recruits": (axes[:2], population.recruits.value[:, mesh.knots]),
    }
    if population.fishing is not None and stock.catch is not None:
        arrays["fishing_mortality"] = (axes[:2], population.fishing[:, mesh.knots])
    return Group(arrays | places, {"units": "number per km2"}, tuple(places))


def point_densities(
    stock: Stock, population: Population, selection: Selection, positions: np.ndarray, surveyed: bool
) -> Group:
    """Only covariances between neighbouring knots are needed, so the cost is linear in the points."""
    density, corrected = selected_density(stock, population, selection, surveyed)
    corners, weights = stock.mesh.locate(positions)
    slots = list(itertools.combinations_with_replacement(range(corners.shape[1]), 2))
    pairs = np.sort(corners[:, slots], axis=2)  # (point, slot, 2)
    distinct, which = np.unique(pairs.reshape(-1, 2), axis=0, return_inverse=True)
    which = which.reshape(pairs.shape[:2])
    # For a knot paired with itself, the variance of the sum is four times its own.
    of_sum = population.posterior.variance(density[:, distinct[:, 0]] + density[:, distinct[:, 1]])
    own = np.zeros(density.value.shape)
    alone = distinct[:, 0] == distinct[:, 1]
    own[:, distinct[alone, 0]] = of_sum[:, alone] / 4
    covariance = (of_sum - own[:, distinct[:, 0]] - own[:, distinct[:, 1]]) / 2
    variance = sum(
        covariance[:, which[:, slot]]
        * ((1 + (first != second)) * weights[:, first] * weights[:, second])[:, None]
        for slot, (first, second) in enumerate(slots)
    )

    def blend(values: np.ndarray) -> Any:
        return sum(
            values[:, knots] * share[:, None] for knots, share in zip(corners.T, weights.T, strict=True)
        )

    columns = {
        "estimate": blend(density.value),
        "se": np.sqrt(np.maximum(variance, 0)),
        "corrected": blend(corrected),
    }
    axes, shape = ("year", "point", *selection.coordinates), (-1, len(positions), *selection.shape)
    arrays = {name: (axes, values.reshape(shape)) for name, values in columns.items()}
    places = position_arrays(stock.mesh, "point", positions)
    coordinates = {"year": (("year",), stock.years), **selection.arrays, **places}
    return Group(coordinates | arrays, {"units": f"{selection.units} per km2"}, tuple(places))

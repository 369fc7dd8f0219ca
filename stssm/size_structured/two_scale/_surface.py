"""Sums of a map: over the domain, the knots, or a survey's tows.

Tows see the exponential of a linear blend of the knots' fields. Their likelihood is then convex, so that a
huge tow between two knots has one explanation and not two. The price is that the integral needs quadrature.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm._base.linearised import Linearised
from stssm.assessment import Blueprint
from stssm.laplace import Take
from stssm.laplace.extend import Sums
from stssm.size_structured.inputs import Stock, SurveyData
from stssm.size_structured.shared import Table
from stssm.size_structured.two_scale._layers import Layers
from stssm.size_structured.two_scale._values import linear
from stssm.space import Mesh

_CUTS = 4  # of a triangle's side, which gives it 16 points
_TOWS_IN_A_PATCH = 4  # few triangles hold more in one year, and padding costs time


def knot_index(mesh: Mesh, vertices: np.ndarray) -> np.ndarray:
    return np.searchsorted(mesh.knots, vertices)


def _domain(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points that cover the domain: their corners, weights and km2."""
    if mesh.cells is not None:
        return *mesh.locate(mesh.cells.position), mesh.cells.area
    # A ready mesh has only its knots' areas, and each is spread over the points nearest to that knot.
    steps = (np.arange(3 * _CUTS) + 1 / 3) / (3 * _CUTS)
    inside = np.array([(a, b, 1 - a - b) for a in steps for b in steps if a + b < 1])
    is_knot = mesh.area[mesh.triangles] > 0
    corners = mesh.vertices[mesh.triangles[is_knot.all(axis=1)]]
    sides = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    vertices, weights = mesh.locate(np.vstack([(inside @ corners).reshape(-1, 2), mesh.vertices[mesh.knots]]))
    km2 = np.r_[np.repeat(sides, len(inside)), np.full(len(mesh.knots), 1e-9)]
    nearest = vertices[np.arange(len(km2)), weights.argmax(axis=1)]
    return vertices, weights, km2 * mesh.area[nearest] / np.bincount(nearest, km2)[nearest]


class Points(NamedTuple):
    """Weighted points in patches. A patch lies in one triangle, and has at most 16 points."""

    knots: np.ndarray  # (patch, corner)
    blend: np.ndarray  # (patch, point, corner)
    weight: np.ndarray  # (patch, point), 0 for padding
    year: np.ndarray  # (patch,)
    gear: np.ndarray  # (patch,)
    layers: np.ndarray  # (patch, layer) the factor on the weights


def _merged(
    mesh: Mesh,
    vertices: np.ndarray,
    blend: np.ndarray,
    weight: np.ndarray,
    kind: np.ndarray,
    most: int = _CUTS**2,
) -> tuple[np.ndarray, ...]:
    """Knots, blend and weight of `Points`, and each patch's first point. No patch mixes two of `kind`."""
    order = np.argsort(vertices, axis=1)
    vertices, blend = (np.take_along_axis(each, order, axis=1) for each in (vertices, blend))
    triangle = np.unique(np.c_[kind, vertices], axis=0, return_inverse=True)[1].ravel()
    cut = np.minimum(blend * _CUTS, _CUTS - 1).astype(int) @ _CUTS ** np.arange(blend.shape[1])
    keys, point = np.unique(triangle * _CUTS**3 + cut, return_inverse=True)
    rank = np.arange(len(keys)) - np.searchsorted(keys // _CUTS**3, keys // _CUTS**3)
    patch = (np.cumsum(rank % most == 0) - 1)[point]
    first = np.unique(patch, return_index=True)[1]
    total = np.zeros((len(first), most if blend.shape[1] > 1 else 1))
    centre, place = np.zeros((*total.shape, blend.shape[1])), (patch, rank[point] % most)
    np.add.at(total, place, weight)
    np.add.at(centre, place, weight[:, None] * blend)
    return knot_index(mesh, vertices[first]), centre / np.where(total > 0, total, 1)[..., None], total, first


def _every_year(stock: Stock, layers: Layers, *parts: np.ndarray) -> Points:
    year, patch = np.indices((len(stock.years), len(parts[0]))).reshape(2, -1)
    knots, blend, weight = (each[patch] for each in parts)
    return Points(knots, blend, weight, year, 0 * year, np.ones((len(year), len(layers.basis))))


def over_domain(stock: Stock, layers: Layers) -> Points:
    """The weights are km2."""
    vertices, blend, km2 = _domain(stock.mesh)
    return _every_year(stock, layers, *_merged(stock.mesh, vertices, blend, km2, np.zeros(len(km2), int))[:3])


def at_knots(stock: Stock, layers: Layers) -> Points:
    """One point for each knot, by which the stock is shared out among them."""
    mesh, count = stock.mesh, len(stock.mesh.knots)
    return _every_year(
        stock, layers, np.arange(count)[:, None], np.ones((count, 1, 1)), mesh.area[mesh.knots, None]
    )


def at_tows(stock: Stock, layers: Layers, survey: SurveyData, layer: np.ndarray) -> Points:
    """The weights make a mean over each year's tows that observed a layer. `layer` is by category."""
    observed = np.zeros((len(survey.tow_year), len(layers.basis)), bool)
    observed[survey.tow, layer[survey.category]] = True
    gear = 0 * survey.tow_year if survey.tow_gear is None else survey.tow_gear
    kind = np.c_[survey.tow_year, gear, np.unique(observed, axis=0, return_inverse=True)[1].ravel()]
    knots, blend, weight, first = _merged(
        stock.mesh, survey.tow_vertices, survey.tow_weights, np.ones(len(gear)), kind, _TOWS_IN_A_PATCH
    )
    tows, year = np.zeros((len(stock.years), len(layers.basis))), survey.tow_year[first]
    np.add.at(tows, survey.tow_year, observed)
    return Points(knots, blend, weight, year, gear[first], observed[first] / np.maximum(tows[year], 1))


def log_map(
    layers: Layers, places: np.ndarray, year: np.ndarray, knot: np.ndarray, layer: np.ndarray
) -> Take:
    """The log map at indices that broadcast together. `places` (year, knot, hat) counts through `map`."""
    hats, weights = layers.pairs
    index = places[year[..., None], knot[..., None], hats[layer]]
    return Take("map", np.where(knot[..., None] < 0, -1, index), weights[layer])


def _patch_sum(values: Table, data: Table) -> Any:
    # Written out, since XLA runs many tiny matrix products several times more slowly.
    logs = sum(values["log_map"][at] * blend for at, blend in enumerate(data["blend"]))
    return jnp.sum(data["weight"] * jnp.exp(logs + values.get("gear", 0.0)))


def _rows(
    layers: Layers, model: Blueprint, points: Points, gear: str | None
) -> tuple[Table, Table, Any, np.ndarray]:
    """Inputs and data of `_patch_sum` by patch and layer, the matrix that adds them up, and their years."""
    (patch, layer), places, (hats, weights) = np.nonzero(points.layers), model.index("map"), layers.pairs
    year = points.year[patch]
    inputs = {"log_map": log_map(layers, places, year[:, None], points.knots[patch], layer[:, None])}
    if gear in model.start:
        inputs["gear"] = Take(gear, model.index(gear)[points.gear[patch, None], hats[layer]], weights[layer])
    entries = points.layers[patch, layer], (year * len(hats) + layer, np.arange(len(year)))
    adding = sparse.coo_array(entries, (len(places) * len(hats), len(year)))
    return inputs, {"blend": points.blend[patch].swapaxes(1, 2), "weight": points.weight[patch]}, adding, year


def map_sums(name: str, layers: Layers, model: Blueprint, points: Points, gear: str | None = None) -> Sums:
    """The sums, by (year, layer), of the map's exponential, times that of any parameter `gear`."""
    inputs, data, adding, year = _rows(layers, model, points, gear)
    return Sums(name, _patch_sum, inputs, data, weights=adding, block=year)


def log_map_sums(
    layers: Layers,
    model: Blueprint,
    points: Points,
    parameter: Callable[[str], Linearised],
    gear: str | None = None,
) -> Linearised:
    """The logs of `map_sums` with their derivatives, and 0 where there are no points."""
    inputs, data, adding, _ = _rows(layers, model, points, gear)
    corners = linear(inputs["log_map"], parameter)
    parts = data["weight"] * np.exp(np.einsum("rcp,rc->rp", data["blend"], corners.value))
    slopes = corners.chain(0 * corners.value, np.einsum("rp,rcp->rc", parts, data["blend"])).sum(1)
    rows = Linearised(parts.sum(axis=1), slopes.jacobian)
    if "gear" in inputs:
        rows *= linear(inputs["gear"], parameter).exp()
    sums = rows.mapped(adding.tocsr(), (-1, len(layers.basis)))
    return Linearised(np.where(sums.value > 0, sums.value, 1), sums.jacobian).log()

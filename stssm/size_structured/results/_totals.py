"""Totals over space, and the stock-level quantities that follow from them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm import biology
from stssm._base.linearised import Linearised
from stssm.io.store import Group
from stssm.size_structured.population import Population
from stssm.size_structured.results._selection import Selection, select, size_weights, state_labels

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock

# Each area costs a solve a year; beyond this they are worked out on request.
MOST_AREAS_KEPT = 24


def estimates(axes: Mapping[str, Any], quantity: Linearised, units: str, **others: np.ndarray) -> Group:
    """A standardised quantity as a group. `axes` maps each of its axes to the coordinates."""
    arrays = {axis: ((axis,), values) for axis, values in axes.items()}
    se = np.where(np.isfinite(quantity.value), quantity.se, np.nan)
    for name, values in {"estimate": quantity.value, "se": se, **others}.items():
        arrays[name] = (tuple(axes), values)  # type: ignore[assignment]
    return Group(arrays, {"units": units})


def site_areas(stock: Stock, population: Population) -> np.ndarray:
    return stock.mesh.area if population.is_spatial else np.array([stock.mesh.area.sum()])


def stock_totals(stock: Stock, population: Population) -> dict[str, Group]:
    """Every result that is a function of a year's sums over space."""
    life, area = stock.life, site_areas(stock, population)
    years, sizes = len(stock.years), len(life.midpoints)
    sums = {
        "numbers": population.density.weighted(area, 1),
        "recruits": population.recruits.weighted(area, 1),
        "mortality": population.mortality,
        "catchability": population.catchability.broadcast_to((years, sizes)),
    }
    discarded = population.discarded if any(catch.discarding for catch in stock.catches) else None
    for name, amount in (
        ("catch", population.landed),
        ("discards", discarded),
        ("killed", population.killed),
    ):
        if amount is not None and stock.catches:
            sums[name] = amount.weighted(area, 1)
    if population.visibility is not None:
        sums["visibility"] = population.visibility
    areas = stock.mesh.areas if population.is_spatial and len(stock.mesh.areas) <= MOST_AREAS_KEPT else {}
    if population.is_spatial:
        everything = population.density.sum(2)
        sums |= _moments(stock, everything)
        if areas:
            sums["areas"] = everything.weighted(np.array(list(areas.values())), 1)
    sums = population.posterior.standardised(sums)

    year = {"year": stock.years}
    groups = {"states": _states(stock, population, sums)}
    groups |= _abundance(stock, groups["states"])
    groups["recruitment"] = estimates(year, sums["recruits"], "number")
    by_size = {**year, "size": life.midpoints}
    groups["natural_mortality"] = estimates(by_size, _mean_mortality(sums, size_weights(life)), "per year")
    groups["catchability"] = estimates({"size": life.midpoints}, sums["catchability"][0], "")
    if "catch" in sums:
        groups |= _fishery(stock, sums)
    if population.is_spatial:
        groups |= _distribution(stock, sums)
    if areas:
        corrected = population.corrected.sum(2) @ np.array(list(areas.values())).T
        groups["area_totals"] = estimates(
            {**year, "area": list(areas)}, sums["areas"], "number", corrected=corrected
        )
    return groups


def _visibility(stock: Stock, population: Population) -> tuple[Linearised, np.ndarray]:
    """(year, state) the share of the stock that the survey sees, and the same for corrected totals."""
    if population.visibility is None or population.visibility_corrected is None:
        caught = population.catchability[stock.life.size].broadcast_to(population.mortality.value.shape)
        return caught, caught.value
    return population.visibility, population.visibility_corrected


def _states(stock: Stock, population: Population, sums: Mapping[str, Linearised]) -> Group:
    """Totals by state with their covariances, in the sea and as the survey would see them."""
    seen = sums["visibility"] if "visibility" in sums else sums["catchability"][:, stock.life.size]
    views = (sums["numbers"], sums["numbers"] * seen)
    corrected = site_areas(stock, population) @ population.corrected
    covariance = [[_covariance(view[year]) for view in views] for year in range(len(stock.years))]
    axes = ("year", "view", "state")
    return Group(
        {
            "year": (("year",), stock.years),
            "view": (("view",), ["stock", "survey"]),
            "state": (("state",), state_labels(stock.life)),
            "estimate": (axes, np.stack([view.value for view in views], axis=1)),
            "corrected": (axes, np.stack([corrected, corrected * _visibility(stock, population)[1]], axis=1)),
            "covariance": ((*axes, "other_state"), covariance),
        }
    )


def _covariance(quantity: Linearised) -> np.ndarray:
    return (quantity.jacobian @ quantity.jacobian.T).toarray()


def sum_states(states: Group, selection: Selection, surveyed: bool = False) -> Group:
    """Totals over the whole domain, from the group that `_states` made."""
    weights, view = selection.weights, int(surveyed)
    variance = np.einsum("gs,ysr,gr->yg", weights, states["covariance"][:, view], weights, optimize=True)
    columns = {
        "estimate": states["estimate"][:, view] @ weights.T,
        "se": np.sqrt(np.maximum(variance, 0)),
        "corrected": states["corrected"][:, view] @ weights.T,
    }
    axes = ("year", *selection.coordinates)
    arrays = {name: (axes, values.reshape(-1, *selection.shape)) for name, values in columns.items()}
    return Group({"year": states.arrays["year"], **selection.arrays, **arrays}, {"units": selection.units})


def _abundance(stock: Stock, states: Group) -> dict[str, Group]:
    life = stock.life
    wanted = {"abundance": select(life, by="size"), "total_abundance": select(life)}
    if life.weight is not None:
        wanted["biomass"] = select(life, measure="biomass")
        if life.spawning_share is not None:
            wanted["spawning_biomass"] = select(life, measure="spawning biomass")
    return {name: sum_states(states, selection) for name, selection in wanted.items()}


def _mean_mortality(sums: Mapping[str, Linearised], weights: np.ndarray) -> Linearised:
    numbers = sums["numbers"]
    return (sums["mortality"] * numbers).weighted(weights, 1) / numbers.weighted(weights, 1)


def _fishery(stock: Stock, sums: Mapping[str, Linearised]) -> dict[str, Group]:
    """The stock-level F at size is the one that, in one well-mixed area, would kill the same number."""
    assert stock.catch is not None
    life, year = stock.life, {"year": stock.years}
    fished = size_weights(life) * np.any([catch.vulnerable for catch in stock.catches], axis=0)
    by_size, groups, killed = {**year, "size": life.midpoints}, {}, sums["catch"]
    for name in sums.keys() & {"catch", "discards"}:
        groups[name] = estimates(by_size, sums[name].weighted(size_weights(life), 1), "number")
    if life.weight is not None:
        groups["catch_weight"] = estimates(year, sums["catch"].weighted(life.weight, 1), "kg")
    if "killed" in sums:
        killed = sums["killed"]
    elif "discards" in sums:
        killed = killed + sums["discards"] * stock.catch.handling_mortality
    share = killed.weighted(fished, 1) / sums["numbers"].weighted(fished, 1)
    at_size = _fishing_mortality(share, _mean_mortality(sums, fished), life.pulse)
    apical = at_size[np.arange(len(stock.years)), at_size.value.argmax(axis=1)]
    selectivity = at_size / apical[:, None]
    undefined = np.where(apical.value[:, None] > 0, 0.0, np.nan)
    return groups | {
        "fishing_mortality": estimates(year, apical, "per year"),
        "fishing_mortality_at_size": estimates(by_size, at_size, "per year"),
        "selectivity": estimates(
            by_size, Linearised(selectivity.value + undefined, selectivity.jacobian), ""
        ),
    }


def _fishing_mortality(share: Linearised, natural: Linearised, pulse: float | None) -> Linearised:
    """The catch equation solved for F, and differentiated implicitly by complex steps."""
    fishing, step = biology.fishing_mortality(share.value, natural.value, pulse), 1e-30
    by_fishing = biology.share_caught(fishing + step * 1j, natural.value, pulse).imag / step
    by_natural = biology.share_caught(fishing, natural.value + step * 1j, pulse).imag / step
    return (share + natural * -by_natural).chain(fishing, 1 / by_fishing)


def _moments(stock: Stock, density: Linearised) -> dict[str, Linearised]:
    """From a (year, vertex) density: its mean position, and (sum of a n)^2 / (sum of a n^2)."""
    mesh = stock.mesh
    total = density.weighted(mesh.area, 1)
    origin = mesh.area @ mesh.vertices / mesh.area.sum()  # far from it, the quotient would lose digits
    offset = density.weighted((mesh.vertices - origin).T * mesh.area, 1) / total[:, None]
    return {
        "centre": Linearised(offset.value + origin, offset.jacobian),
        "occupied": total * total / (density * density).weighted(mesh.area, 1),
    }


def _distribution(stock: Stock, sums: Mapping[str, Linearised]) -> dict[str, Group]:
    year = {"year": stock.years}
    centre = estimates({**year, "axis": ["x", "y"]}, sums["centre"], "km")
    if stock.mesh.projection is not None:
        lon, lat = stock.mesh.projection.to_degrees(centre["estimate"]).T
        centre = Group({**centre.arrays, "lon": (("year",), lon), "lat": (("year",), lat)}, centre.attrs)
    return {"centre_of_gravity": centre, "area_occupied": estimates(year, sums["occupied"], "km2")}


def distribution_of(stock: Stock, population: Population, selection: Selection) -> Group:
    moments = _moments(stock, population.density.weighted(selection.weights[0], 2))
    arrays: dict[str, Any] = {}
    for name, group in _distribution(stock, population.posterior.standardised(moments)).items():
        renamed = {"estimate": name, "se": f"{name}_se"}
        arrays |= {renamed.get(key, key): array for key, array in group.arrays.items()}
    return Group(arrays, {"units": "km and km2"})


def selected_density(
    stock: Stock, population: Population, selection: Selection, surveyed: bool
) -> tuple[Linearised, np.ndarray]:
    """The (year, vertex, group) density of the selected animals, and its bias-corrected value."""
    density, corrected = population.density, population.corrected
    if surveyed:
        seen, seen_corrected = _visibility(stock, population)
        density, corrected = density * seen[:, None], corrected * seen_corrected[:, None]
    return density.weighted(selection.weights, 2), corrected @ selection.weights.T


def totals_in_areas(
    stock: Stock,
    population: Population,
    selection: Selection,
    areas: Mapping[str, np.ndarray],
    surveyed: bool,
) -> Group:
    density, corrected = selected_density(stock, population, selection, surveyed)
    km2, posterior = np.array(list(areas.values())), population.posterior
    totals = density.weighted(km2, 1)
    se = [posterior.standardised({"total": totals[:, area]})["total"].se for area in range(len(km2))]
    columns = {"estimate": totals.value, "se": np.stack(se, axis=1), "corrected": km2 @ corrected}
    axes, shape = ("year", "area", *selection.coordinates), (-1, len(km2), *selection.shape)
    arrays = {name: (axes, values.reshape(shape)) for name, values in columns.items()}
    coordinates = {"year": (("year",), stock.years), "area": (("area",), list(areas)), **selection.arrays}
    return Group(coordinates | arrays, {"units": selection.units})

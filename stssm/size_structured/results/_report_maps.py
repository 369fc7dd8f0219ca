"""The report's section on where the stock and the fishery are."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from stssm._base.intervals import NORMAL_95
from stssm.assessment import trend
from stssm.io.store import Group
from stssm.plots import Chart, ColourScale, Map, MapFrame, Page
from stssm.size_structured.results._report_pools import pools
from stssm.size_structured.results._selection import class_word, size_weights

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock
    from stssm.space import Mesh

_MOST_MAPS = 36


class StockMap:
    """Draws values by knot as the model sees them: over the grid's cells, or else over the knots' own."""

    def __init__(self, mesh: Mesh) -> None:
        place = {"projection": mesh.projection, "coast": mesh.coast}
        if mesh.cells is None:
            knots = mesh.vertices[mesh.knots]
            reach = 0.9 * np.sqrt(np.maximum(mesh.area[mesh.knots], mesh.area.sum() / len(knots)))
            self.frame = MapFrame(knots, reach=reach, outside=mesh.vertices[mesh.area == 0], **place)
            self._corners, self._weights = np.arange(len(knots))[:, None], np.ones((len(knots), 1))
        else:
            self.frame = MapFrame(mesh.cells.position, reach=_reach(mesh.cells.area), **place)
            corners, self._weights = mesh.locate(mesh.cells.position)
            self._corners = np.searchsorted(mesh.knots, corners)

    def of(self, by_knot: np.ndarray, title: str) -> Map:
        return self.frame.cells(np.einsum("ij,ij->i", by_knot[self._corners], self._weights), title)


def _reach(area: np.ndarray) -> np.ndarray:
    return 0.8 * np.sqrt(np.maximum(area, np.median(area)))


def spread_years(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced indices, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def add_maps(page: Page, stock: Stock, groups: Mapping[str, Group], chart: StockMap, errors: str) -> None:
    knots, years = groups["knots"], stock.years
    page.section(
        "Distribution", "Maps are to scale, with north (or the y axis) up. Colours are on a log scale."
    )
    shown = spread_years(len(years), _MOST_MAPS)
    total = knots["estimate"].sum(axis=2)
    page.heading("Density, all classes")
    scale = ColourScale(total, "Number per km²", log=True)
    page.maps([chart.of(total[year], f"{years[year]}") for year in shown], scale, name="density")

    page.heading("Density by class")
    bands, word, some = pools(stock.life), class_word(stock.life), spread_years(len(years), 6)
    by_band = knots["estimate"] @ (np.array(list(bands.values())) @ size_weights(stock.life)).T
    maps = [
        chart.of(by_band[year, :, band], f"{years[year]}, {word} {label}")
        for band, label in enumerate(bands)
        for year in some
    ]
    scale = ColourScale(by_band[some], "Number per km²", log=True)
    columns = len(some) if len(some) > 2 else None
    page.maps(maps, scale, f"One row for each range of {word}s.", columns=columns, name="density_by_class")
    variation = knots["se"][-1] / knots["estimate"][-1]
    if np.isfinite(variation).all():
        page.heading(f"Uncertainty of the density in {years[-1]}")
        states = spread_years(len(knots["state"]), 18)
        about = "Approximate" if groups["summary"].attrs["standard_errors"] == "approximate" else ""
        scale = ColourScale(variation, f"{about} coefficient of variation".strip().capitalize(), log=True)
        maps = [chart.of(variation[:, state], knots["state"][state]) for state in states]
        page.maps(maps, scale, name="density_uncertainty")

    if "fishing_mortality" in knots and knots["fishing_mortality"].any():
        page.heading("Fishing mortality")
        fishing = knots["fishing_mortality"]
        scale = ColourScale(fishing, "Fully selected rate per year", log=True, decades=3)
        maps = [
            chart.of(np.where(fishing[year] > 0, fishing[year], np.nan), f"{years[year]}") for year in shown
        ]
        page.maps(maps, scale, "" if fishing.all() else "Grey: not fished.", name="fishing_map")
    _range_shifts(page, stock, groups, errors)


def _range_shifts(page: Page, stock: Stock, groups: Mapping[str, Group], errors: str) -> None:
    page.heading("Centre of gravity and area occupied")
    centre, charts = groups["centre_of_gravity"], []
    for axis, (title, name) in enumerate((("East", "lon"), ("North", "lat"))):
        km, margin = centre["estimate"][:, axis], NORMAL_95 * centre["se"][:, axis]
        chart = Chart(f"Centre of gravity, {title.lower()}ward", y_label="km", zero=False)
        if name in centre and stock.mesh.projection is not None:
            step = (
                stock.mesh.projection.to_degrees(centre["estimate"] + np.eye(2)[axis])[:, axis] - centre[name]
            )
            km, margin, chart.y_label = centre[name], margin * step, ("Longitude", "Latitude")[axis]
        charts.append(chart.line(stock.years, km, low=km - margin, high=km + margin))
    charts.append(trend(groups["area_occupied"], "Effective area occupied", y_label="km²"))
    page.figure(
        charts,
        "For all classes together. The effective area is the total divided by the density that the average "
        f"animal lives at; the domain is {stock.mesh.area.sum():,.0f} km². {errors}",
        name="distribution",
    )

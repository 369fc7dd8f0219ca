"""Charts and maps as matplotlib figures, in the user's own style, without touching pyplot's state."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from stssm.plots._chart import COLOURS, Chart, Series
from stssm.plots._map import Map
from stssm.plots._panels import Charts, Maps

_WIDTH = 10.0  # inches
_GUIDE: dict[str, Any] = {"color": "#566170", "linestyle": "--", "linewidth": 0.8}
_LAND, _COAST, _NO_VALUE = "#efe9dc", "#6b6355", "#e2e5e9"


def draw(described: Charts | Maps) -> Figure:
    count = len(described.panels)
    columns = min(described.columns, count)
    width, rows, first = _WIDTH / described.columns, math.ceil(count / columns), described.panels[0]
    if isinstance(first, Map):
        height = width * min(first.frame.height / first.frame.width, 1.4) * 0.9 + 0.35
    else:
        height = width * first.shape + 0.3 if first.shape else min(0.35 * width + 1.3, 3.4)
    figure = Figure((max(width * columns, 4), height * rows + 0.6), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    if isinstance(described, Maps):
        _maps(figure, axes, described, columns)
    else:
        _charts(figure, axes, described)
    panels: Any = described.panels
    for ax, panel in zip(axes, panels, strict=True):
        title = textwrap.fill(panel.title, int(width * 11))
        ax.set_title(_literal(title), loc="left", fontsize="medium" if width > 2 else "small")
    return figure


def _literal(text: str) -> str:
    return str(text).replace("$", r"\$")


def _charts(figure: Figure, axes: list[Axes], charts: Charts) -> None:
    handles, colours, y_values = {}, charts.colours, charts.y_values
    for ax, chart in zip(axes, charts.panels, strict=True):
        _frame(ax, chart, y_values, round(100 * _WIDTH / charts.columns))
        dodged = chart.dodged()
        places = np.unique(np.concatenate([np.zeros(0), *(series.x for series in dodged)]))
        slot = 0.8 * np.diff(places).min(initial=np.ptp(ax.get_xlim()) / 2) / max(len(dodged), 1)
        for series in chart.series:
            shift = slot * (dodged.index(series) - (len(dodged) - 1) / 2) if series in dodged else 0.0
            colour = series.colour or colours.get(series.label, COLOURS[0])
            handles[series.label] = _series(ax, series, series.x + shift, 0.88 * slot, colour)
    if labels := list(charts.legend):
        columns = max(int(figure.get_figwidth() * 11 // (max(map(len, labels)) + 6)), 1)
        shown = [handles[label] for label in labels], list(map(_literal, labels))
        figure.legend(*shown, loc="outside upper left", ncols=columns, frameon=False)


def _frame(ax: Axes, chart: Chart, y_values: np.ndarray | None, pixels: int) -> None:
    x_axis, y_axis = chart.axes(pixels, 300, y_values)
    ax.set(xscale="log" if x_axis.log else "linear", yscale="log" if y_axis.log else "linear")
    ax.set(xlim=(x_axis.low, x_axis.high), ylim=(y_axis.low, y_axis.high))
    ax.set(xlabel=_literal(chart.x_label), ylabel=_literal(y_axis.title(chart.y_label)))
    ax.spines[["top", "right"]].set_visible(False)
    if y_axis.exponent:
        ax.yaxis.set_major_formatter(lambda value, _: f"{value / 10.0**y_axis.exponent:g}")
    if chart.categories is not None:
        ax.set_xticks([tick for tick, _ in x_axis.ticks], [_literal(text) for _, text in x_axis.ticks])
    elif not x_axis.log:
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        ax.ticklabel_format(axis="x", useOffset=False)
    for rule in chart.rules:
        ax.axhline(rule, **_GUIDE)
    if chart.has_diagonal:
        ax.plot([0, 1], [0, 1], transform=ax.transAxes, **_GUIDE)


def _series(ax: Axes, series: Series, x: np.ndarray, width: float, colour: str) -> Any:
    """Draw it, and return what stands for it in the legend."""
    y, low, high, label = series.y, series.low, series.high, series.label or None
    if series.kind in ("line", "dashed"):
        if low is not None and high is not None:
            ax.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
        style = "--" if series.kind == "dashed" else "-"
        return ax.plot(x, y, style, color=colour, label=label, marker="." * (len(x) == 1))[0]
    if low is not None and high is not None:
        ax.vlines(x, low, high, color="#1d2530" if series.kind == "bars" else colour, linewidth=0.9)
    if series.kind == "points":
        size, alpha = (1.8, 0.6) if len(x) > 150 else (4, 1)
        return ax.plot(x, y, "o", color=colour, label=label, markersize=size, alpha=alpha)[0]
    if series.quartiles is None:
        return ax.bar(x, y, width, color=colour, alpha=0.85, label=label)
    (lower, upper), pale = series.quartiles, 0.75 + 0.25 * np.array(colors.to_rgb(colour))
    ax.hlines(y, x - width / 2, x + width / 2, color=colour, zorder=4)
    return ax.bar(x, upper - lower, width, lower, color=pale, edgecolor=colour, label=label, zorder=3)


def _maps(figure: Figure, axes: list[Axes], maps: Maps, columns: int) -> None:
    axis, palette = maps.scale.axis, colors.ListedColormap(maps.scale.palette / 255)
    norm = (colors.LogNorm if axis.log else colors.Normalize)(axis.low, axis.high)
    for place, (ax, panel) in enumerate(zip(axes, maps.panels, strict=True)):
        _backdrop(ax, panel, place + columns >= len(axes), place % columns == 0)
        frame, values = panel.frame, np.clip(panel.values, axis.low, None)
        placed: dict[str, Any] = {"extent": frame.box.T.ravel(), "interpolation": "nearest", "zorder": 1}
        ax.imshow(frame.raster(0.0), colors.ListedColormap([_NO_VALUE]), **placed)
        if panel.positions is None:
            marks: Any = ax.imshow(frame.raster(values), palette, norm, **placed)
        else:
            order = np.argsort(np.abs(np.nan_to_num(norm(values)) - 0.5))  # the extremes go on top
            size = (panel.dot_size / frame.width * 60 * _WIDTH / maps.columns) ** 2
            x, y = panel.positions[order].T
            marks = ax.scatter(x, y, size, values[order], cmap=palette, norm=norm, zorder=3)
    label = _literal(maps.scale.label + maps.scale.remark)
    shrink = min(4 / figure.get_figwidth(), 0.9)
    figure.colorbar(marks, ax=axes, label=label, location="top", shrink=shrink, aspect=30, pad=0.02)


def _backdrop(ax: Axes, panel: Map, is_bottom: bool, is_left: bool) -> None:
    frame = panel.frame
    if frame.land:
        outline = Path.make_compound_path(*(Path(ring, closed=True) for ring in frame.land))
        ax.add_patch(PathPatch(outline, facecolor=_LAND, linewidth=0, zorder=0))
    ax.add_collection(LineCollection([*frame.land, *frame.coast], color=_COAST, linewidth=0.5, zorder=2))
    lines = [line.points for line in frame.graticule]
    ax.add_collection(LineCollection(lines, color="#8a94a2", linewidth=0.3, zorder=2))
    for number, (axis, is_shown) in enumerate(((ax.xaxis, is_bottom), (ax.yaxis, is_left))):
        if frame.graticule:
            ticks = frame.ticks(number)
            axis.set_ticks([place for place, _ in ticks], [text for _, text in ticks])
        else:
            axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
            axis.set_label_text("km" * is_shown, fontsize="x-small")
    ax.tick_params(labelsize="x-small", length=2, labelbottom=is_bottom, labelleft=is_left)

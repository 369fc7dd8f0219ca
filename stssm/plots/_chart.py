"""Small charts, written directly as SVG."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from stssm.plots._axis import Axis, category_axis, number_axis
from stssm.plots._text import escape, panel_title

# Okabe and Ito's colours, which stay distinct with any common form of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#999999")
_LETTER = 6.4  # mean width in pixels
_MOST_QUANTILES = 300


@dataclass(frozen=True, eq=False)
class Series:
    kind: str  # "line", "dashed", "points", "bars" or "boxes"
    x: np.ndarray
    y: np.ndarray
    label: str
    colour: str | None
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    quartiles: np.ndarray | None = None  # (2, box)


class Chart:
    """One panel. Series with one label share a colour and a legend entry throughout a figure.

    With `categories`, x values are positions in that list, and bars, boxes and points stand side by side.
    `zero` makes the y axis reach 0. `shape` is height over width. Values that are not finite leave gaps.
    """

    def __init__(
        self,
        title: str = "",
        *,
        x_label: str = "",
        y_label: str = "",
        log_x: bool = False,
        log_y: bool = False,
        zero: bool = True,
        x_limits: tuple[float, float] | None = None,
        y_limits: tuple[float, float] | None = None,
        categories: Sequence[str] | None = None,
        shape: float | None = None,
    ) -> None:
        self.title, self.x_label, self.y_label = title, x_label, y_label
        self.log_x, self.log_y, self.zero = log_x, log_y, zero
        self.x_limits, self.y_limits, self.categories, self.shape = x_limits, y_limits, categories, shape
        self.series: list[Series] = []
        self.rules: list[float] = []
        self.has_diagonal = False

    def line(
        self,
        x: Any,
        y: Any,
        label: str = "",
        *,
        low: Any = None,
        high: Any = None,
        colour: str | None = None,
        dashed: bool = False,
    ) -> Self:
        """A line, with a band from `low` to `high`."""
        return self._add("dashed" if dashed else "line", x, y, label, colour, low, high)

    def points(
        self, x: Any, y: Any, label: str = "", *, low: Any = None, high: Any = None, colour: str | None = None
    ) -> Self:
        """Points, with whiskers from `low` to `high`."""
        return self._add("points", x, y, label, colour, low, high)

    def bars(
        self, x: Any, y: Any, label: str = "", *, low: Any = None, high: Any = None, colour: str | None = None
    ) -> Self:
        return self._add("bars", x, y, label, colour, low, high)

    def boxes(self, x: Any, samples: Sequence[Any], label: str = "", *, colour: str | None = None) -> Self:
        """One box of quartiles for each sample, with whiskers to its 5th and 95th percentiles."""
        marks = np.full((5, len(samples)), np.nan)
        for place, sample in enumerate(samples):
            finite = np.asarray(sample, dtype=float)[np.isfinite(sample)]
            if len(finite):
                marks[:, place] = np.percentile(finite, [50, 5, 95, 25, 75])
        return self._add("boxes", x, marks[0], label, colour, marks[1], marks[2], marks[3:])

    def rule(self, y: float) -> Self:
        """A horizontal line for reference."""
        self.rules.append(y)
        return self

    def diagonal(self) -> Self:
        """The line y = x, with both axes given the same limits."""
        self.has_diagonal = True
        return self

    def _add(self, kind: str, x: Any, y: Any, label: str, colour: str | None, *spread: Any) -> Self:
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float).ravel(), np.asarray(y, dtype=float).ravel())
        low, high, *quartiles = (None if part is None else np.asarray(part, dtype=float) for part in spread)
        self.series.append(Series(kind, x, y, str(label), colour, low, high, *quartiles))
        return self

    def y_values(self) -> np.ndarray:
        """What the y axis must hold. A band may not dwarf the line that it surrounds."""
        centres = np.concatenate([np.array(self.rules), *(series.y for series in self.series)])
        largest = np.abs(centres[np.isfinite(centres)]).max(initial=0.0)
        parts = [centres, np.zeros(int(self.zero))]
        for series in self.series:
            for edge in (series.low, series.high):
                if edge is not None and self.log_y:
                    parts.append(np.clip(edge, series.y / 30, series.y * 30))
                elif edge is not None:
                    is_band = series.kind in ("line", "dashed") and (series.y >= 0).all() and largest > 0
                    parts.append(np.minimum(edge, 3 * largest) if is_band else edge)
        return np.concatenate(parts)

    def svg(self, width: int, colours: Mapping[str, str], y_values: np.ndarray | None = None) -> str:
        height = round(width * self.shape) if self.shape else min(round(width * 0.35) + 100, 330)
        x_axis, y_axis = self.axes(width, height, y_values)
        y_title = y_axis.title(self.y_label)
        longest = max((len(text) for _, text in y_axis.ticks), default=0)
        left, top = round(12 + 16 * bool(y_title) + max(longest, 3) * _LETTER), 24 if self.title else 10
        area = _Area(x_axis, y_axis, width - left - 14, height - top - 24 - 16 * bool(self.x_label))
        middle = left + area.width // 2
        return (
            f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(self.title or y_title)}">'
            f"{panel_title(self.title, left, width)}"
            f'<text x="{middle}" y="{height - 6}">{escape(x_axis.title(self.x_label))}</text>'
            f'<text transform="translate(12 {top + area.height // 2})rotate(-90)">{escape(y_title)}</text>'
            f'<g transform="translate({left} {top})">{area.frame()}{self._marks(area, colours)}</g></svg>'
        )

    def dodged(self) -> list[Series]:
        """The series that stand side by side."""
        beside = ("bars", "boxes", "points") if self.categories is not None else ("bars", "boxes")
        return [series for series in self.series if series.kind in beside]

    def axes(self, width: int, height: int, y_values: np.ndarray | None) -> tuple[Axis, Axis]:
        y_values = self.y_values() if y_values is None else y_values
        x_values = np.concatenate([np.zeros(0), *(series.x for series in self.series)])
        if self.has_diagonal:
            x_values = y_values = np.concatenate([x_values, y_values])
        x_values = x_values if self.x_limits is None else np.array(self.x_limits, dtype=float)
        y_values = y_values if self.y_limits is None else np.array(self.y_limits, dtype=float)
        y_axis = number_axis(y_values, min(height // 42, 6), log=self.log_y)
        if self.categories is not None:
            longest = max((len(str(label)) for label in self.categories), default=1)
            return category_axis(self.categories, int((width - 60) / (longest * _LETTER + 4))), y_axis
        has_width = any(series.kind in ("bars", "boxes") for series in self.series)
        pad = 0.7 / max(len(np.unique(x_values)) - 1, 1) if has_width else 0.03
        return number_axis(x_values, min(width // 58, 10), log=self.log_x, pad=pad), y_axis

    def _marks(self, area: "_Area", colours: Mapping[str, str]) -> str:
        guides = "".join(f"M0 {area.y(rule):.1f}H{area.width}" for rule in self.rules)
        guides += f"M0 {area.height}L{area.width} 0" * self.has_diagonal
        parts = [f'<path class="guide" d="{guides}"/>' if guides else ""]
        dodged = self.dodged()
        places = np.unique(np.concatenate([np.zeros(0), *(area.x(series.x) for series in dodged)]))
        slot = min(0.8 * np.diff(places).min(initial=area.width / 2) / max(len(dodged), 1), 44)
        for series in self.series:
            shift = slot * (dodged.index(series) - (len(dodged) - 1) / 2) if series in dodged else 0.0
            colour = escape(series.colour or colours.get(series.label, COLOURS[0]))
            parts.append(f'<g color="{colour}">{area.draw(series, shift, slot * 0.44)}</g>')
        return "".join(parts)


@dataclass(frozen=True)
class _Area:
    """The plotting area, in pixels from its top left corner. Marks beyond it are held at its edge."""

    x_axis: Axis
    y_axis: Axis
    width: int
    height: int

    def x(self, values: Any) -> np.ndarray:
        return np.clip(self.x_axis.share(values), 0, 1) * self.width

    def y(self, values: Any) -> np.ndarray:
        return (1 - np.clip(self.y_axis.share(values), 0, 1)) * self.height

    def frame(self) -> str:
        rows = [(f"{self.y(tick):.0f}", text) for tick, text in self.y_axis.ticks]
        columns = [(f"{self.x(tick):.0f}", text) for tick, text in self.x_axis.ticks]
        grid = "".join(f"M0 {y}H{self.width}" for y, _ in rows)
        ticks = "".join(f"M{x} {self.height}v4" for x, _ in columns)
        return (
            f'<path class="grid" d="{grid}"/><path class="axis" d="M0 0V{self.height}H{self.width}{ticks}"/>'
            + "".join(f'<text class="end" x="-5" y="{y}" dy="4">{escape(text)}</text>' for y, text in rows)
            + "".join(f'<text x="{x}" y="{self.height + 16}">{escape(text)}</text>' for x, text in columns)
        )

    def draw(self, series: Series, shift: float, half: float) -> str:
        x, y = self.x(series.x) + shift, self.y(series.y)
        low, high = (np.nan * y if edge is None else self.y(edge) for edge in (series.low, series.high))
        if series.kind in ("line", "dashed"):
            band = "".join(
                _polyline(np.r_[x[run], x[run][::-1]], np.r_[low[run], high[run][::-1]]) + "Z"
                for run in _runs(x + low + high)
            )
            lines = "".join(_polyline(x[run], y[run]) for run in _runs(x + y))
            return _path("band", band) + _path(series.kind, lines)
        whiskers = _each("M{:.1f} {:.1f}V{:.1f}", x, low, high)
        if series.kind == "points" and len(x) > 150:
            return _path("whisker", whiskers) + _path("cloud", _each("M{:.0f} {:.0f}h0", x, y))
        if series.kind == "points":
            return _path("whisker", whiskers) + _path("points", _each("M{:.1f} {:.1f}h0", x, y))
        box = f"M{{:.1f}} {{:.1f}}h{2 * half:.1f}V{{:.1f}}h{-2 * half:.1f}Z"
        if series.quartiles is None:
            return _path("bars", _each(box, x - half, y, 0 * y + self.y(0.0))) + _path("error", whiskers)
        medians = _each(f"M{{:.1f}} {{:.1f}}h{2 * half:.1f}", x - half, y)
        boxes = _each(box, x - half, *self.y(series.quartiles))
        return _path("whisker", whiskers) + _path("boxes", boxes) + _path("median", medians)


def _path(style: str, outline: str) -> str:
    return f'<path class="{style}" d="{outline}"/>' if outline else ""


def _each(template: str, *columns: np.ndarray) -> str:
    """The template filled in for each row that is finite, leaving out marks that would coincide."""
    rows = np.column_stack(columns)
    return "".join(
        dict.fromkeys(template.format(*row) for row in rows[np.isfinite(rows).all(axis=1)].tolist())
    )


def _runs(values: np.ndarray) -> list[np.ndarray]:
    finite = np.flatnonzero(np.isfinite(values))
    return [run for run in np.split(finite, np.flatnonzero(np.diff(finite) > 1) + 1) if len(run)]


def _polyline(x: np.ndarray, y: np.ndarray) -> str:
    pairs = " ".join(f"{across:.1f} {down:.1f}" for across, down in zip(x.tolist(), y.tolist(), strict=True))
    return f"M{pairs}" + "h0" * (len(x) == 1)


def qq_chart(residuals: Any, title: str = "") -> Chart:
    """Residuals against the quantiles of a standard normal; a long series is thinned in its middle."""
    ordered = np.sort(np.asarray(residuals, dtype=float)[np.isfinite(residuals)])
    expected = special.ndtri((np.arange(len(ordered)) + 0.5) / max(len(ordered), 1))
    shown = np.unique(np.round(expected * _MOST_QUANTILES / 8), return_index=True)[1]
    chart = Chart(title, x_label="Normal quantile", y_label="Residual", shape=0.85)
    return chart.diagonal().points(expected[shown], ordered[shown])

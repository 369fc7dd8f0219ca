"""Maps of values by knot or grid cell. Each is a small indexed image, so its cost ignores the cell count."""

import base64
import math
import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from stssm.plots import _geography
from stssm.plots._axis import Axis, number_axis
from stssm.plots._text import escape, panel_title

_LEVELS = 64
_PIXELS = 256  # along the longer side
# Samples of viridis (Smith and van der Walt), and of ColorBrewer's red-blue (Brewer).
_SEQUENTIAL = ("440154", "472d7b", "3b528b", "2c728e", "21918c", "28ae80", "5ec962", "addc30", "fde725")
_DIVERGING = ("2166ac", "67a9cf", "d1e5f0", "f7f7f7", "fddbc7", "ef8a62", "b2182b")
_NO_VALUE = (226, 229, 233)


def _ramp(anchors: tuple[str, ...], count: int) -> np.ndarray:
    channels = np.array([list(bytes.fromhex(anchor)) for anchor in anchors], dtype=float).T
    places = np.linspace(0, len(anchors) - 1, count)
    return np.column_stack([np.interp(places, range(len(anchors)), part) for part in channels]).astype(
        np.uint8
    )


def ordered_colours(count: int) -> list[str]:
    """Colours for series that have an order, such as years or size classes."""
    return ["#" + colour.tobytes().hex() for colour in _ramp(_SEQUENTIAL[:-1], count)]


class ColourScale:
    """Colours for the range of `values`. A log scale spans at most `decades` below the largest value."""

    def __init__(
        self, values: Any, label: str, *, log: bool = False, diverging: bool = False, decades: float = 4.0
    ) -> None:
        values = np.asarray(values, dtype=float).ravel()
        values = values[np.isfinite(values) & ((values > 0) | (not log))]
        floor = values.max(initial=0.0) / 10**decades if log else -np.inf
        self.remark = "; the darkest includes all below" if (values < floor).any() else ""
        values = np.r_[values, -values] if diverging else np.maximum(values, floor)
        self.label, self.axis = label, number_axis(values, 6, log=log, pad=0.0)
        self.palette = _ramp(_DIVERGING if diverging else _SEQUENTIAL, _LEVELS)

    def levels(self, values: Any) -> np.ndarray:
        """Each value's row of the palette, or the row after the last for a missing value."""
        share = np.clip(self.axis.share(values), 0, 1)
        return np.where(np.isnan(share), _LEVELS, np.round(share * (_LEVELS - 1))).astype(np.uint8)

    def svg(self) -> str:
        axis: Axis = self.axis
        bar = _png(np.arange(_LEVELS, dtype=np.uint8)[None, :], self.palette)
        places = [(f"{60 + 300 * axis.share(tick):.0f}", text) for tick, text in axis.ticks]
        label = axis.title(self.label) + self.remark
        return (
            f'<svg class="scale" viewBox="0 0 420 48"><text x="210" y="11">{escape(label)}</text>'
            f'<image x="60" y="17" width="300" height="11" preserveAspectRatio="none" href="{bar}"/>'
            f'<path class="axis" d="{"".join(f"M{x} 28v4" for x, _ in places)}"/>'
            + "".join(f'<text x="{x}" y="44">{escape(text)}</text>' for x, text in places)
            + "</svg>"
        )


class MapFrame:
    """An area divided among `sites` (site, 2), in km: each point belongs to its nearest site.

    The area ends `reach` km from the sites (by default a little under their usual spacing), and wherever
    one of the points `outside` is nearer than any site. With a `projection` between km and degrees, the map
    has a graticule, and land if the `maps` extra is installed. `coast` is any other lines to draw as shore.
    """

    def __init__(
        self, sites: Any, *, reach: Any = None, outside: Any = None, projection: Any = None, coast: Any = None
    ) -> None:
        from scipy.spatial import cKDTree

        sites = np.asarray(sites, dtype=float)
        tree = cKDTree(sites if outside is None else np.vstack([sites, outside]))
        if reach is None:
            reach = 0.8 * np.median(tree.query(sites, k=3)[0][:, 2]) if len(sites) > 2 else 1.0
        reach = np.broadcast_to(np.asarray(reach, dtype=float), len(sites))
        low, high = (sites - reach[:, None]).min(axis=0), (sites + reach[:, None]).max(axis=0)
        margin = 0.0 if projection is None else 0.08 * (high - low).max()
        low, high = low - margin, high + margin
        self._km = float((high - low).max()) / _PIXELS
        self._corner = np.array([low[0], high[1]])
        self.width, self.height = (max(math.ceil(side / self._km), 1) for side in high - low)
        across, down = np.meshgrid(np.arange(self.width) + 0.5, np.arange(self.height) + 0.5)
        centres = self._corner + self._km * np.column_stack([across.ravel(), -down.ravel()])
        distance, site = tree.query(centres, distance_upper_bound=reach.max() * 1.001)
        site = np.minimum(site, len(sites))
        self._site = np.where(distance <= np.r_[reach, 0.0][site], site, len(sites)).reshape(across.shape)
        self._count = len(sites)
        size = self._km * np.array([self.width, self.height])
        self.box = np.array([[low[0], high[1] - size[1]], [low[0] + size[0], high[1]]])
        self.land = [] if projection is None else _geography.land(projection, self.box, self._km / 3)
        self.graticule = [] if projection is None else _geography.graticule(projection, self.box)
        self.coast = [] if coast is None or self.land else list(np.clip(coast, *self.box))

    def ticks(self, axis: int) -> list[tuple[float, str]]:
        """Where the meridians meet the lower edge, or the parallels the left one, in km."""
        return [
            (float(line.points[0, axis]), line.label)
            for line in self.graticule
            if line.axis == axis and line.points[0, 1 - axis] < self.box[0, 1 - axis] + self._km
        ]

    def raster(self, values: Any) -> np.ndarray:
        """The value of each pixel from the top left, with NaN outside the area."""
        return np.append(np.broadcast_to(values, self._count), np.nan)[self._site]

    def definitions(self) -> str:
        """What lies under and over all maps in this frame, for a page to hold once."""

        def path(lines: Any) -> str:
            return "".join("M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in self.pixels(line)) for line in lines)

        edge = f"M0 0H{self.width}V{self.height}H0Z" if self.graticule else ""
        return (
            f'<path id="under-{self.name}" class="land" d="{path(self.land)}"/><g id="over-{self.name}">'
            f'<path class="graticule" d="{path(line.points for line in self.graticule)}"/>'
            f'<path class="coast" d="{path([*self.land, *self.coast])}{edge}"/></g>'
        )

    @property
    def name(self) -> str:
        return f"{zlib.crc32(self.box.tobytes() + bytes([bool(self.graticule), bool(self.coast)])):08x}"

    def cells(self, values: Any, title: str = "") -> "Map":
        """A map with one value for each site."""
        return Map(self, title, np.asarray(values, dtype=float), None)

    def dots(self, positions: Any, values: Any, title: str = "") -> "Map":
        """A map with a coloured dot at each position."""
        return Map(self, title, np.asarray(values, dtype=float), np.asarray(positions, dtype=float))

    def image(self, levels: np.ndarray | int, palette: np.ndarray) -> str:
        by_site = np.append(np.broadcast_to(levels, self._count), _LEVELS + 1).astype(np.uint8)
        source = _png(by_site[self._site], palette)
        return f'<image width="{self.width}" height="{self.height}" href="{source}"/>'

    def pixels(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self._corner) / self._km * np.array([1, -1])

    def ruler(self, zoom: float) -> tuple[float, str]:
        """The length on the page, and the label, of a round distance."""
        most = self.width * self._km / 3
        unit = 10.0 ** math.floor(math.log10(most))
        distance = max(unit * multiple for multiple in (1, 2, 5) if unit * multiple <= most * 1.001)
        return distance / self._km * zoom, f"{distance:g} km"


@dataclass(frozen=True, eq=False)
class Map:
    frame: MapFrame
    title: str
    values: np.ndarray
    positions: np.ndarray | None

    @property
    def dot_size(self) -> float:
        """In the frame's pixels."""
        return float(np.clip(0.5 * _PIXELS / math.sqrt(max(len(self.values), 1)), 4, 12))

    def svg(self, width: int, scale: ColourScale, with_ruler: bool) -> str:
        frame, levels = self.frame, scale.levels(self.values)
        zoom = min((width - 8) / frame.width, 1.4 * width / frame.height)
        height = round(frame.height * zoom) + 36
        image = frame.image(levels if self.positions is None else _LEVELS, scale.palette)
        content = f'<use href="#under-{frame.name}"/>{image}<use href="#over-{frame.name}"/>'
        if self.positions is not None:
            content += self._dots(self.positions, levels, scale)
        ruler = ""
        if with_ruler and frame.graticule:
            ruler = self._degrees(zoom, height)
        elif with_ruler:
            length, text = frame.ruler(zoom)
            ruler = (
                f'<path class="axis" d="M5 {height - 10}v4h{length:.0f}v-4"/>'
                f'<text class="start" x="{length + 10:.0f}" y="{height - 3}">{text}</text>'
            )
        return (
            f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(self.title)}">'
            f"{panel_title(self.title, 4, width)}"
            f'<g transform="translate(4 20)scale({zoom:.3f})">{content}</g>{ruler}</svg>'
        )

    def _degrees(self, zoom: float, height: int) -> str:
        frame, labels = self.frame, []
        for axis, template in enumerate(
            ('x="{x:.0f}" y="{bottom}"', 'x="6" y="{y:.0f}" style="text-anchor:start"')
        ):
            for place, text in frame.ticks(axis):
                x, y = frame.pixels(np.full(2, place)) * zoom + (4, 18)
                if (15 < x < frame.width * zoom - 7, y > 29)[axis]:
                    where = template.format(x=x, y=y, bottom=height - 6)
                    labels.append(f'<text class="degrees" {where}>{text}</text>')
        return "".join(labels)

    def _dots(self, positions: np.ndarray, levels: np.ndarray, scale: ColourScale) -> str:
        pixels, parts = self.frame.pixels(positions), []
        coarse = np.where(levels < _LEVELS, levels // 4 * 4 + 2, _LEVELS)
        # The extremes go on top.
        for level in sorted(set(coarse.tolist()) - {_LEVELS}, key=lambda level: abs(level - _LEVELS / 2)):
            dots = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in pixels[coarse == level].tolist())
            parts.append(f'<path stroke="#{scale.palette[level].tobytes().hex()}" d="{dots}"/>')
        return f'<g stroke-width="{self.dot_size:.0f}" stroke-linecap="round">{"".join(parts)}</g>'


def _png(levels: np.ndarray, palette: np.ndarray) -> str:
    """A data address for an indexed image. After the palette come a grey and a transparent entry."""

    def chunk(kind: bytes, content: bytes) -> bytes:
        return (
            struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))
        )

    height, width = levels.shape
    rows = np.column_stack([np.zeros(height, dtype=np.uint8), levels])
    image = (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0))
        + chunk(b"PLTE", palette.tobytes() + bytes(_NO_VALUE) + b"\xff\xff\xff")
        + chunk(b"tRNS", b"\xff" * (_LEVELS + 1) + b"\x00")
        + chunk(b"IDAT", zlib.compress(rows.tobytes(), 5))
        + chunk(b"IEND", b"")
    )
    return "data:image/png;base64," + base64.b64encode(image).decode()

"""One figure, described once: a page draws it as SVG, and `Figures` with matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stssm.plots._chart import COLOURS, Chart, Series
from stssm.plots._map import ColourScale, Map, ordered_colours


@dataclass(frozen=True, eq=False)
class Charts:
    """Charts side by side, under one legend."""

    panels: Sequence[Chart]
    caption: str
    columns: int
    same_y: bool

    @property
    def legend(self) -> dict[str, Series]:
        return {series.label: series for chart in self.panels for series in chart.series if series.label}

    @property
    def colours(self) -> dict[str, str]:
        """By label, for the series that have none of their own."""
        free = [label for label, series in self.legend.items() if series.colour is None]
        palette = COLOURS if len(free) <= len(COLOURS) else ordered_colours(len(free))
        return dict(zip(free, palette, strict=False))

    @property
    def y_values(self) -> np.ndarray | None:
        return np.concatenate([chart.y_values() for chart in self.panels]) if self.same_y else None


@dataclass(frozen=True, eq=False)
class Maps:
    """Maps side by side, under one colour bar."""

    panels: Sequence[Map]
    caption: str
    columns: int
    scale: ColourScale

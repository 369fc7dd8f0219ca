"""One HTML file with no scripts and no outside resources."""

import itertools
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from stssm._base.files import write_text
from stssm.plots._chart import Chart
from stssm.plots._map import ColourScale, Map, MapFrame
from stssm.plots._panels import Charts, Maps
from stssm.plots._text import escape, readable

Status = Literal["good", "warning", "bad"]
_WIDTH = 1020
_SIGNS = {"good": "✓", "warning": "!", "bad": "✗"}
_SWATCHES = {
    "line": '<path class="line" d="M1 6H21"/>',
    "dashed": '<path class="dashed" d="M1 6H21"/>',
    "points": '<path class="points" d="M11 6h0"/>',
    "bars": '<path class="bars" d="M5 1h12v10H5Z"/>',
    "boxes": '<path class="boxes" d="M5 1h12v10H5Z"/>',
}


class Page:
    """Content appears in the order added. Whatever is passed in is text, never markup."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._sections: list[str] = []
        self._opening: list[str] = []
        self._body: list[str] = []
        self._topic = ""
        self._frames: dict[str, MapFrame] = {}
        self.figures: dict[str, Charts | Maps] = {}

    def _add(self, markup: str) -> None:
        (self._body if self._sections else self._opening).append(markup)

    def section(self, title: str, text: str = "") -> None:
        self._sections.append(title)
        self._topic = title
        self._add(f'<h2 id="section-{len(self._sections)}">{escape(title)}</h2>')
        if text:
            self.paragraph(text)

    def heading(self, title: str) -> None:
        self._topic = title
        self._add(f"<h3>{escape(title)}</h3>")

    def paragraph(self, text: str) -> None:
        self._add(f"<p>{escape(text)}</p>")

    def bullets(self, items: Iterable[str]) -> None:
        self._add(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>")

    def banner(self, status: Status, headline: str, text: str = "") -> None:
        self._add(f'<p class="banner {status}"><b>{_SIGNS[status]} {escape(headline)}</b> {escape(text)}</p>')

    def facts(self, facts: Mapping[str, Any]) -> None:
        """A row of labelled key figures."""
        items = (f"<div><dt>{escape(key)}</dt><dd>{escape(readable(facts[key]))}</dd></div>" for key in facts)
        self._add(f'<dl class="facts">{"".join(items)}</dl>')

    def table(
        self,
        columns: Mapping[str, Any],
        caption: str = "",
        *,
        digits: int = 3,
        folded: bool = False,
        status: Sequence[Status] | None = None,
        numeric: Sequence[str] = (),
    ) -> None:
        """Named columns of one length, or a pandas table. `folded` hides it behind its caption.

        `numeric` names the columns of text that are to be aligned as numbers.
        """
        head, cells = [], []
        for name in columns:
            values = list(columns[name])
            is_number = name in numeric or all(isinstance(value, numbers.Real | None) for value in values)
            style = ' class="number"' if is_number else ""
            head.append(f"<th{style}>{escape(name)}</th>")
            cells.append([f"<td{style}>{escape(readable(value, digits))}</td>" for value in values])
        if status is not None:
            head.insert(0, "<th></th>")
            cells.insert(
                0, [f'<td class="sign {each}" title="{each}">{_SIGNS[each]}</td>' for each in status]
            )
        rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=True))
        table = f'<div class="table"><table><thead><tr>{"".join(head)}</tr></thead>{rows}</table></div>'
        if folded:
            self._add(f"<details><summary>{escape(caption or 'Table')}</summary>{table}</details>")
        else:
            self._add(f"<figure>{table}{_caption(caption)}</figure>")

    def _keep(self, name: str, figure: Charts | Maps) -> None:
        stem = re.sub(r"\W+", "_", (name or self._topic).lower()).strip("_") or "figure"
        names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        self.figures[next(each for each in names if each not in self.figures)] = figure

    def figure(
        self,
        charts: Sequence[Chart],
        caption: str = "",
        *,
        columns: int | None = None,
        same_y: bool = False,
        name: str = "",
    ) -> None:
        """Charts side by side, under one legend. Their `name` in `figures` is by default the last heading."""
        if not charts:
            return
        columns = columns or (2 if len(charts) in (1, 2, 4) else 3)
        self._keep(name, figure := Charts(charts, caption, columns, same_y))
        colours, y_values = figure.colours, figure.y_values
        legend = "".join(
            f'<span><svg viewBox="0 0 22 12" color="{escape(series.colour or colours[label])}">'
            f"{_SWATCHES[series.kind]}</svg>{escape(label)}</span>"
            for label, series in figure.legend.items()
        )
        panels = "".join(chart.svg(_WIDTH // columns, colours, y_values) for chart in charts)
        self._panels(f'<div class="legend">{legend}</div>' if legend else "", panels, columns, caption)

    def maps(
        self,
        maps: Sequence[Map],
        scale: ColourScale,
        caption: str = "",
        *,
        columns: int | None = None,
        name: str = "",
    ) -> None:
        """Maps side by side, under one colour bar."""
        if not maps:
            return
        columns = columns or (min(max(len(maps), 3), 6) if len(maps) <= 6 else 4 if len(maps) <= 8 else 6)
        self._keep(name, Maps(maps, caption, columns, scale))
        self._frames |= {each.frame.name: each.frame for each in maps}
        panels = "".join(each.svg(_WIDTH // columns, scale, place == 0) for place, each in enumerate(maps))
        self._panels(scale.svg(), panels, columns, caption)

    def _panels(self, key: str, panels: str, columns: int, caption: str) -> None:
        grid = f'<div class="panels" style="--columns:{columns}">{panels}</div>'
        self._add(f"<figure>{key}{grid}{_caption(caption)}</figure>")

    def html(self) -> str:
        style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
        links = "".join(
            f'<a href="#section-{number}">{escape(title)}</a>'
            for number, title in enumerate(self._sections, 1)
        )
        frames = "".join(frame.definitions() for frame in self._frames.values())
        return "\n".join(
            [
                '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{escape(self._title)}</title><style>{style}</style></head><body><main>",
                f'<h1>{escape(self._title)}</h1><p class="subtitle">{escape(self._subtitle)}</p>',
                *self._opening,
                f"<nav>{links}</nav>" if len(self._sections) > 2 else "",
                *self._body,
                f'<svg class="definitions"><defs>{frames}</defs></svg>' if frames else "",
                "</main></body></html>\n",
            ]
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        write_text(path, self.html())


def _caption(text: str) -> str:
    return f"<figcaption>{escape(text)}</figcaption>" if text else ""

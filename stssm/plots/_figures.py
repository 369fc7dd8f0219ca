"""A report's figures by name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm._base.errors import InputError
from stssm.plots._panels import Charts, Maps

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _UnknownFigure(InputError, KeyError):
    __str__ = InputError.__str__


class Figures(Mapping[str, "Figure"]):
    """Matplotlib figures by name, each drawn when it is first asked for. `captions` has their captions."""

    def __init__(self, described: Mapping[str, Charts | Maps]) -> None:
        self._described, self._drawn = dict(described), dict[str, "Figure"]()
        self.captions = {name: figure.caption for name, figure in described.items()}

    def __getitem__(self, name: str) -> Figure:
        if name not in self._described:
            raise _UnknownFigure(f"There is no figure {name!r}. Choose from: {', '.join(self)}.")
        if name not in self._drawn:
            from stssm.plots._matplotlib import draw

            with np.errstate(all="ignore"):
                self._drawn[name] = draw(self._described[name])
        return self._drawn[name]

    def __contains__(self, name: Any) -> bool:
        return name in self._described

    def __iter__(self) -> Iterator[str]:
        return iter(self._described)

    def __len__(self) -> int:
        return len(self._described)

    def __repr__(self) -> str:
        return f"Figures({', '.join(self)})"

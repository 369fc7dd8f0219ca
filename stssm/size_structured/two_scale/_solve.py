"""Fitting the model, and rebuilding a fit from its estimates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stssm.laplace.extend import Joint, Layout, Optimum, Point, evaluate, numerics, optimise
from stssm.size_structured.inputs import Stock
from stssm.size_structured.two_scale._model import build


def _starting_vector(layout: Layout, earlier: Mapping[str, Any]) -> np.ndarray:
    """Years that the earlier fit lacks go on from its last one, by the changes that the data suggest."""
    x = layout.start.copy()
    for name, index in layout.index.items():
        value, default = np.asarray(earlier.get(name, np.nan), dtype=float), layout.start[index]
        if value.ndim == index.ndim > 0 and value.shape[1:] == index.shape[1:] and len(value):
            kept = min(len(value), len(index))
            value = np.concatenate([value[:kept], default[kept:] + (value - default[kept - 1])[kept - 1]])
        if value.shape == index.shape:
            usable = (index < layout.free.stop) & np.isfinite(value)
            x[index[usable]] = value[usable]
    return x


def solve(
    stock: Stock, *, start: Mapping[str, Any] | None = None, max_steps: int = 200, **options: Any
) -> Optimum:
    """`start` holds an earlier fit's estimates, of more years or fewer. `options` are those of `optimise`."""
    model = build(stock).blueprint
    layout = model.layout()
    return optimise(
        Joint(model.all_terms(), layout),
        start=_starting_vector(layout, start or {}),
        units=model.units(layout),
        max_steps=max_steps,
        **options,
    )


def restore(stock: Stock, estimates: Mapping[str, Any]) -> Point:
    model = build(stock).blueprint
    layout = model.layout()
    with numerics():
        return evaluate(Joint(model.all_terms(), layout), _starting_vector(layout, estimates))

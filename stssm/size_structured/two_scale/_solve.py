"""Fitting the model, and rebuilding a fit from its estimates."""

from collections.abc import Mapping
from typing import Any

from stssm.laplace.extend import Joint, Optimum, Point, evaluate, numerics, optimise
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import starting_vector
from stssm.size_structured.two_scale._model import build


def solve(
    stock: Stock, *, start: Mapping[str, Any] | None = None, max_steps: int = 200, **options: Any
) -> Optimum:
    """`start` holds an earlier fit's estimates, of more years or fewer. `options` are those of `optimise`."""
    model = build(stock).blueprint
    layout = model.layout()
    return optimise(
        Joint(model.all_terms(), layout),
        start=starting_vector(layout, start or {}),
        units=model.units(layout),
        max_steps=max_steps,
        **options,
    )


def restore(stock: Stock, estimates: Mapping[str, Any]) -> Point:
    model = build(stock).blueprint
    layout = model.layout()
    with numerics():
        return evaluate(Joint(model.all_terms(), layout), starting_vector(layout, estimates))

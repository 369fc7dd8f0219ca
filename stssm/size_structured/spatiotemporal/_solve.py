"""Fitting the model, and rebuilding a fit from its estimates."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stssm._base.machine import thread_count
from stssm.assessment import Blueprint
from stssm.laplace import Result
from stssm.laplace.extend import Checkpoint, Joint, Layout, Point, Progress, evaluate, numerics, optimise
from stssm.size_structured.inputs import Stock
from stssm.size_structured.spatiotemporal._anchors import (
    MOST_ANCHORS,
    NO_ANCHORS,
    FoldAhead,
    describe_anchors,
    stop_before_fold,
    with_one_more,
)
from stssm.size_structured.spatiotemporal._maturity import MATURE_SHARE, SHARE_TOLERANCE, track_maturity
from stssm.size_structured.spatiotemporal._model import build
from stssm.size_structured.spatiotemporal._solution import Solution, vertex_outputs


def _compile_outputs_ahead(stock: Stock, model: Blueprint, joint: Joint) -> None:
    """While the fit runs, but only after what the fit itself is waiting for."""
    pool = ThreadPoolExecutor(1)
    for term in joint.terms:
        for kernel in getattr(term, "kernels", ()):
            pool.submit(kernel.prepare)
    pool.submit(vertex_outputs, track_maturity(stock)[0], model, joint.layout, joint.layout.start)
    pool.shutdown(wait=False)


def _starting_vector(layout: Layout, values: Mapping[str, Any]) -> np.ndarray:
    """`values` where they fit, cut to fewer years if need be. Given values stay as the model has them."""
    x = layout.start.copy()
    for name, index in layout.index.items():
        value = np.asarray(values.get(name, np.nan), dtype=float)
        if value.ndim == index.ndim > 0:
            value = value[: len(index)]
        if value.shape == index.shape:
            usable = ((index < layout.free.stop) | (name == MATURE_SHARE)) & np.isfinite(value)
            x[index[usable]] = value[usable]
    return x


def _with_implied_shares(stock: Stock, model: Blueprint, point: Point) -> np.ndarray | None:
    """x with the mature shares that its densities imply, or None if it has them already."""
    x, places = point.x.copy(), point.layout.index[MATURE_SHARE]
    x[places] = Solution(stock, model, point, None).implied_mature_share
    return x if np.abs(x - point.x)[places[:, stock.sites]].max() > SHARE_TOLERANCE else None


def solve(
    stock: Stock,
    *,
    standard_errors: str = "probed",
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    start: Mapping[str, Any] | None = None,
    missing_curvature: np.ndarray | float = 0.0,
    max_steps: int = 200,
    backend: str = "auto",
) -> Solution:
    """Fit the model. `start` holds any of an earlier fit's estimates."""
    model = build(stock)
    joint = Joint(model.all_terms(), model.layout(), backend)
    if thread_count() > 1:
        _compile_outputs_ahead(stock, model, joint)
    store = Checkpoint(checkpoint, joint)
    while True:
        if len(anchors := store.state.get("anchors", NO_ANCHORS)):
            model = build(stock, anchors)
            joint = Joint(model.all_terms(), model.layout(), backend)
        layout = joint.layout
        update_shares = partial(_with_implied_shares, stock, model)
        try:
            optimum = optimise(
                joint,
                start=_starting_vector(layout, start or {}),
                units=model.units(layout),
                standard_errors=standard_errors,
                curvature_offset=missing_curvature,
                update_constants=update_shares if MATURE_SHARE in layout.index else None,
                on_setback=stop_before_fold if stock.penalties and len(anchors) < MOST_ANCHORS else None,
                max_steps=max_steps,
                progress=progress,
                checkpoint=store,
            )
            break
        except FoldAhead as fold:
            store.state = {
                "anchors": with_one_more(anchors, fold.point),
                "steps": store.state.get("steps", 0),
            }
            start = layout.unpack(fold.point.x)
        if progress is not None:
            progress("a density has two modes; going on with a weak prior on it")
    optimum = replace(optimum, message=optimum.message + describe_anchors(anchors, stock, model))
    return Solution(stock, model, optimum.point, Result(optimum))


def restore(stock: Stock, estimates: Mapping[str, Any]) -> Solution:
    """The solution at an earlier fit's estimates, at the cost of one factorisation."""
    model = build(stock, np.asarray(estimates.get("anchors", NO_ANCHORS)))
    layout = model.layout()
    with numerics():
        point = evaluate(Joint(model.all_terms(), layout), _starting_vector(layout, estimates))
    return Solution(stock, model, point, None)

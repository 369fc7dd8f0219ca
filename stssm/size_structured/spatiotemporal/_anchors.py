"""Weak priors on the few densities that have two modes.

A huge tow between two knots can be explained by either. Where both explanations are equally good the
inner Hessian turns singular, and the Laplace approximation has no optimum. Holding one of the densities
loosely to its current value leaves a single mode.
"""

from typing import Any

import numpy as np

from stssm.assessment import Blueprint, Prior
from stssm.laplace import Local, Take
from stssm.laplace.extend import Point, is_near_fold, skewness
from stssm.size_structured.inputs import Stock

MOST_ANCHORS = 20
NO_ANCHORS = np.zeros((0, 3))
"""A row holds a flat index into log_n, the prior's centre and its precision."""


class FoldAhead(Exception):
    """Ends a search that is being drawn to where a density's two modes merge."""

    def __init__(self, point: Point) -> None:
        self.point = point


def stop_before_fold(point: Point) -> None:
    if is_near_fold(point):
        raise FoldAhead(point)


def _penalty(values: dict[str, Any], data: dict[str, Any]) -> Any:
    return data["precision"] * (values["log_n"] - data["centre"]) ** 2 / 2


def add_anchors(model: Blueprint, anchors: np.ndarray) -> None:
    """Add the priors to a model. Their table is a constant parameter, and so is saved with the fit."""
    if len(anchors):
        model.add_fixed("anchors", anchors, Prior(), held=True)
        inputs = {"log_n": Take("log_n", anchors[:, 0].astype(int))}
        data = {"centre": anchors[:, 1], "precision": anchors[:, 2]}
        model.terms.append(Local(_penalty, inputs, data, name="anchors"))


def with_one_more(anchors: np.ndarray, point: Point) -> np.ndarray:
    """Anchor the most skewed density, more firmly each time that it comes up."""
    positions = point.layout.index["log_n"].ravel()
    random = np.flatnonzero(positions < point.layout.n_random)
    index = random[skewness(point)[positions[random]].argmax()]
    return np.vstack([anchors, [index, point.x[positions[index]], 2.0 ** np.sum(anchors[:, 0] == index)]])


def describe_anchors(anchors: np.ndarray, stock: Stock, model: Blueprint) -> str:
    if not len(anchors):
        return ""
    cells = np.unique(anchors[:, 0].astype(int))
    years = stock.years[np.unique(cells // model.start["log_n"][0].size)]
    return (
        f" Weak priors hold {len(cells)} of the knots' densities, in {', '.join(map(str, years))}, because "
        "the data allow two explanations there."
    )

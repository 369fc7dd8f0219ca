"""Local selectivity: each fishing unit's lasting departure from the logistic curve.

Where fishing is uneven within a unit, its large animals are those that lived where fishing is light, so
fewer of them are caught than the curve says. One curve for all would take them for missing, and as the
misfit is the same every year, the error would not shrink with the standard errors.
"""

import numpy as np

from stssm.assessment import OFF_ZERO, Blueprint
from stssm.laplace import Gaussian, Take
from stssm.laplace.extend import given_mean
from stssm.size_structured.inputs import TOTAL_WEIGHT, CatchData, LifeHistory, Stock
from stssm.size_structured.shared import iid

LOCAL = "local_selectivity"


def size_basis(life: LifeHistory, catch: CatchData) -> np.ndarray:
    """(state, up to 2): a line and a parabola over the fished sizes. Both are 0 at the largest."""
    size = life.midpoints[life.size]
    fished = np.unique(size[catch.vulnerable])
    scaled = np.interp(size, fished[[0, -1]], [-1.0, 1.0])
    return np.polynomial.legendre.legvander(scaled, min(len(fished) - 1, 2))[:, 1:] - 1


def _is_wanted(stock: Stock, catch: CatchData) -> bool:
    """Unless the user says, where the data can tell its sd and a prior keeps that off 0."""
    if catch.local_selectivity is not None:
        return catch.local_selectivity
    sized = catch.region_vertices[np.unique(catch.region[catch.size != TOTAL_WEIGHT])]
    return stock.penalties and len(np.unique(sized, axis=0)) > 2


def add_local_selectivity(stock: Stock, catch: CatchData, model: Blueprint) -> None:
    """The departures have a common part with the same sd, since on average they are no logistic either."""
    degree = size_basis(stock.life, catch).shape[1]
    if not degree or not _is_wanted(stock, catch):
        return
    index = model.index(model.add_random(LOCAL, np.zeros((catch.is_open.shape[1], degree)))).ravel()
    common = model.add_random(f"shared_{LOCAL}", np.zeros(degree))
    variance = iid(model.add_fixed(f"log_sd_{LOCAL}", np.log(0.1), OFF_ZERO))
    mean = {"mean": Take(common, index % degree)}
    model.terms += [
        Gaussian(Take(LOCAL, index), given_mean, mean, components=variance, name="local selectivity"),
        Gaussian(Take(common, model.index(common)), components=variance, name="shared selectivity"),
    ]

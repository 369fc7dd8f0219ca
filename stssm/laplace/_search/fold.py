"""Recognising a fold: a value of the fixed effects at which the mode being followed ceases to exist.

On the way there H turns singular, so log det H falls without bound and draws the optimiser in.
"""

import numpy as np

from stssm.laplace._search.point import Point

_SKEW_LIMIT = 5.0


def skewness(point: Point) -> np.ndarray:
    """Standard deviations from each random effect's mode to its mean; they diverge at a fold."""
    return np.abs(point.mean_shift[: point.layout.n_random]) / np.sqrt(point.conditional_variance)


def is_near_fold(point: Point) -> bool:
    return bool(skewness(point).max(initial=0.0) > _SKEW_LIMIT)


def describe_fold(point: Point) -> str:
    """A sentence for a fit that has stalled, if a fold is the likely cause."""
    if not is_near_fold(point):
        return ""
    culprit = point.layout.label(int(skewness(point).argmax()))
    return (
        " The Laplace approximation seems to break down here, with a nearly singular inner Hessian around "
        f"{culprit}. Simplify the random effects that the data barely inform."
    )

"""Growth matrices, (class to, class from): columns sum to 1, none shrinks, the top is a plus group."""

import numpy as np
from numpy.typing import ArrayLike

from stssm._base.errors import InputError

_NEGLIGIBLE = 1e-9
_STARTS = ("uniform", "midpoint")
_POINTS_IN_ALL = 2000  # of quadrature; wide classes need many, because growth may be nearly certain


def gamma_growth(
    size_edges: ArrayLike, *, intercept: float, slope: float, scale: float, start: str = "uniform"
) -> np.ndarray:
    """Growth at a molt: the new size is gamma with mean `intercept + slope x size` and this scale.

    Animals start spread evenly over their class, or with `start="midpoint"` all at its middle.
    The part of the distribution below the animal's own class is left out and the rest renormalised.
    """
    from scipy.special import gammaincc

    edges, midpoints = _classes(size_edges)
    _require_finite(intercept=intercept, slope=slope, scale=scale)
    if scale <= 0:
        raise InputError(f"The growth scale is {scale:g}. Give a positive number: it is variance over mean.")
    mean = intercept + slope * midpoints
    too_small = (mean <= np.maximum(edges[:-1], 0)).nonzero()[0]
    if too_small.size:
        first = too_small[0]
        raise InputError(
            f"Growth gives a mean size of {mean[first]:g} after a molt from {midpoints[first]:g}, which is "
            "below the animal's own class. The intercept and slope describe the size after a molt, not the "
            "increment: if yours are for the increment, add 1 to the slope."
        )
    sizes, weights = _starting_sizes(edges, start)
    shape = np.maximum(intercept + slope * sizes, _NEGLIGIBLE) / scale
    above = gammaincc(shape[None], np.maximum(edges[:-1, None, None], 0) / scale)
    not_shrunk = np.einsum("iip->ip", above)[None]
    return _matrix(np.divide(above, not_shrunk, out=np.zeros_like(above), where=not_shrunk > 0) @ weights)


def von_bertalanffy_growth(
    size_edges: ArrayLike,
    *,
    linf: float,
    k: float,
    linf_sd: float,
    k_sd: float,
    correlation: float = 0.0,
    start: str = "uniform",
) -> np.ndarray:
    """A year's growth when L-infinity and K vary between animals (Chen et al. 2003).

    With d = linf - size and q = exp(-k), the increment is normal with mean d (1 - q) and variance
    (linf_sd (1 - q))^2 + (k_sd d q)^2 + 2 correlation linf_sd k_sd (1 - q) d q.
    Animals start spread evenly over their class, or with `start="midpoint"` all at its middle.
    An animal that would shrink stays in its class.
    """
    from scipy.special import ndtr

    edges, midpoints = _classes(size_edges)
    _require_finite(linf=linf, k=k, linf_sd=linf_sd, k_sd=k_sd, correlation=correlation)
    if k <= 0 or min(linf_sd, k_sd) < 0 or max(linf_sd, k_sd) == 0 or abs(correlation) > 1:
        raise InputError(
            f"Von Bertalanffy growth has k = {k:g}, linf_sd = {linf_sd:g}, k_sd = {k_sd:g} and correlation "
            f"= {correlation:g}. Give a positive k, sds that are not negative and not both 0, and a "
            "correlation between -1 and 1."
        )
    if linf <= midpoints[0]:
        raise InputError(
            f"linf is {linf:g}, but the smallest class is centred on {midpoints[0]:g}, so nothing would "
            "grow. Give linf in the unit of the size edges."
        )
    sizes, weights = _starting_sizes(edges, start)
    d, q = linf - sizes, np.exp(-k)
    from_linf, from_k = linf_sd * (1 - q), k_sd * d * q
    variance = from_linf**2 + from_k**2 + 2 * correlation * from_linf * from_k
    sd = np.sqrt(np.maximum(variance, 1e-24))
    return _matrix(ndtr(((sizes + d * (1 - q))[None] - edges[:-1, None, None]) / sd[None]) @ weights)


def _starting_sizes(edges: np.ndarray, start: str) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points in each class, (class, point), and their weights. One point is the midpoint."""
    from scipy.special import roots_legendre

    if start not in _STARTS:
        raise InputError(f"The start of growth is {start!r}. It must be 'uniform' or 'midpoint'.")
    nodes, weights = roots_legendre(1 if start == "midpoint" else max(_POINTS_IN_ALL // len(edges), 8))
    return (edges[1:] + edges[:-1])[:, None] / 2 + np.outer(np.diff(edges), nodes) / 2, weights / 2


def _matrix(above: np.ndarray) -> np.ndarray:
    """Class probabilities from the chance of ending above each class's lower edge, (to, from)."""
    np.fill_diagonal(above, 1.0)
    chance = np.tril(-np.diff(above, axis=0, append=0.0))
    chance[chance < _NEGLIGIBLE * chance.sum(axis=0, keepdims=True)] = 0.0
    return chance / chance.sum(axis=0, keepdims=True)


def _classes(size_edges: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    edges = np.asarray(size_edges, dtype=float)
    if edges.ndim != 1 or edges.size < 2 or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise InputError(
            f"The size edges are {edges.tolist()}. Give two or more finite numbers in increasing order."
        )
    return edges, (edges[1:] + edges[:-1]) / 2


def _require_finite(**values: float) -> None:
    for name, value in values.items():
        if not np.isfinite(value):
            raise InputError(f"The growth parameter {name} is {value}. Give a finite number.")

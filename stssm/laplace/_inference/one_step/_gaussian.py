"""Exact residuals where observations and random effects are jointly normal.

Given the observations before a block, the rest have the precision that is left when their rows are struck
out. The Cholesky factor of the block's covariance then turns its errors into innovations.
"""

from typing import Any

import numpy as np
from scipy import linalg

from stssm._base.errors import FitError
from stssm.laplace._cholesky import NotPositiveDefinite, analyse
from stssm.laplace._inference.one_step._observed import Observed
from stssm.laplace._plain import Plain

_BLOCK = 256
# Variances, in units of an observation's own: one that would swamp its block, and one as good as infinite.
_VAGUE, _DIFFUSE = 1e6, 1e9


def _factor(analysis: Any, entries: np.ndarray, struck: np.ndarray, curvature: np.ndarray) -> Any:
    """With a flat prior, observations to come have no distribution. A faint pull gives them a wide one."""
    for pull in (0.0, 1e-14, 1e-13, 1e-12):
        try:
            return analysis.factor([entries], struck + pull * curvature)
        except NotPositiveDefinite:
            continue
    raise FitError("The random effects have no distribution without the observations. Give them a prior.")


def gaussian_residuals(observed: Observed) -> np.ndarray:
    layout, point = observed.layout, observed.point
    first, size = point.layout.n_random, layout.n_random
    own = Plain(observed.function, observed.data).bind(layout)
    terms = [own, *observed.others]
    parts = [own.expand(layout.start), *(term.expand(point.x) for term in observed.others)]
    rows, columns = (np.concatenate([getattr(term, side) for term in terms]) for side in ("rows", "columns"))
    entries = np.concatenate([part.entries() for part in parts])
    gradient = parts[0].gradient[:size].copy()
    gradient[:first] += sum(part.gradient[:first] for part in parts[1:])
    is_diagonal = (rows == columns) & (rows >= first)
    curvature = 2 * np.bincount(rows[is_diagonal], entries[is_diagonal], size)
    analysis = analyse(size, rows, columns)

    struck = (np.arange(size) >= first) & (curvature == 0)  # observations that the likelihood masks
    waiting, residuals = np.flatnonzero(curvature), np.full(size, np.nan)
    while len(waiting):
        factor = _factor(analysis, entries * ~(struck[rows] | struck[columns]), struck, curvature)
        block = waiting[:_BLOCK]
        white = factor.whiten(np.arange(size)[:, None] == block)
        covariance = white.T @ white
        width = np.diag(covariance) * curvature[block]
        count = max(int(np.argmax(np.append(width, np.inf) > _VAGUE)), 1)
        block, waiting = block[:count], waiting[count:]
        if width[0] < _DIFFUSE:
            errors = factor.solve(gradient * ~struck)[block]
            root = linalg.cholesky(covariance[:count, :count], lower=True)
            residuals[block] = linalg.solve_triangular(root, errors, lower=True)
        struck[block] = True
    return residuals[first:]

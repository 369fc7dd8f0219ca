"""A check of the Laplace approximation by importance sampling from its own normal distribution."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stssm._base.threads import numerics
from stssm.laplace._search.point import Point

_PAIRS_AT_ONCE = 32


@dataclass(frozen=True)
class ImportanceCheck:
    """The negative log marginal likelihood at the estimates, by Monte Carlo."""

    objective: float
    se: float
    """Its Monte Carlo error."""
    difference: float
    """`objective` less that of the Laplace approximation: 0 where that is exact."""
    effective_draws: float
    """Under about 50, a few draws decide the result, and neither it nor `se` can be trusted."""


def importance_sample(point: Point, draws: int, seed: Any) -> ImportanceCheck:
    """Draws come in opposite pairs, which cancels the leading effect of skewness."""
    rng, size, pairs = np.random.default_rng(seed), point.layout.n_random, max(draws // 2, 2)
    log_weights = []
    with numerics():
        for first in range(0, pairs, _PAIRS_AT_ONCE):
            normal = rng.standard_normal((min(_PAIRS_AT_ONCE, pairs - first), size))
            for z, change in zip(normal, point.factor.colour(normal.T).T, strict=True):
                step = np.pad(change, (0, len(point.x) - size))
                values = [point.joint.value_and_gradient(point.x + sign * step)[0] for sign in (1, -1)]
                log_weights.append(point.expansion.value + z @ z / 2 - np.array(values))
    logs = np.where(np.isnan(log_weights), -np.inf, log_weights)
    weights = np.exp(logs - logs.max())
    difference = -float(logs.max() + np.log(weights.mean()))
    se = float(weights.mean(axis=1).std(ddof=1) / weights.mean() / np.sqrt(pairs))
    effective = float(weights.sum() ** 2 / np.square(weights).sum())
    return ImportanceCheck(float(point.value) + difference, se, difference, effective)

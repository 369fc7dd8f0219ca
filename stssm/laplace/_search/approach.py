"""A cheap way to the neighbourhood of a `DenseTerm`'s optimum, from which `optimise` finishes.

Its information costs some thirty gradients and its Hessian a hundred, so neither is worth computing at
every step. These are Levenberg-Marquardt steps on an information that BFGS keeps up to date in between.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import lapack

from stssm._base.progress import working_on
from stssm.laplace._search.inner import rounding_noise
from stssm.laplace._search.joint import Joint
from stssm.laplace._search.search import GRADIENT_TOLERANCE
from stssm.laplace._search.trust import bfgs_update

_REFRESH_AT = (0, 3, 12, 52, 112, 192, 292, 392, 492)  # steps before which the information is evaluated
_LONGEST_STEP = 2.0  # on the log or logit scale
_DONE = 1e-9


def approach(joint: Joint, lower: np.ndarray, upper: np.ndarray, max_steps: int) -> np.ndarray:
    """An x near the optimum of a joint that has one `DenseTerm` and no random effects."""
    x, count, damping = joint.layout.start.copy(), len(lower), 3.0
    x[:count] = np.clip(x[:count], lower, upper)
    for first, last in pairwise([*(step for step in _REFRESH_AT if step < max_steps), max_steps]):
        expansion: Any = joint.terms[0].expand(x)
        value, gradient = expansion.value, expansion.gradient[:count]
        if not np.isfinite(gradient).all():
            break
        matrix = np.array(expansion.gauss_newton, order="F")
        for done in range(first, last):
            working_on(f"finding starting values, step {done}: objective {value:.3f}")
            theta = x[:count]
            free = ~(((theta <= lower) & (gradient > 0)) | ((theta >= upper) & (gradient < 0)))
            target = _damped_step(matrix, gradient, free, damping) + theta
            trial = np.concatenate([np.clip(target, lower, upper), x[count:]])
            step = trial[:count] - theta
            image = matrix @ step
            gain = -step @ (gradient + image / 2)
            if abs(gradient[free]).max(initial=0.0) < GRADIENT_TOLERANCE / 2 and abs(gain) < _DONE:
                return x
            if not (gain > 0 and abs(step).max() <= _LONGEST_STEP):
                damping *= 4
                continue
            trial_value, trial_gradient = joint.value_and_gradient(trial)
            trial_gradient, achieved = trial_gradient[:count], value - trial_value + rounding_noise(value)
            if not np.isfinite([achieved, trial_gradient.sum()]).all():
                damping *= 10
                continue
            damping = max(damping * (3 if achieved < 0 else 1 if achieved < gain / 2 else 1 / 3), 1e-8)
            matrix = bfgs_update(matrix, step, image, trial_gradient - gradient, 0.2)
            if achieved > 0:
                x, value, gradient = trial, trial_value, trial_gradient
    return x


def _damped_step(matrix: np.ndarray, gradient: np.ndarray, free: np.ndarray, damping: float) -> np.ndarray:
    damped = matrix.copy(order="F")
    damped[np.diag_indices_from(damped)] += np.where(free, damping, 1e30)
    _, step, failed = lapack.dposv(damped, -gradient, lower=True, overwrite_a=True)
    return np.full(len(step), np.nan) if failed else step * free

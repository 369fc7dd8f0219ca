"""The outer optimiser's quadratic model: its curvature, and steps within a trust region."""

import contextlib
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import blas

# Squared distance, in standard errors, within which the marginal is taken to be nearly quadratic.
_NEARBY = 25.0
# The same for a step to correct the average information. From any further it does harm in a curved valley.
VERY_NEAR = 0.3


def made_positive(matrix: np.ndarray) -> np.ndarray:
    """`matrix` with its eigenvalues made positive, at any scaling of the parameters."""
    matrix = np.nan_to_num(matrix, nan=0.0, posinf=0.0, neginf=0.0)
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-8))
    scaled = matrix / np.outer(scale, scale)
    with contextlib.suppress(np.linalg.LinAlgError):
        if np.diag(np.linalg.cholesky(scaled)).min(initial=1.0) > 1e-4:
            return matrix
    values, vectors = np.linalg.eigh(scaled)
    return (vectors * np.maximum(np.abs(values), 1e-10)) @ vectors.T * np.outer(scale, scale)


@dataclass
class Curvature:
    """The information, or an exact Hessian from close by, corrected by BFGS with nearby steps."""

    offset: np.ndarray | float = 0.0  # what the information is known to lack
    reach: float = _NEARBY  # of a step's correction
    secants: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)
    measured: np.ndarray = field(default_factory=lambda: np.zeros(0))  # a row of theta, then its Hessian

    def record_step(self, origin: np.ndarray, step: np.ndarray, gradient_change: np.ndarray) -> None:
        self.secants.append((origin, step, gradient_change))

    def record_exact(self, theta: np.ndarray, hessian: np.ndarray) -> None:
        self.measured, self.secants = np.vstack([theta, made_positive(hessian)]), []

    def distance_from_exact(self, theta: np.ndarray) -> float:
        """Squared, and in standard errors."""
        if not len(self.measured):
            return np.inf
        move = theta - self.measured[0]
        return float(move @ self.measured[1:] @ move)

    def exact_near(self, theta: np.ndarray) -> np.ndarray | None:
        return self.measured[1:] if self.distance_from_exact(theta) < _NEARBY else None

    def corrected(self, theta: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        matrix = np.array(matrix, order="F")
        for origin, step, change in self.secants:
            image = matrix @ step
            expected, found = step @ image, step @ change
            distance = (theta - origin) @ matrix @ (theta - origin)
            # Where the curvature is far lower than expected, so is the true distance.
            if expected > 0 and distance * min(max(found, 0) / expected, 1) <= self.reach:
                matrix = bfgs_update(matrix, step, image, change, 0.1)
        return matrix


def bfgs_update(
    matrix: np.ndarray, step: np.ndarray, image: np.ndarray, change: np.ndarray, least: float
) -> np.ndarray:
    """`matrix` made to map `step` to the gradient's `change`; in place, if it is in Fortran order.

    `image` is `matrix @ step`. Powell's damping keeps the `least` share of the curvature along the step.
    """
    expected, found = step @ image, step @ change
    if expected <= 0:
        return matrix
    if found < least * expected:
        share = (1 - least) * expected / (expected - found)
        change, found = share * change + (1 - share) * image, least * expected
    matrix = blas.dger(1 / found, change, change, a=matrix, overwrite_a=True)
    return blas.dger(-1 / expected, image, image, a=matrix, overwrite_a=True)


def bounded_step(matrix: np.ndarray, gradient: np.ndarray, radius: float) -> np.ndarray:
    """A Newton step, damped as little as keeps each of its elements within `radius`."""
    with contextlib.suppress(np.linalg.LinAlgError):
        step = -np.linalg.solve(matrix, gradient)
        if np.abs(step).max() <= radius and step @ gradient < 0:
            return step
    values, vectors = np.linalg.eigh(matrix)
    values, rotated = np.maximum(values, 0), vectors.T @ gradient
    high = np.log(np.linalg.norm(gradient) / radius)
    low = high - 60
    for _ in range(14):
        middle = (low + high) / 2
        inside = np.abs(vectors @ (rotated / (values + np.exp(middle)))).max() <= radius
        low, high = (low, middle) if inside else (middle, high)
    return -vectors @ (rotated / (values + np.exp(high)))

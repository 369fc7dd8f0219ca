"""The least objective with a function of the parameters held at a value, for its profile.

The objective is the marginal one, plus the rise of the joint as the random effects leave their mode. For a
function of fixed effects alone they stay there. Otherwise the profile has the curvature that the delta
method gives, and is exact for linear functions in Gaussian models with known variances.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stssm._base.errors import FitError, InputError
from stssm.laplace._layout import Layout, broadcast_to_parameter, require_known
from stssm.laplace._model import data_for
from stssm.laplace._plain import Quantities
from stssm.laplace._search.optimise import Optimum

_STIFFNESS = 30.0  # of the penalty that holds the function, relative to the objective's own curvature
_ROUNDS = 12


def linear_combination(weights: Mapping[str, Any], layout: Layout) -> Callable[[dict[str, Any]], Any]:
    """From weights by parameter, such as `{"beta": [0, 1, -1]}`, or by label, such as `{"beta[1]": 1}`."""
    labels = dict(zip(layout.labels(np.arange(layout.size)), range(layout.size), strict=True))
    require_known(
        weights, [*layout.index, *(labels if len(labels) < 500 else set(weights) & set(labels))], "`profile`"
    )
    by_x = np.zeros(layout.size)
    for name, weight in weights.items():
        index = layout.index[name] if name in layout.index else np.array(labels[name])
        np.add.at(by_x, index, broadcast_to_parameter(weight, index.shape, f"The weight of {name!r}"))
    by_x /= np.bincount(np.concatenate([index.ravel() for index in layout.index.values()]))
    chosen = {name: by_x[index] for name, index in layout.index.items() if by_x[index].any()}
    return lambda parameters: sum((parameters[name] * weight).sum() for name, weight in chosen.items())


class HeldQuantity:
    """Works in z: scaled changes of the fixed effects, then standard normals for the random effects."""

    limits = (-np.inf, np.inf)

    def __init__(
        self, optimum: Optimum, bounds: tuple[np.ndarray, np.ndarray], function: Callable[..., Any], data: Any
    ) -> None:
        self._point = point = optimum.point
        self._quantity = Quantities(function, data_for(function, data), point.layout, point.x)
        if self._quantity.size != 1:
            raise InputError(f"The function to profile returns {self._quantity.size} numbers. Return one.")
        covariance, (lower, upper) = optimum.covariance, bounds
        # Bounded effects are only scaled, so that their bounds stay simple. The others follow them.
        held = np.diag(covariance) == 0
        covariance = covariance + np.diag(held / (np.abs(np.diag(point.information)) + 1e-2))
        bounded = np.isfinite(lower) | np.isfinite(upper)
        order, first = np.argsort(~bounded, kind="stable"), int(bounded.sum())
        root = np.linalg.cholesky(covariance[np.ix_(order, order)])
        sd = np.sqrt(np.diag(covariance))[order[:first]]
        root[:, :first] = root[:, :first] @ np.linalg.solve(root[:first, :first], np.diag(sd))
        self._root, self._count = root[np.argsort(order)], len(order)
        self._reads_random = bool(len(self._quantity.random_effects))
        self.start = np.zeros(self._count + self._reads_random * point.layout.n_random)
        self._limits = np.array([[-np.inf], [np.inf]]).repeat(len(self.start), axis=1)
        self._limits[:, :first] = (np.array(bounds) - point.theta)[:, order[:first]] / sd
        self.centre, gradient = self._evaluate(self.start)[1]
        self.se = float(np.linalg.norm(gradient))
        if not (np.isfinite(self.centre) and 0 < self.se < np.inf):
            raise InputError("The function to profile must be finite, and vary with the free parameters.")

    def _evaluate(self, z: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """The objective and the function, each with its gradient."""
        base, size = self._point, self._point.layout.n_random
        point = base.step_to(base.theta + self._root @ z[: self._count])
        x, stop = point.x.copy(), point.layout.free.stop
        if self._reads_random:
            x[:size] += base.factor.colour(z[self._count :])

        def by_z(by_x: np.ndarray, by_theta: Any) -> np.ndarray:
            fixed = self._root.T @ (by_x[:stop] @ point.directions[:stop] + by_theta)
            return np.append(fixed, base.factor.whiten(by_x[:size])) if self._reads_random else fixed

        value, gradient = point.joint.value_and_gradient(x)
        rise = point.value - base.value + value - point.expansion.value
        quantity = self._quantity.at(x)
        return [
            (rise, by_z(gradient - point.expansion.gradient, point.gradient)),
            (float(quantity.values()[0]), by_z(next(quantity.gradients(np.zeros(1, int)))[0], 0.0)),
        ]

    def at(self, value: float, start: np.ndarray) -> tuple[float, float, np.ndarray] | None:
        """The rise, its slope by the value, and z; by the method of multipliers. None if it fails."""
        z, slope = start, None
        for _ in range(_ROUNDS):
            (rise, gradient), (found, normal) = self._evaluate(z)
            length = np.linalg.norm(normal)
            if slope is None:
                slope = gradient @ normal / length**2 + (value - found) / length**2
            elif abs(value - found) < 1e-3 * length:
                left = np.clip(z - gradient + slope * normal, *self._limits) - z
                return (rise + slope * (value - found), slope, z) if np.abs(left).max() < 0.02 else None
            if not length > 1e-8 * self.se:
                return None
            stiffness = _STIFFNESS / length**2
            z = self._minimise(z, value + slope / stiffness, stiffness)
            slope += stiffness * (value - self._evaluate(z)[1][0])
        return None

    def _minimise(self, start: np.ndarray, anchor: float, stiffness: float) -> np.ndarray:
        def penalised(z: np.ndarray) -> tuple[float, np.ndarray]:
            try:
                (rise, gradient), (found, normal) = self._evaluate(z)
            except FitError:
                return 1e10, np.zeros(len(z))
            total = rise + stiffness * (found - anchor) ** 2 / 2
            if not np.isfinite(total):
                return 1e10, np.zeros(len(z))
            return total, gradient + stiffness * (found - anchor) * normal

        from scipy import optimize  # slow to import

        options = {"gtol": 1e-3, "ftol": 1e-10, "maxiter": 200, "maxcor": 30}
        limits = optimize.Bounds(*self._limits)
        return optimize.minimize(
            penalised, start, jac=True, method="L-BFGS-B", bounds=limits, options=options
        ).x

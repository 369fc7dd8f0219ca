"""What a fit returns."""

from functools import cached_property

import numpy as np

from stssm.laplace._joint import numerics
from stssm.laplace._optimise import Optimum


class Result:
    def __init__(self, optimum: Optimum) -> None:
        self._optimum = optimum
        self.objective = float(optimum.point.value)
        self.converged, self.message = optimum.converged, optimum.message
        self.max_gradient, self.positive_definite = optimum.max_gradient, optimum.positive_definite
        self.steps, self.covariance = optimum.steps, optimum.covariance
        self.standard_errors = optimum.standard_errors
        self.estimate = optimum.point.layout.unpack(optimum.point.x)

    @cached_property
    def se(self) -> dict[str, np.ndarray]:
        point = self._optimum.point
        with numerics():
            variance = ((point.directions @ self.covariance) * point.directions).sum(axis=1)
            variance[: point.layout.n_random] += point.conditional_variance
        return point.layout.unpack(np.sqrt(variance))

"""The distributions of a survey catch, all with the mean exp(log_mean).

| family                 | exp(log_dispersion)               | log_shape             |
|------------------------|-----------------------------------|-----------------------|
| lognormal              | sd of the log catch               |                       |
| gamma                  | CV of the catch                   |                       |
| poisson-link-lognormal | sd of the log of a non-zero catch | log group size        |
| poisson-link-gamma     | CV of a non-zero catch            | log group size        |
| poisson                |                                   |                       |
| lognormal-poisson      | sd of each row's effect           |                       |
| negative-binomial      | a in variance = mean + a mean^2   |                       |
| tweedie                | a in variance = a mean^power      | logit of (power - 1)  |
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stssm._base.arrays import Array
from stssm.densities._arguments import rows
from stssm.densities._continuous import gamma, lognormal
from stssm.densities._counts import lognormal_poisson, negative_binomial, poisson
from stssm.densities._tweedie import tweedie_on_links
from stssm.densities._zeros import poisson_link_gamma, poisson_link_lognormal

_ZOOMS, _NODES, _NEGLIGIBLE = 12, 41, 25.0


@dataclass(frozen=True)
class Family:
    """A distribution of survey catches with its traits. All families take the same three parameters."""

    name: str
    _distribution: Any
    dispersion: str | None = None
    """What exp(log_dispersion) is; None if the family has no use for it."""
    shape: str | None = None
    """What log_shape sets; None if the family has no use for it."""
    start_dispersion: float = 0.0
    start_shape: float = 0.0
    zeros: bool = True
    """Whether a catch may be zero."""
    counts: bool = False
    """Whether a catch must be a whole number."""
    row_effect: bool = False
    """`log_density` is then conditional on an effect, Normal(-sd^2 / 2, sd), that is added to log_mean."""

    @property
    def groups(self) -> bool:
        """Whether its shape is a group size."""
        return self.shape == "group size"

    @property
    def parameter_names(self) -> tuple[str, str]:
        """What a model calls the dispersion and the shape."""
        dispersion = "log_sd_survey" if self.dispersion == "log sd" else "log_dispersion"
        return dispersion, "log_group_size" if self.groups else "logit_power"

    def log_density(
        self, number: Array, log_mean: Array, log_dispersion: Array = 0.0, log_shape: Array = 0.0
    ) -> Array:
        """For NumPy or JAX arrays."""
        return self._distribution.logpdf(number, *self._used(log_mean, log_dispersion, log_shape))

    def sample(
        self, rng: np.random.Generator, log_mean: Array, log_dispersion: Array = 0.0, log_shape: Array = 0.0
    ) -> np.ndarray:
        parameters = self._used(*rows(log_mean, log_dispersion, log_shape))
        return np.asarray(self._distribution.draw(rng, *parameters), dtype=float)

    def cdf(
        self, number: Array, log_mean: Array, log_dispersion: Array = 0.0, log_shape: Array = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chances of a catch below `number`, and of one at most as large."""
        number, *parameters = rows(number, *self._used(*rows(log_mean, log_dispersion, log_shape)))
        at_most = self._distribution.cdf(number, *parameters)
        below = self._distribution.cdf(np.maximum(number - 1, 0), *parameters) if self.counts else at_most
        return np.where(number > 0, below, 0.0), at_most

    def log_predictive(
        self, number: Array, centre: Array, sd: Array, log_dispersion: Array = 0.0, log_shape: Array = 0.0
    ) -> np.ndarray:
        """The log density of each row's `number` when its log_mean is Normal(centre, sd)."""
        number, centre, sd, log_dispersion, log_shape = (
            row.reshape(-1, 1) for row in rows(number, centre, sd, log_dispersion, log_shape)
        )
        if self.row_effect:
            effect_sd = np.exp(log_dispersion)
            centre, sd = centre - effect_sd**2 / 2, np.hypot(sd, effect_sd)
        sd = np.maximum(sd, 1e-6)

        def log_integrand(score: np.ndarray) -> np.ndarray:
            log_mean = np.clip(centre + sd * score, -300, 300)
            return self.log_density(number, log_mean, log_dispersion, log_shape) - score**2 / 2

        # The peak lies between the centre and about the log of the catch; for an empty tow, below the centre.
        pull = (np.where(number > 0, np.log(np.maximum(number, 1e-300)), centre - 30) - centre) / sd
        area = _log_integral(log_integrand, np.minimum(pull, 0) - 12, np.maximum(pull, 0) + 12)
        return area - math.log(2 * math.pi) / 2

    def _used(self, *parameters: Array) -> tuple[Array, ...]:
        return parameters[: 1 + bool(self.dispersion) + bool(self.shape)]


def _log_integral(
    log_integrand: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The trapezoid rule on each row's interval, narrowed until it holds little but the one peak."""
    for zoom in range(_ZOOMS):
        step = (high - low) / (_NODES - 1)
        nodes = low + step * np.arange(_NODES)
        values = log_integrand(nodes)
        matters = values > values.max(axis=1, keepdims=True) - _NEGLIGIBLE
        if zoom and matters.sum(axis=1).min() > _NODES * 0.7:
            break
        low = np.where(matters, nodes, high).min(axis=1, keepdims=True) - step
        high = np.where(matters, nodes, low).max(axis=1, keepdims=True) + step
    return special.logsumexp(values, axis=1) + np.log(step[:, 0])


_LOG_HALF = math.log(0.5)
FAMILIES = {
    family.name: family
    for family in (
        Family("lognormal", lognormal, "log sd", start_dispersion=_LOG_HALF, zeros=False),
        Family("gamma", gamma, "CV", start_dispersion=_LOG_HALF, zeros=False),
        Family("poisson-link-lognormal", poisson_link_lognormal, "log sd", "group size", _LOG_HALF),
        Family("poisson-link-gamma", poisson_link_gamma, "CV", "group size"),
        Family("poisson", poisson, counts=True),
        Family("lognormal-poisson", lognormal_poisson, "log sd", counts=True, row_effect=True),
        Family("negative-binomial", negative_binomial, "dispersion", counts=True),
        Family("tweedie", tweedie_on_links, "dispersion", "power", start_dispersion=1.0),
    )
}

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

import numpy as np
from scipy import special

from stssm.biology._arrays import Array
from stssm.densities import _special as _densities

_ZOOMS, _NODES, _NEGLIGIBLE = 12, 41, 25.0
_ROWS_AT_ONCE = 2000


@dataclass(frozen=True)
class Family:
    name: str
    log_density: Callable[[Array, Array, Array, Array], Array]
    """Of (number, log_mean, log_dispersion, log_shape), for NumPy or JAX."""
    _cdf: Callable[..., np.ndarray]
    _draw: Callable[..., np.ndarray]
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

    def sample(
        self, rng: np.random.Generator, log_mean: Array, log_dispersion: Array = 0.0, log_shape: Array = 0.0
    ) -> np.ndarray:
        return np.asarray(self._draw(rng, *_rows(log_mean, log_dispersion, log_shape)), dtype=float)

    def cdf(
        self, number: Array, log_mean: Array, log_dispersion: Array = 0.0, log_shape: Array = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chances of a catch below `number`, and of one at most as large."""
        number, *parameters = _rows(number, log_mean, log_dispersion, log_shape)
        with np.errstate(divide="ignore"):
            at_most = self._cdf(number, *parameters)
            below = self._cdf(np.maximum(number - 1, 0), *parameters) if self.counts else at_most
        return np.where(number > 0, below, 0.0), at_most

    def log_predictive(
        self, number: Array, centre: Array, sd: Array, log_dispersion: Array = 0.0, log_shape: Array = 0.0
    ) -> np.ndarray:
        """The log density of each row's `number` when its log_mean is Normal(centre, sd)."""
        number, centre, sd, log_dispersion, log_shape = (
            row.reshape(-1, 1) for row in _rows(number, centre, sd, log_dispersion, log_shape)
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


def _rows(*values: Array) -> tuple[np.ndarray, ...]:
    return tuple(np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in values)))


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


def _lognormal_cdf(number: Array, log_mean: Array, log_sd: Array, _shape: Array = None) -> np.ndarray:
    sd = np.exp(log_sd)
    return special.ndtr((np.log(number) - log_mean) / sd + sd / 2)


def _lognormal_draw(rng: np.random.Generator, log_mean: Array, log_sd: Array, _shape: Array = None) -> Array:
    sd = np.exp(log_sd)
    return rng.lognormal(log_mean - sd**2 / 2, sd)


def _gamma_cdf(number: Array, log_mean: Array, log_cv: Array, _shape: Array = None) -> np.ndarray:
    shape = np.exp(-2 * log_cv)
    return special.gammainc(shape, shape * number * np.exp(-log_mean))


def _gamma_draw(rng: np.random.Generator, log_mean: Array, log_cv: Array, _shape: Array = None) -> Array:
    return rng.gamma(np.exp(-2 * log_cv), np.exp(log_mean + 2 * log_cv))


def _poisson_link(positive_cdf: Callable, positive_draw: Callable) -> tuple[Callable, Callable]:
    def cdf(number: Array, log_mean: Array, log_dispersion: Array, log_group: Array) -> np.ndarray:
        log_chance = _densities.log_encounter(log_mean - log_group)
        caught = np.exp(log_chance) * positive_cdf(number, log_mean - log_chance, log_dispersion)
        return caught - np.expm1(log_chance)

    def draw(rng: np.random.Generator, log_mean: Array, log_dispersion: Array, log_group: Array) -> Array:
        present = np.isfinite(log_mean)
        log_mean = np.where(present, log_mean, 0.0)
        log_chance = _densities.log_encounter(log_mean - log_group)
        caught = present & (rng.random(log_mean.shape) < np.exp(log_chance))
        return caught * positive_draw(rng, log_mean - log_chance, log_dispersion)

    return cdf, draw


def _poisson_cdf(number: Array, log_mean: Array, *_: Array) -> np.ndarray:
    return special.gammaincc(number + 1, np.exp(log_mean))


def _poisson_draw(rng: np.random.Generator, log_mean: Array, *_: Array) -> Array:
    return rng.poisson(np.exp(log_mean))


def _lognormal_poisson_cdf(number: Array, log_mean: Array, log_sd: Array, _shape: Array) -> np.ndarray:
    """The chance that a Gamma(number + 1) variable exceeds the rate, integrated over the narrower of them."""
    scores, weights = np.polynomial.hermite_e.hermegauss(24)
    weights = weights / weights.sum()
    distinct, which = np.unique(number, return_inverse=True)
    quantiles = special.gammaincinv(distinct[:, None] + 1, special.ndtr(np.minimum(scores, 8)))
    sd, centre = np.exp(log_sd)[..., None], (log_mean - np.exp(2 * log_sd) / 2)[..., None]
    over_gamma = special.ndtr((np.log(quantiles)[which.reshape(number.shape)] - centre) / sd) @ weights
    over_rate = _poisson_cdf(number[..., None], centre + sd * scores) @ weights
    return np.where(np.exp(2 * log_sd) * (number + 1) < 1, over_rate, over_gamma)


def _lognormal_poisson_draw(rng: np.random.Generator, log_mean: Array, log_sd: Array, _shape: Array) -> Array:
    return rng.poisson(_lognormal_draw(rng, log_mean, log_sd))


def _negative_binomial_cdf(number: Array, log_mean: Array, log_dispersion: Array, _shape: Array) -> Array:
    return special.betainc(np.exp(-log_dispersion), number + 1, special.expit(-log_mean - log_dispersion))


def _negative_binomial_draw(
    rng: np.random.Generator, log_mean: Array, log_dispersion: Array, _: Array
) -> Array:
    return rng.poisson(_gamma_draw(rng, log_mean, log_dispersion / 2))


def _tweedie_cdf(number: Array, log_mean: Array, log_dispersion: Array, logit_power: Array) -> np.ndarray:
    """The gamma distribution function, averaged over the Poisson number of clumps."""
    log_rate, shape, log_scale = map(
        np.ravel, _densities.tweedie_clumps(log_mean, log_dispersion, logit_power)
    )
    rate, scaled = np.exp(log_rate), number.ravel() * np.exp(-log_scale)
    stride = np.maximum(1, np.floor(np.sqrt(rate / (1 + shape)) / 2))
    first = np.maximum(1, np.floor(rate - 7 * np.sqrt(rate)))
    terms = np.where(scaled > 0, (rate + 7 * np.sqrt(rate) + 8 - first) / stride, 0)
    total, order = np.exp(-rate), np.argsort(terms)
    for start in range(0, len(order), _ROWS_AT_ONCE):
        rows = order[start : start + _ROWS_AT_ONCE, None]
        clumps = first[rows] + stride[rows] * np.arange(math.ceil(min(terms[rows].max(), 5000)))
        chance = stride[rows] * np.exp(_densities.poisson(clumps, log_rate[rows]))
        total[rows[:, 0]] += (chance * special.gammainc(clumps * shape[rows], scaled[rows])).sum(axis=1)
    return np.minimum(total, 1.0).reshape(number.shape)


def _tweedie_draw(
    rng: np.random.Generator, log_mean: Array, log_dispersion: Array, logit_power: Array
) -> Array:
    present = np.isfinite(log_mean)
    log_mean = np.where(present, log_mean, 0.0)
    log_rate, shape, log_scale = _densities.tweedie_clumps(log_mean, log_dispersion, logit_power)
    return rng.gamma(shape * rng.poisson(present * np.exp(log_rate)), np.exp(log_scale))


_LOG_HALF = math.log(0.5)
FAMILIES = {
    family.name: family
    for family in (
        Family(
            "lognormal",
            _densities.lognormal,
            _lognormal_cdf,
            _lognormal_draw,
            "log sd",
            None,
            _LOG_HALF,
            zeros=False,
        ),
        Family("gamma", _densities.gamma, _gamma_cdf, _gamma_draw, "CV", None, _LOG_HALF, zeros=False),
        Family(
            "poisson-link-lognormal",
            _densities.poisson_link_lognormal,
            *_poisson_link(_lognormal_cdf, _lognormal_draw),
            dispersion="log sd",
            shape="group size",
            start_dispersion=_LOG_HALF,
        ),
        Family(
            "poisson-link-gamma",
            _densities.poisson_link_gamma,
            *_poisson_link(_gamma_cdf, _gamma_draw),
            dispersion="CV",
            shape="group size",
        ),
        Family("poisson", _densities.poisson, _poisson_cdf, _poisson_draw, counts=True),
        Family(
            "lognormal-poisson",
            _densities.poisson,
            _lognormal_poisson_cdf,
            _lognormal_poisson_draw,
            dispersion="log sd",
            counts=True,
            row_effect=True,
        ),
        Family(
            "negative-binomial",
            _densities.negative_binomial,
            _negative_binomial_cdf,
            _negative_binomial_draw,
            dispersion="dispersion",
            counts=True,
        ),
        Family("tweedie", _densities.tweedie, _tweedie_cdf, _tweedie_draw, "dispersion", "power", 1.0),
    )
}

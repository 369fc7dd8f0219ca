"""The coarse scale of size. A `layer` is a sex and size class: its states share one map.

A `hat` is a triangular function of size. The log map of a layer is a blend of the fields of two hats, and
the layers between the same two hats form a `band`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

from stssm._base.arrays import namespace
from stssm.laplace import Precision
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import Table, padded_members

HATS = 5  # over the whole range of sizes
_BETWEEN_SEXES = 0.5  # their distance, as a share of the range of sizes


@dataclass(frozen=True, eq=False)
class Layers:
    of_state: np.ndarray  # (state,)
    basis: np.ndarray  # (layer, hat), rows sum to 1
    band: np.ndarray  # (layer,)
    position: np.ndarray  # (layer,) from 0 for the smallest class to 1 for the largest
    sex: np.ndarray  # (layer,) index

    @property
    def hats(self) -> int:
        return self.basis.shape[1]

    @property
    def peaks(self) -> np.ndarray:
        """(hat,) the layer nearest to each hat's peak."""
        return self.basis.argmax(axis=0)

    @property
    def distance(self) -> np.ndarray:
        """(layer, layer) in shares of the range of sizes."""
        return np.abs(self.position[:, None] - self.position) + _BETWEEN_SEXES * (
            self.sex[:, None] != self.sex
        )

    @property
    def hat_distance(self) -> np.ndarray:
        return self.distance[np.ix_(self.peaks, self.peaks)]

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each layer's hats and their weights, both (layer, 1 or 2). A weight of 0 is padding."""
        hats = padded_members(self.basis > 0)
        return np.maximum(hats, 0), np.take_along_axis(self.basis, hats, axis=1) * (hats >= 0)


def find_layers(stock: Stock) -> Layers:
    """The sexes have maps of their own if every survey tells them apart."""
    life, last = stock.life, max(len(stock.life.midpoints) - 1, 1)
    female = life.sex != life.sex[0]
    mixed = any(((s.category_states @ female) & (s.category_states @ ~female)).any() for s in stock.surveys)
    (sex, size), of_state = np.unique([female * (not mixed), life.size], axis=1, return_inverse=True)
    bases: list[np.ndarray] = []
    bands: list[np.ndarray] = []
    for sizes in (size[sex == each] for each in np.unique(sex)):
        count = min(max(round((HATS - 1) * np.ptp(sizes) / last), 1) + 1, len(sizes))
        place = np.linspace(0, count - 1, len(sizes))
        bases.append(np.maximum(1 - np.abs(place[:, None] - np.arange(count)), 0))
        between = place.round() if count == len(sizes) else np.minimum(place // 1, count - 2)
        bands.append(between.astype(int) + HATS * len(bands))
    return Layers(of_state.ravel(), block_diag(*bases), np.concatenate(bands), size / last, sex)


def size_covariance(values: Table, constants: Table) -> Any:
    """Errors whose correlation falls exponentially with `distance`, plus a little that is their own."""
    xp = namespace(values["log_sd"])
    sd = xp.exp(constants["design"] @ xp.ravel(values["log_sd"]))
    correlation = xp.exp(-constants["distance"] * xp.exp(-values.get("log_reach", 0.0)))
    return xp.outer(sd, sd) * correlation + constants["own_sd"] ** 2 * xp.eye(len(sd))


def over_size(
    distance: np.ndarray, design: np.ndarray | None = None, own_sd: float = 0.0, **inputs: str
) -> Precision:
    """The precision of `size_covariance`. `design` maps the parameter `log_sd` to each element's."""
    design = np.ones((len(distance), 1)) if design is None else design
    constants = {"distance": distance, "design": design, "own_sd": np.array(own_sd)}
    return Precision(size_covariance, inputs, len(distance), constants=constants, is_covariance=True)


def covariance_root(precision: Precision, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
    """(1, element, element) the Cholesky factor of a covariance, at the median of the parameters' draws.

    A small sd has a wide standard error in logs, whose upper tail the data rule out.
    """
    values = {role: np.median(parameters[name], axis=0) for role, name in precision.inputs.items()}
    return np.linalg.cholesky(precision.function(values, dict(precision.constants)))[None]


def known(covariance: np.ndarray) -> Precision:
    """The precision of a prior that has no parameter."""
    return Precision(_given, {}, len(covariance), constants={"covariance": covariance}, is_covariance=True)


def _given(values: Table, constants: Table) -> Any:
    return constants["covariance"] * jnp.exp(2 * values.get("log_sd", 0.0))


def scaled(correlation: np.ndarray, log_sd: str) -> Precision:
    """The precision of a covariance that is known but for its sd."""
    constants = {"covariance": correlation}
    return Precision(_given, {"log_sd": log_sd}, len(correlation), constants=constants, is_covariance=True)


def trend(position: np.ndarray) -> np.ndarray:
    """(element, 2) weights that run linearly between a value for the smallest and one for the largest."""
    return np.column_stack([1 - position, position])

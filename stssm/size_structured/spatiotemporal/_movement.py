"""Diffusion between knots, over a whole year and conserving numbers."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.assessment import Blueprint, Prior
from stssm.laplace import Precision
from stssm.laplace.extend import RowFunction
from stssm.size_structured.inputs import Stock
from stssm.space import diffusion

_START_OUTFLOW = 0.1  # a year, from a typical knot


def add_movement(stock: Stock, model: Blueprint) -> dict[str, np.ndarray]:
    """Add the log diffusion coefficient, and return the constants that `move` needs.

    The rate matrix is symmetric once scaled by the areas, so its eigenvectors give its exponential exactly.
    """
    area, rate = stock.mesh.area[stock.sites], stock.process.movement_rate
    generator = diffusion(stock.mesh)[stock.sites][:, stock.sites].toarray()
    root = np.sqrt(np.where(area > 0, area, 1.0))
    decay, modes = np.linalg.eigh(root[:, None] * generator / root)
    guess = np.log(_START_OUTFLOW / -np.diag(generator)[area > 0].mean())
    start = guess if rate is None else np.log(max(rate, 1e-300))
    model.add_fixed("log_movement", start, Prior(guess, 3.0), held=rate is not None)
    return {"decay": np.minimum(decay, 0), "to_modes": modes.T * root, "from_modes": modes / root[:, None]}


def move(density: Any, values: dict[str, Any], data: dict[str, Any]) -> Any:
    """Densities of shape (vertex, state), a year later."""
    change = jnp.expm1(jnp.exp(values["log_movement"]) * data["decay"])
    return density + data["from_modes"] @ (change[:, None] * (data["to_modes"] @ density))


@dataclass(frozen=True)
class _Kronecker:
    sites: RowFunction
    covariance: RowFunction

    def __call__(self, values: dict[str, Any], constants: dict[str, Any]) -> Any:
        own = {name: value for name, value in values.items() if name in ("log_kappa", "anisotropy")}
        spatial = jnp.append(self.sites(own, constants), 0.0)[constants["pair"]]
        return jnp.kron(spatial, jnp.linalg.inv(self.covariance(values, constants)))


def whole_year_precision(sites: Precision, among: Precision) -> Precision:
    """`sites (x) among` as one dense matrix."""
    assert sites.pattern is not None
    rows, columns = sites.pattern
    pair = np.full((sites.size, sites.size), len(rows))
    pair[rows, columns] = pair[columns, rows] = np.arange(len(rows))
    return Precision(
        _Kronecker(sites.function, among.function),
        {**sites.inputs, **among.inputs},
        sites.size * among.size,
        constants={**sites.constants, **among.constants, "pair": pair},
    )

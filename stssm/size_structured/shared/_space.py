"""What the random fields of both spatial models are built from."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.laplace import Precision
from stssm.space import Mesh, diffusion


def _inverse_variance(values: dict[str, Any], _: dict[str, Any]) -> Any:
    return jnp.exp(-2 * values["log_sd"]).reshape(1, 1)


def iid(log_sd: str) -> Precision:
    return Precision(_inverse_variance, {"log_sd": log_sd}, 1)


def reflecting_elements(mesh: Mesh) -> tuple[np.ndarray, Any]:
    """The mass and stiffness of a field on the knots alone, whose correlation stops at land."""
    mass = mesh.area[mesh.knots]
    return mass, -mass[:, None] * diffusion(mesh)[mesh.knots][:, mesh.knots]


def start_log_kappa(mesh: Mesh) -> float:
    """For a range of a quarter of the domain's extent."""
    extent = np.ptp(mesh.vertices[mesh.knots], axis=0).max() or np.ptp(mesh.vertices, axis=0).max()
    return float(np.log(np.sqrt(8) * 4 / extent))

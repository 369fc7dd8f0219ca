"""The Matern field of smoothness 1 on a mesh, as a sparse precision (Lindgren, Rue and Lindstrom 2011).

    Q = (kappa^2 C + S) N^-1 (kappa^2 C + S) / (4 pi kappa^2 sd^2),    range = sqrt(8) / kappa

C is the mass, S the stiffness, and N the noise's variance, which differs from C only at a barrier.
Q is a weighted sum of constant matrices, so only the weights are differentiated.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from stssm._base.errors import InputError
from stssm.laplace._terms.precision import Precision


def _spde_values(values: dict[str, Any], constants: dict[str, Any]) -> Any:
    kappa2 = jnp.exp(2 * jnp.reshape(values["log_kappa"], (1,)))
    stretch = jnp.ones(1)
    if "anisotropy" in values:
        along, across = values["anisotropy"]
        centre = jnp.sqrt(1 + along**2 + across**2)  # gives the stretch a determinant of 1
        stretch = jnp.stack([centre + along, across, centre - along])
    weights = jnp.concatenate([kappa2, 2 * stretch, jnp.outer(stretch, stretch).ravel() / kappa2])
    variance = jnp.exp(2 * jnp.reshape(values.get("log_sd", 0.0), ()))
    return (weights / (4 * np.pi * variance)) @ constants["basis"]


def spde_precision(
    mass: Any,
    stiffness: Any = None,
    *,
    log_kappa: str,
    log_sd: str | None = None,
    anisotropy: str | None = None,
) -> Precision:
    """The precision of a Matern field, from `mesh.elements` or else a lumped `mass` and a `stiffness`.

    Only the first form knows of a barrier.
    The keywords name fixed effects; without `log_sd` the variance is 1. With `anisotropy`, a parameter
    of two elements that is isotropic at 0, `stiffness` is its three parts (xx, xy + yx, yy).
    """
    noise = mass
    if stiffness is None:
        if not hasattr(mass, "noise"):
            raise InputError("An SPDE needs `mesh.elements`, or both a mass and a stiffness.")
        stiffness = (mass.xx, mass.xy, mass.yy) if anisotropy else mass.stiffness
        mass, noise = mass.mass, mass.noise
    mass, noise = np.asarray(mass, dtype=float), np.asarray(noise, dtype=float)
    parts = [sparse.csr_array(part) for part in (stiffness if anisotropy else [stiffness])]
    square = (len(mass),) * 2
    if mass.ndim != 1 or not (mass > 0).all() or any(part.shape != square for part in parts):
        raise InputError(
            "An SPDE needs a positive mass for each vertex, and a square stiffness of that order."
        )
    inverse, ratio = sparse.diags_array(1 / noise), sparse.diags_array(mass / noise).tocsr()
    basis = [ratio @ sparse.diags_array(mass), *((ratio @ part + part @ ratio) / 2 for part in parts)]
    basis += [a @ inverse @ b for a in parts for b in parts]
    rows, columns = sparse.tril(sum(abs(matrix) + abs(matrix.T) for matrix in basis)).tocsr().nonzero()
    names = {"log_kappa": log_kappa, "log_sd": log_sd, "anisotropy": anisotropy}
    return Precision(
        _spde_values,
        {role: name for role, name in names.items() if name},
        len(mass),
        pattern=(rows, columns),
        constants={"basis": np.array([matrix[rows, columns] for matrix in basis])},
    )

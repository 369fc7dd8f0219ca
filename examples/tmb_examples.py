"""Three problems from TMB's test suite, written as plain functions.

    python examples/tmb_examples.py FOLDER

FOLDER holds their data as CSV files, which are not part of this project; docs/from-tmb.md lists them.
Each function returns the arguments of `stssm.laplace.fit`.
"""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import stssm.laplace
from stssm.space import finite_elements


def read(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return {name: table[name] for name in table.dtype.names}


def thetalog_nll(p, y):
    before, after = p["X"][:-1], p["X"][1:]
    crowding = jnp.exp(jnp.exp(p["logtheta"]) * (before - p["logK"]))
    process = norm.logpdf(after, before + jnp.exp(p["logr0"]) * (1 - crowding), jnp.exp(p["logQ"] / 2))
    return -process.sum() - norm.logpdf(y, p["X"], jnp.exp(p["logR"] / 2)).sum()


def thetalog(folder):
    """Theta-logistic population growth (Pedersen et al. 2012)."""
    y = read(folder / "thetalog.csv")["y"]
    start = {"X": np.zeros(len(y)), "logr0": 0, "logtheta": 0, "logK": 6, "logQ": 0, "logR": 0}
    return {"nll": thetalog_nll, "parameters": start, "random": ["X"], "data": y}


def orange_nll(p, data):
    def misfit(residual, log_sd):  # without log(2 pi) / 2, as in TMB's stored objective
        return jnp.sum(log_sd + (residual / jnp.exp(log_sd)) ** 2 / 2)

    height, midpoint, scale = p["beta"] + np.array([192, 726, 356])
    mean = (height + p["u"][data["tree"]]) / (1 + jnp.exp((midpoint - data["age"]) / scale))
    return misfit(data["y"] - mean, p["log_sigma"]) + misfit(p["u"], p["log_sigma_u"])


def orange(folder):
    """Logistic growth of five orange trees, copied 1,000 times."""
    table = read(folder / "orange.csv")
    data = {name: np.tile(table[name], 1000) for name in ("age", "y")}
    data["tree"] = (5 * np.arange(1000)[:, None] + table["tree"].astype(int)).ravel()
    return {
        "nll": orange_nll,
        "parameters": {"u": np.zeros(5000), "beta": np.zeros(3), "log_sigma": 1, "log_sigma_u": 2},
        "random": ["u"],
        "data": data,
        "derived": lambda p: {"sigma": jnp.exp(p["log_sigma"]), "sigma_u": jnp.exp(p["log_sigma_u"])},
    }


def weibull_nll(p, data):
    log_rate = data["design"] @ p["beta"] + p["x"][data["vertex"]] / jnp.exp(p["log_tau"])
    omega = jnp.exp(p["log_omega"])
    log_hazard = log_rate + p["log_omega"] + (omega - 1) * data["log_time"]
    return jnp.sum(jnp.exp(log_rate + omega * data["log_time"]) - data["died"] * log_hazard)


def survival_nll(p, data):
    """The field's precision is K C^-1 K for K = kappa^2 C + S, and C^-1 S has known eigenvalues."""
    kappa_squared, mass = jnp.exp(2 * p["log_kappa"]), data["mass"]
    noise = kappa_squared * mass * p["x"] + data["stiffness"] @ p["x"]
    field = (
        norm.logpdf(noise, 0, jnp.sqrt(mass)).sum() + jnp.log(mass * (kappa_squared + data["spectrum"])).sum()
    )
    return weibull_nll(p, data) - field


def survival_elements(folder):
    vertices = read(folder / "survival_vertices.csv")
    triangles = np.loadtxt(folder / "survival_triangles.csv", dtype=int, delimiter=",", skiprows=1)
    return finite_elements(np.column_stack([vertices["x"], vertices["y"]]), triangles)


def survival(folder):
    """Weibull survival of leukaemia patients with a spatial field (as in Lindgren et al. 2011)."""
    table, elements = read(folder / "survival.csv"), survival_elements(folder)
    mass, stiffness = elements.mass, elements.stiffness
    data = {
        "design": np.column_stack(
            [np.ones(len(table["sex"])), *map(table.get, ("sex", "age", "wbc", "tpi"))]
        ),
        "vertex": table["vertex"].astype(int),
        "log_time": np.log(table["time"]),
        "died": table["cens"],
        "mass": mass,
        "stiffness": stiffness,
        "spectrum": np.linalg.eigvalsh(stiffness.toarray() / np.sqrt(np.outer(mass, mass))),
    }
    start = {
        "x": np.zeros(len(mass)),
        "beta": [-5, 0, 0, 0, 0],
        "log_tau": -2,
        "log_kappa": 2.5,
        "log_omega": -1,
    }
    return {
        "nll": survival_nll,
        "parameters": start,
        "random": ["x"],
        "data": data,
        "derived": lambda p: {"rho": np.sqrt(8) / jnp.exp(p["log_kappa"])},
    }


PROBLEMS = {"thetalog": thetalog, "orange": orange, "survival": survival}

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for name, problem in PROBLEMS.items():
        print(f"{name}\n{stssm.laplace.fit(**problem(Path(sys.argv[1])))}\n")

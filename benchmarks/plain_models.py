"""Simulated problems written as a user would write them. Each returns the arguments of `laplace.fit`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import multivariate_normal, nbinom, norm, poisson
from scipy import sparse

from stssm import densities, laplace


def survivors(log_n, log_f):
    left = log_n - jnp.exp(log_f) - 0.2
    plus_group = jnp.logaddexp(left[:, -2:-1], left[:, -1:])
    return jnp.concatenate([log_n[:, :1], left[:, :-2], plus_group], axis=1)


def assessment_nll(p, data):
    log_n, log_f, sd, rho = p["log_n"], p["log_f"], jnp.exp(p["log_sd"]), jnp.tanh(p["atanh_rho"])
    ages, total = log_n.shape[1], jnp.exp(log_f) + 0.2
    covariance = sd[0] ** 2 * ((1 - rho) * jnp.eye(ages) + rho)
    log_catch = log_n + log_f - jnp.log(total) + jnp.log1p(-jnp.exp(-total))
    return -(
        multivariate_normal.logpdf(jnp.diff(log_f, axis=0), jnp.zeros(ages), covariance).sum()
        + norm.logpdf(log_n[1:], survivors(log_n[:-1], log_f[:-1]), sd[1]).sum()
        + norm.logpdf(data["log_catch"], log_catch, sd[2]).sum()
        + norm.logpdf(data["log_index"], log_n + p["log_q"] - total / 2, sd[2]).sum()
    )


def assessment(generator, years=50, ages=7):
    """A state-space catch-at-age model like SAM, with correlated random walks in fishing mortality."""
    steps = generator.multivariate_normal(np.zeros(ages), 0.01 * (0.3 * np.eye(ages) + 0.7), years)
    log_f, log_n = steps.cumsum(axis=0) - 1, np.tile(5 - 0.5 * np.arange(ages), (years, 1))
    total = np.exp(log_f) + 0.2
    for year in range(years - 1):
        left = log_n[year] - total[year]
        log_n[year + 1] = generator.normal([log_n[year, 0], *left[:-2], np.logaddexp(*left[-2:])], 0.15)
    data = {
        "log_catch": generator.normal(log_n + log_f + np.log((1 - np.exp(-total)) / total), 0.2),
        "log_index": generator.normal(log_n - 1 - total / 2, 0.2),
    }
    start = {"log_n": 0 * log_n, "log_f": 0 * log_f, "log_sd": -np.ones(3), "atanh_rho": 0.5, "log_q": -1.0}
    return {"nll": assessment_nll, "parameters": start, "random": ["log_n", "log_f"], "data": data}


def tweedie_nll(p, data):
    mean = jnp.exp(p["beta"][0] + p["beta"][1] * data["x"] + p["u"][data["a"]])
    caught = densities.tweedie.logpdf(data["y"], mean, jnp.exp(p["log_phi"]), 1 + jax.nn.sigmoid(p["power"]))
    return -caught.sum() - norm.logpdf(p["u"], 0, jnp.exp(p["log_sd"])).sum()


def tweedie(generator, rows=5000, groups=100):
    """A Tweedie GLMM with one random intercept."""
    a, x = generator.integers(groups, size=rows), generator.normal(size=rows)
    mean = np.exp(0.5 + 0.5 * x + generator.normal(0, 0.5, groups)[a])
    data = {"y": generator.gamma(generator.poisson(mean**0.5), mean**0.5), "x": x, "a": a}
    start = {"u": np.zeros(groups), "beta": np.zeros(2), "log_phi": 0.0, "log_sd": 0.0, "power": 0.0}
    return {"nll": tweedie_nll, "parameters": start, "random": ["u"], "data": data}


def crossed_nll(p, data):
    mean = jnp.exp(p["beta"][0] + p["beta"][1] * data["x"] + p["u"][data["a"]] + p["v"][data["b"]])
    size, sd = jnp.exp(p["log_size"]), jnp.exp(p["log_sd"])
    effects = norm.logpdf(p["u"], 0, sd[0]).sum() + norm.logpdf(p["v"], 0, sd[1]).sum()
    return -effects - nbinom.logpmf(data["y"], size, size / (size + mean)).sum()


def crossed(generator, rows=100_000, levels=(5000, 500)):
    """A negative-binomial GLMM with two crossed random intercepts."""
    (a, b), x = (generator.integers(count, size=rows) for count in levels), generator.normal(size=rows)
    u, v = generator.normal(0, 0.5, levels[0]), generator.normal(0, 0.3, levels[1])
    y = generator.negative_binomial(2, 2 / (2 + np.exp(1 + 0.3 * x + u[a] + v[b])))
    start = {"u": 0 * u, "v": 0 * v, "beta": np.zeros(2), "log_size": 0.0, "log_sd": np.zeros(2)}
    return {
        "nll": crossed_nll,
        "parameters": start,
        "random": ["u", "v"],
        "data": {"y": y, "x": x, "a": a, "b": b},
    }


def space_time_nll(p, data):
    kappa2, rho, field = jnp.exp(2 * p["log_kappa"]), jnp.tanh(p["atanh_rho"]), p["field"]
    precision = jnp.exp(2 * p["log_tau"]) * (kappa2**2 * data["C"] + 2 * kappa2 * data["G"] + data["G2"])
    first = laplace.gmrf_logpdf(field[0], precision)
    later = laplace.gmrf_logpdf(field[1:] - rho * field[:-1], precision / (1 - rho**2))
    mean = jnp.exp(p["mean"] + field[data["year"], data["vertex"]])
    return -first - later.sum() - poisson.logpmf(data["y"], mean).sum()


def space_time(generator, vertices=300, years=15, rows=4500):
    """Poisson counts over a Matern field that follows an AR(1) process."""
    from scipy.spatial import Delaunay

    from stssm.space import finite_elements

    side = round(vertices**0.5 / 1.15)
    points = np.column_stack(np.divmod(np.arange(vertices), side)) + generator.uniform(
        -0.2, 0.2, (vertices, 2)
    )
    triangles = Delaunay(points).simplices
    sides = np.linalg.norm(points[triangles] - points[np.roll(triangles, 1, axis=1)], axis=2)
    elements = finite_elements(points, triangles[sides.max(axis=1) < 1.9])  # no slivers along the edge
    mass, stiffness = sparse.diags_array(elements.mass), elements.stiffness
    shocks = generator.normal(size=(vertices, years)) * np.sqrt(elements.mass)[:, None]
    field = 1.2 * np.linalg.solve((0.25 * mass + stiffness).toarray(), shocks).T
    for year in range(1, years):
        field[year] = 0.7 * field[year - 1] + np.sqrt(1 - 0.7**2) * field[year]
    data = {"year": generator.integers(years, size=rows), "vertex": generator.integers(vertices, size=rows)}
    data["y"] = generator.poisson(np.exp(1 + field[data["year"], data["vertex"]]))
    data |= {"C": mass, "G": stiffness, "G2": stiffness @ sparse.diags_array(1 / elements.mass) @ stiffness}
    start = {"field": 0 * field, "mean": 0.0, "log_kappa": 0.0, "log_tau": 0.0, "atanh_rho": 0.0}
    return {"nll": space_time_nll, "parameters": start, "random": ["field"], "data": data}


PROBLEMS = {"assessment": assessment, "tweedie": tweedie, "crossed": crossed, "space_time": space_time}

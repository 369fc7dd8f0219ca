"""Each building block against the same density written as a plain function of dense covariances."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from engine_models import BACKENDS
from jax.scipy.linalg import solve_triangular
from jax.scipy.stats import norm

from stssm import laplace
from stssm._base.errors import InputError

RING = 2.5 * np.eye(4) - np.roll(np.eye(4), 1, 0) - np.roll(np.eye(4), -1, 0)
MASS, STIFFNESS = np.array([1.0, 2.0, 0.5, 1.5]), RING - 0.5 * np.eye(4)
FORCING = np.linspace(-1, 1, 6)


def counts(p):
    return jnp.sum(jnp.exp(p["u"]) - np.arange(p["u"].size).reshape(p["u"].shape) % 4 * p["u"])


def density(values, *covariances):
    """With one covariance for each of the last axes, each whitened in turn."""
    total = 0.0
    for axis, covariance in enumerate(covariances, start=values.ndim - len(covariances)):
        root = jnp.linalg.cholesky(covariance)
        whitening = solve_triangular(root, np.eye(len(root)), lower=True)
        values = jnp.moveaxis(jnp.tensordot(whitening, values, (1, axis)), 0, axis)
        total += values.size * jnp.log(jnp.diag(root)).mean()
    return total - norm.logpdf(values).sum()


def serial(p):
    return jnp.exp(2 * p["s"] + np.abs(np.subtract.outer(range(5), range(5))) * jnp.log(jnp.tanh(p["a"])))


def correlated(p):
    root = np.eye(3) + jnp.append(p["c"], 0)[np.array([[3, 3, 3], [0, 3, 3], [1, 2, 3]])]
    scale = jnp.exp(p["sds"]) / jnp.sqrt(jnp.diag(root @ root.T))
    return root @ root.T * jnp.outer(scale, scale)


def matern(p):
    kappa_squared = jnp.exp(2 * p["a"])
    operator = kappa_squared * np.diag(MASS) + STIFFNESS
    precision = operator @ np.diag(1 / MASS) @ operator / (4 * np.pi * kappa_squared * jnp.exp(2 * p["s"]))
    log_root = jnp.log(jnp.diag(jnp.linalg.cholesky(precision))).sum()
    return p["u"] @ precision @ p["u"] / 2 - log_root + 2 * np.log(2 * np.pi)


def predation(previous, p, row):
    return previous + p["a"] * jnp.tanh(previous[::-1]) + row["forcing"]


TIME = laplace.ar1(5, atanh_rho="a", log_sd="s")
SPECIES = laplace.unstructured(3, correlation="c", log_sd="sds")
CASES = {
    "ar1 replicates around a mean": (
        (2, 5),
        laplace.GMRF("u", TIME, mean="m"),
        lambda p: density(p["u"] - p["m"], serial(p)),
    ),
    "spde": ((4,), laplace.GMRF("u", laplace.spde(MASS, STIFFNESS, log_kappa="a", log_sd="s")), matern),
    "separable in three axes": (
        (5, 4, 3),
        laplace.GMRF("u", laplace.separable(TIME, scipy.sparse.csr_array(RING), SPECIES)),
        lambda p: density(p["u"], serial(p), np.linalg.inv(RING), correlated(p)),
    ),
    "separable with a dense first axis": (
        (3, 4),
        laplace.GMRF("u", laplace.separable(SPECIES, laplace.scaled(RING, log_sd="s"))),
        lambda p: density(p["u"], correlated(p), jnp.exp(2 * p["s"]) * np.linalg.inv(RING)),
    ),
    "state space": (
        (7, 3),
        laplace.StateSpace(
            "u", predation, laplace.independent(3, log_sd="sds"), inputs=["a"], data={"forcing": FORCING}
        ),
        lambda p: (
            -norm.logpdf(
                p["u"][1:],
                p["u"][:-1] + p["a"] * jnp.tanh(p["u"][:-1, ::-1]) + FORCING[:, None],
                jnp.exp(p["sds"])[None],
            ).sum()
        ),
    ),
}


def start(shape):
    return {
        "u": np.zeros(shape),
        "a": 0.4,
        "s": -0.3,
        "m": 0.2,
        "sds": [0.1, -0.2, -0.5],
        "c": [0.5, -0.4, 0.3],
    }


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", CASES)
def test_both_routes_give_the_same_value_and_gradient(name, backend):
    shape, block, plain = CASES[name]
    structured, written_out = (
        laplace.Marginal([term, counts], start(shape), ["u"], backend=backend) for term in (block, plain)
    )
    theta = structured.start + 0.05
    assert structured.value(theta) == pytest.approx(written_out.value(theta), abs=1e-7)
    np.testing.assert_allclose(structured.gradient(theta), written_out.gradient(theta), atol=1e-6)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: laplace.GMRF("u", laplace.separable(RING, TIME)), r"shape \(5, 4\).*\(4, 5\)"),
        (lambda: laplace.GMRF("v", RING), "'v', which is not a parameter"),
        (lambda: laplace.GMRF("u", STIFFNESS), "not positive definite"),
        (lambda: laplace.GMRF("u", np.tril(RING)), "symmetric"),
        (lambda: laplace.GMRF("u", RING, mean="c"), "the mean 'c' has shape"),
        (lambda: laplace.GMRF("u", laplace.independent(4, log_sd="sds")), "3 elements.*1 or 4"),
        (lambda: laplace.ar1(4, atanh_rho=0.5), "name of a parameter"),
        (lambda: laplace.StateSpace("u", predation, SPECIES), "4 elements, but the noise has 3"),
    ],
)
def test_bad_blocks_are_explained(build, cause):
    with pytest.raises(InputError, match=cause):
        laplace.Marginal(build(), start((5, 4)), ["u"])

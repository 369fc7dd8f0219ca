"""For a linear Gaussian model the Laplace approximation is exact, whatever the sparsity pattern."""

import jax.numpy as jnp
import numpy as np
import pytest
from engine_models import BACKENDS
from jax.scipy.stats import norm

from stssm import laplace

EFFECTS, OBSERVATIONS = 90, 70


def nll(p, data):
    innovations = norm.logpdf(data["root"] @ p["u"], 0, jnp.exp(p["log_tau"]))
    return (
        -innovations.sum()
        - norm.logpdf(data["y"], p["mean"] + data["design"] @ p["u"], jnp.exp(p["log_sd"])).sum()
    )


def random_model(generator):
    """From nearly diagonal to nearly dense, in any order, and sometimes with a dense row."""

    def scattered(*shape):
        return (
            0.5
            * generator.normal(size=shape)
            * (generator.random(shape) < generator.choice([0.005, 0.02, 0.06]))
        )

    root = np.eye(EFFECTS) + np.tril(scattered(EFFECTS, EFFECTS), -1)  # of determinant 1
    design = scattered(OBSERVATIONS, EFFECTS)
    if generator.random() < 0.5:
        root[1:, 0] += 0.2
    return {
        "root": generator.permutation(root, axis=1),
        "design": design,
        "y": generator.normal(size=OBSERVATIONS),
    }


def exact(theta, data):
    mean, tau, sd = theta[0], *np.exp(theta[1:])
    spread = data["design"] @ np.linalg.inv(data["root"])
    parts = tau**2 * spread @ spread.T, sd**2 * np.eye(OBSERVATIONS)
    inverse = np.linalg.inv(sum(parts))
    weighted = inverse @ (data["y"] - mean)
    value = weighted @ (data["y"] - mean) - np.linalg.slogdet(inverse / (2 * np.pi))[1]
    return value / 2, [
        -weighted.sum(),
        *(np.vdot(inverse, part) - weighted @ part @ weighted for part in parts),
    ]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("seed", range(12))
def test_marginal_likelihood_is_exact(seed, backend):
    generator = np.random.default_rng(seed)
    data = random_model(generator)
    start = {"u": np.zeros(EFFECTS), "mean": 0.0, "log_tau": 0.0, "log_sd": 0.0}
    marginal = laplace.Marginal(nll, start, ["u"], data=data, backend=backend)
    for theta in generator.normal(0, 0.5, size=(3, 3)):
        value, gradient = exact(theta, data)
        assert marginal.value(theta) == pytest.approx(value, abs=1e-8)
        np.testing.assert_allclose(marginal.gradient(theta), gradient, atol=1e-6)

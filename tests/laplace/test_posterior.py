"""The one delta method, against the inverse of the joint precision."""

import jax.numpy as jnp
import numpy as np
import pytest

from stssm.laplace import fit
from stssm.laplace.extend import Linearised

COUNTS = np.random.default_rng(0).poisson(np.exp(2 + np.sin(np.arange(60) / 3)))


def walk(p):
    log_mean, steps = p["level"] + p["u"], p["u"] - 0.8 * jnp.append(0.0, p["u"][:-1])
    prior = steps**2 * jnp.exp(-2 * p["log_sd"]) / 2 + p["log_sd"]
    return jnp.sum(jnp.exp(log_mean) - COUNTS * log_mean + prior)


@pytest.fixture(scope="module")
def case():
    result = fit(walk, {"u": np.zeros(60), "level": 0.0, "log_sd": 0.0}, ["u"])
    return result._optimum.posterior, np.linalg.inv(result.joint_precision().toarray())


@pytest.mark.parametrize("positions", [[4, 5, 61], [60, 0, 30], [61]])
def test_the_covariance_of_neighbours_and_of_others(case, positions):
    posterior, dense = case
    found = posterior.covariance(np.array(positions))
    np.testing.assert_allclose(found, dense[np.ix_(positions, positions)], atol=1e-12)


def test_the_root_and_variances(case):
    posterior, dense = case
    np.testing.assert_allclose(posterior.root() @ posterior.root().T, dense, atol=1e-12)
    jacobian = np.random.default_rng(1).normal(size=(61, 62)) * (np.eye(61, 62) + np.eye(61, 62, 1))
    jacobian[::2, 40] = 1.0
    found = posterior.variance(Linearised(np.zeros(61), jacobian))
    np.testing.assert_allclose(found, np.diag(jacobian @ dense @ jacobian.T))


def test_draws_have_the_joint_covariance(case):
    posterior, dense = case
    scale = np.sqrt(np.diag(dense))
    draws = posterior.draws(np.random.default_rng(0), 20_000)
    assert np.abs((np.cov(draws.T) - dense) / np.outer(scale, scale)).max() < 0.05

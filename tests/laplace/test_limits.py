"""A parameter that runs to a limit is named alone, and the rest is the simpler model's fit."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import nbinom, norm, poisson

from stssm import laplace

START = {"beta": np.zeros(2), "log_sd": 0.0, "u": np.zeros(15)}


def counts(p, data):
    mean = jnp.exp(p["beta"][0] + p["beta"][1] * data["x"] + p["u"][data["group"]])
    if "log_k" in p:
        k = jnp.exp(p["log_k"])
        density = nbinom.logpmf(data["y"], k, k / (k + mean))
    else:
        density = poisson.logpmf(data["y"], mean)
    return -density.sum() - norm.logpdf(p["u"], 0, jnp.exp(p["log_sd"])).sum()


@pytest.mark.parametrize("seed", range(3))
def test_a_negative_binomial_without_overdispersion_is_the_poisson(seed):
    rng = np.random.default_rng([seed, 14])
    group, x = rng.integers(15, size=200), rng.normal(size=200)
    data = {"y": rng.binomial(8, 0.3 * np.exp(0.1 * x + rng.normal(0, 0.3, 15)[group]).clip(max=3)), "x": x}
    wide, simple = (
        laplace.fit(counts, START | more, random=["u"], data=data | {"group": group})
        for more in ({"log_k": 0.0}, {})
    )
    assert wide.unidentified == wide.at_bound == ["log_k"]
    assert "conditional" in wide.message
    assert np.isnan(wide.se["log_k"])
    assert wide.objective == pytest.approx(simple.objective, abs=1e-4)
    np.testing.assert_allclose(wide.se["beta"], simple.se["beta"], rtol=1e-3)


def test_a_distant_optimum_is_no_limit():
    result = laplace.fit(lambda p: 1e-3 * (p["a"] - 500) ** 2 + jnp.cosh(p["b"] - 9), {"a": 0.0, "b": 0.0})
    assert (result.converged, result.at_bound) == (True, [])
    assert result.estimate["a"] == pytest.approx(500, abs=0.01)

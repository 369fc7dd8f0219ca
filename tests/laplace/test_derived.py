"""Derived quantities against dense algebra, and the simulation check of the approximation."""

import jax.numpy as jnp
import numpy as np
import pytest
from engine_models import GROUPS, ONE_WAY_START, REPEATS, one_way, one_way_data
from jax.scipy.stats import norm

from stssm import laplace
from stssm._base.errors import StssmWarning

TIMES = 200


def counts_nll(p, counts):
    walk = norm.logpdf(jnp.diff(p["u"]), 0, jnp.exp(p["log_sd"]))
    return jnp.sum(jnp.exp(p["u"]) - counts * p["u"]) - walk.sum()


@pytest.fixture(scope="module")
def series():
    generator = np.random.default_rng(0)
    counts = generator.poisson(np.exp(1 + np.sin(np.arange(TIMES) / 9))).astype(float)
    derived = {"total": lambda p: jnp.exp(p["u"]).sum(), "excess": lambda p, y: jnp.exp(p["u"][:2]) - y[:2]}
    return counts, laplace.fit(
        counts_nll, {"u": np.zeros(TIMES), "log_sd": 0.0}, "u", data=counts, derived=derived
    )


def dense_moments(result):
    """The random effects' covariance given log_sd, and their mean less their mode, worked out by hand."""
    rate, differences = np.exp(result.estimate["u"]), np.diff(np.eye(TIMES), axis=0)
    inverse = np.linalg.inv(
        np.diag(rate) + differences.T @ differences / np.exp(2 * result.estimate["log_sd"])
    )
    return inverse, -inverse @ (np.diag(inverse) * rate) / 2


def test_epsilon_correction_is_the_derivative_of_the_tilted_marginal(series):
    counts, result = series

    def tilted(p, y):
        return counts_nll(p, y) + p["epsilon"] * jnp.log(jnp.exp(p["u"]).sum())

    marginal = laplace.Marginal(tilted, result.estimate | {"epsilon": 0.0}, "u", data=counts, fixed="log_sd")
    log_total = result.derive(lambda p: jnp.log(jnp.exp(p["u"]).sum()))
    assert log_total.corrected == pytest.approx(
        (marginal.value([1e-3]) - marginal.value([-1e-3])) / 2e-3, abs=1e-6
    )
    # Shifting the level by a constant shows that the exact mean of the total is the total count.
    total = result.derived["total"]
    assert total.corrected == pytest.approx(counts.sum(), rel=1e-6)


def test_products_far_outside_the_pattern_of_the_hessian(series):
    result = series[1]
    mode, (inverse, shift) = result.estimate["u"], dense_moments(result)
    products = result.derive(lambda p: (p["u"][7:] * p["u"][:-7] * p["log_sd"])[None])
    jacobian = mode[:-7, None] * np.eye(TIMES)[7:] + mode[7:, None] * np.eye(TIMES)[:-7]
    scale, plain = result.estimate["log_sd"], mode[7:] * mode[:-7]
    np.testing.assert_allclose(
        products.corrected[0], scale * (plain + np.diag(inverse, 7) + jacobian @ shift), atol=1e-7
    )
    jacobian = np.column_stack([scale * jacobian, plain])
    covariance = jacobian @ np.linalg.inv(result.joint_precision().toarray()) @ jacobian.T
    np.testing.assert_allclose(products.se[0], np.sqrt(np.diag(covariance)), rtol=1e-7)
    np.testing.assert_allclose(products.covariance, covariance, atol=1e-9)


def test_delta_method(series):
    counts, result = series
    rate = np.exp(result.estimate["u"])
    np.testing.assert_allclose(result.derived["excess"].estimate, (rate - counts)[:2])
    np.testing.assert_allclose(result.derived["excess"].se, (rate * result.se["u"])[:2])
    sd = result.derive(lambda p: {"sd": jnp.exp(p["log_sd"])})["sd"]
    assert sd.se == pytest.approx(sd.estimate * result.se["log_sd"])
    assert sd.corrected == sd.estimate


def simulate_one_way(p, generator, inflation=1.0):
    effects = inflation * np.exp(p["log_between"]) * generator.normal(size=GROUPS)
    noise = np.exp(p["log_within"]) * generator.normal(size=(GROUPS, REPEATS))
    return p["mean"] + effects[:, None] + noise, {"u": effects}


def test_simulation_check_passes_an_exact_model_and_catches_a_wrong_simulator():
    result = laplace.fit(one_way, ONE_WAY_START, ["u"], data=one_way_data())
    check = result.check_laplace(simulate_one_way, replicates=60, seed=0)
    assert check.p_value > 0.01 and check.joint_p_value > 0.01 and check.failed == 0
    assert (np.abs(check.bias) < 4 * check.bias_se).all()
    wrong = result.check_laplace(lambda *both: simulate_one_way(*both, inflation=1.5), replicates=60, seed=0)
    assert wrong.joint_p_value < 1e-4 and wrong.bias[1] > 0

    def sometimes_broken(p, generator):
        return simulate_one_way(p, generator)[0] * (np.nan if generator.random() < 0.3 else 1)

    with pytest.warns(StssmWarning, match="could not be evaluated"):
        broken = result.check_laplace(sometimes_broken, replicates=20, seed=0)
    assert broken.failed == np.isnan(broken.scores[:, 0]).sum() > 0 and broken.joint_p_value is None


def test_simulation_check_catches_the_bias_for_binary_pairs():
    def nll(p, y):
        logit = p["u"][:, None]
        return (
            jnp.sum(jnp.logaddexp(0, logit) - y * logit) - norm.logpdf(p["u"], 0, jnp.exp(p["log_sd"])).sum()
        )

    def simulate(p, generator):
        effects = np.exp(p["log_sd"]) * generator.normal(size=1000)
        return (generator.logistic(size=(1000, 2)) < effects[:, None]).astype(float), {"u": effects}

    start = {"u": np.zeros(1000), "log_sd": 1.0}
    result = laplace.fit(nll, start, "u", data=simulate(start, np.random.default_rng(0))[0])
    check = result.check_laplace(simulate, replicates=30, seed=0)
    assert check.p_value < 1e-6 and check.bias[0] < 0 and check.joint_p_value > 0.01

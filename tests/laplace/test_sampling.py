"""MCMC, importance sampling, profiles of functions and the marginal in JAX, against closed forms."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm, poisson
from scipy import special, stats

from stssm import InputError, laplace

GROUPS, Z = 12, stats.norm.ppf(0.975)
X = np.column_stack([np.ones(GROUPS), np.linspace(0, 2, GROUPS)])
Y = X @ [1.0, 0.5] + np.random.default_rng(1).normal(0, 1.5, GROUPS)
START = {"u": np.zeros(GROUPS), "beta": np.zeros(2), "log_sd": 0.0}


def nll(p, y):
    return -norm.logpdf(p["u"], X @ p["beta"], jnp.exp(p["log_sd"])).sum() - norm.logpdf(y, p["u"], 0.2).sum()


def closed_form(theta):
    return -norm.logpdf(Y, X @ theta[:2], jnp.sqrt(0.04 + jnp.exp(2 * theta[2]))).sum()


@pytest.fixture(scope="module")
def result():
    derived = {"sd": lambda p: jnp.exp(p["log_sd"])}
    return laplace.fit(nll, START, ["u"], data=Y, derived=derived)


def test_marginal_under_jax_transformations():
    marginal = laplace.Marginal(nll, START, ["u"], data=Y)
    thetas = np.random.default_rng(2).normal(size=(3, 3))
    found = jax.jit(jax.vmap(jax.value_and_grad(lambda theta: 2 * marginal(theta))))(thetas)
    for ours, exact in zip(found, jax.vmap(jax.value_and_grad(closed_form))(thetas), strict=True):
        np.testing.assert_allclose(ours, 2 * exact, rtol=1e-7)
    np.testing.assert_allclose(jax.jacfwd(marginal.value)(thetas[0]), found[1][0] / 2, rtol=1e-7)
    with pytest.raises(InputError, match="only first derivatives"):
        jax.hessian(marginal)(thetas[0])


def test_profile_of_a_linear_combination_is_that_of_least_squares(result):
    weights = np.array([1.0, -2.0])
    beta, squares = np.linalg.lstsq(X, Y)[:2]
    half = np.sqrt(squares[0] * np.expm1(Z**2 / GROUPS) * (weights @ np.linalg.solve(X.T @ X, weights)))
    for given in ({"beta": weights}, {"beta[0]": 1, "beta[1]": -2}):
        interval = result.profile(given)
        assert [interval.lower, interval.upper] == pytest.approx(weights @ beta + [-half, half], abs=1e-4)


def test_profile_of_a_transformed_parameter_is_the_transformed_profile(result):
    direct, derived = result.profile("log_sd"), result.profile("sd")
    assert np.log([derived.lower, derived.upper]) == pytest.approx([direct.lower, direct.upper], abs=1e-4)


def test_profile_through_random_effects_and_bounds():
    known = laplace.fit(nll, START, ["u"], data=Y, fixed=["log_sd"])
    total = known.derive(lambda p: p["u"][:5].sum() + p["beta"][1])
    interval = known.profile(lambda p: jnp.exp(p["u"][:5].sum() + p["beta"][1]))
    expected = total.estimate + Z * total.se * np.array([-1, 1])
    assert np.log([interval.lower, interval.upper]) == pytest.approx(expected, abs=1e-3)

    limit = known.estimate["beta"][1] + 0.1
    bounded = laplace.fit(nll, START, ["u"], data=Y, bounds={"beta": (None, [np.inf, limit])})
    direct, by_function = bounded.profile("beta[0]"), bounded.profile(lambda p: p["beta"][0])
    assert [by_function.lower, by_function.upper] == pytest.approx([direct.lower, direct.upper], abs=1e-3)
    with pytest.raises(InputError, match="Return one"):
        known.profile(lambda p: p["beta"])


def test_importance_sampling_finds_the_error_of_the_approximation(result):
    assert abs(result.importance_sample(20, seed=1).difference) < 1e-8
    counts, (nodes, weights) = np.arange(12) % 3, np.polynomial.hermite_e.hermegauss(80)
    skewed = laplace.fit(
        lambda p: -norm.logpdf(p["u"]).sum() - poisson.logpmf(counts, jnp.exp(p["u"])).sum(),
        {"u": np.zeros(12)},
        ["u"],
    )
    exact = -np.log(stats.poisson.pmf(counts[:, None], np.exp(nodes)) @ weights / weights.sum()).sum()
    check = skewed.importance_sample(6000, seed=1)
    assert check.objective == pytest.approx(exact, abs=3 * check.se)
    assert check.se < 0.02 and check.effective_draws > 1000


@pytest.mark.parametrize(("over", "count"), [("joint", 600), ("marginal", 150)])
def test_mcmc_gives_the_posterior_of_a_regression(over, count):
    low = 0.2
    bounded = laplace.fit(nll, START, ["u"], data=Y, bounds={"log_sd": (low, None)})
    tree = bounded.sample(count, seed=1, over=over, chains=1, warmup=40)
    log_sd = np.linspace(low, 3, 2000)
    variance, (beta, squares) = 0.04 + np.exp(2 * log_sd), np.linalg.lstsq(X, Y)[:2]
    weight = special.softmax(-(GROUPS - 2) / 2 * np.log(variance) - squares / variance / 2)
    sd = np.sqrt(weight @ variance * np.diag(np.linalg.inv(X.T @ X)))
    draws = tree.posterior
    assert draws["u"].shape == (1, count, GROUPS) and draws["log_sd"].min() >= low
    summary = sys.modules["arviz"].summary(tree, round_to=6).loc[["beta[0]", "beta[1]", "log_sd"]]
    assert (np.abs(summary["mean"] - [*beta, weight @ log_sd]) < 3 * summary["mcse_mean"]).all()
    assert (np.abs(summary["sd"][:2] - sd) < 3 * summary["mcse_sd"][:2]).all()
    assert summary["ess_bulk"].min() > count / 8
    assert draws["u"].values.std(axis=(0, 1)).mean() == pytest.approx(0.2, rel=0.05)

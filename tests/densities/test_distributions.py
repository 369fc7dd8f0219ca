import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from stssm import InputError, densities

jax.config.update("jax_enable_x64", True)

COUNTS = np.array([-1.0, 0, 1, 3, 12, 40, 41])
AMOUNTS = np.array([-1.0, 0.02, 1, 3.5, 40])
CHANCE = special.expit(-0.8)
LOGNORMAL, GAMMA = stats.lognorm(0.5, scale=4 * np.exp(-0.125)), stats.gamma(4, scale=1)
PARAMETERS = {
    "lognormal": (np.log(4), np.log(0.5)),
    "gamma": (np.log(4), np.log(0.5)),
    "student": (1.0, 2.0, 3.5),
    "poisson": (np.log(4),),
    "negative_binomial": (np.log(4), np.log(0.5)),
    "negative_binomial_1": (np.log(4), np.log(0.5)),
    "binomial": (40, -0.8),
    "beta_binomial": (40, -0.8, np.log(5)),
    "conway_maxwell_poisson": (np.log(4), 0.7),
    "tweedie": (4.0, 2.5, 1.4),
    "delta_lognormal": (-0.8, np.log(4), np.log(0.5)),
    "delta_gamma": (-0.8, np.log(4), np.log(0.5)),
    "poisson_link_lognormal": (np.log(4), np.log(0.5), 1.0),
    "poisson_link_gamma": (np.log(4), np.log(0.5), 1.0),
}
SCIPY = {
    "lognormal": LOGNORMAL,
    "gamma": GAMMA,
    "student": stats.t(3.5, 1, 2),
    "poisson": stats.poisson(4),
    "negative_binomial": stats.nbinom(2, 1 / 3),
    "negative_binomial_1": stats.nbinom(8, 2 / 3),
    "binomial": stats.binom(40, CHANCE),
    "beta_binomial": stats.betabinom(40, 5 * CHANCE, 5 * (1 - CHANCE)),
}


def derivatives(function, at=0.0):
    """The second and third derivatives, and the third again from differences of the second."""
    second = jax.jacfwd(jax.jacfwd(function))
    both = jax.jit(lambda step: jax.jvp(second, (step,), (1.0,)))
    return *both(at), (both(at + 1e-4)[0] - both(at - 1e-4)[0]) / 2e-4


def test_importing_loads_no_jax():
    code = "import sys, stssm.densities as d; d.bessel_k(1, 0); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", SCIPY)
def test_densities_and_distribution_functions_match_scipy(name):
    ours, theirs = getattr(densities, name), SCIPY[name]
    y, logpdf = (COUNTS, theirs.logpmf) if hasattr(theirs.dist, "pmf") else (AMOUNTS, theirs.logpdf)
    np.testing.assert_allclose(ours.logpdf(y, *PARAMETERS[name]), logpdf(y), atol=1e-10)
    np.testing.assert_allclose(ours.cdf(y + 0.5, *PARAMETERS[name]), theirs.cdf(y + 0.5), atol=1e-10)


@pytest.mark.parametrize(("name", "positive"), [("delta_lognormal", LOGNORMAL), ("delta_gamma", GAMMA)])
def test_delta_families_match_their_two_parts(name, positive):
    ours, y = getattr(densities, name), np.append(AMOUNTS, 0)
    expected = np.where(y == 0, np.log1p(-CHANCE), np.log(CHANCE) + positive.logpdf(y))
    np.testing.assert_allclose(ours.logpdf(y, *PARAMETERS[name]), expected, atol=1e-10)
    np.testing.assert_allclose(
        ours.cdf(y, *PARAMETERS[name]), (y >= 0) * (1 - CHANCE) + CHANCE * positive.cdf(y)
    )


def test_tweedie_matches_its_closed_form_at_a_power_of_one_and_a_half():
    y, rate, scale = np.array([0.01, 1, 30, 4000]), 2 * np.sqrt(9.0) / 2.5, 2.5 * np.sqrt(9.0) / 2
    root = 2 * np.sqrt(rate * y / scale)
    expected = np.log(special.ive(1, root) * root / (2 * y)) + root - rate - y / scale
    np.testing.assert_allclose(densities.tweedie.logpdf(y, 9.0, 2.5, 1.5), expected, atol=1e-9)
    assert densities.tweedie.logpdf(0, 9.0, 2.5, 1.5) == pytest.approx(-rate)
    with pytest.raises(InputError, match="between 1 and 2"):
        densities.tweedie.logpdf(y, 9.0, 2.5, 2.0)


@pytest.mark.parametrize("nu", [0.01, 0.2, 1.0, 2.5, 12.0])
def test_conway_maxwell_poisson_matches_the_whole_series(nu):
    counts = np.arange(30_000.0)
    base = -nu * special.gammaln(counts + 1)
    for mean in (1e-4, 0.3, 2.0, 7.3, 24.0, 61.0, 300.0, 9000.0):
        log_rate = optimize.brentq(
            lambda x, mean=mean: special.softmax(x * counts + base) @ counts - mean, -20, 200, xtol=1e-14
        )
        y = np.unique(np.floor([0, mean, 1.1 * mean + 2])).astype(int)
        found = densities.conway_maxwell_poisson.logpdf(y, np.log(mean), np.log(nu))
        np.testing.assert_allclose(
            found, special.log_softmax(log_rate * counts + base)[y], rtol=1e-8, atol=1e-8
        )


@pytest.mark.parametrize("name", PARAMETERS)
def test_draws_follow_the_distribution_function(name):
    ours, rng = getattr(densities, name), np.random.default_rng(2)
    drawn = ours.draw(rng, *PARAMETERS[name], size=4000)
    below, at_most = (ours.cdf(y, *PARAMETERS[name]) for y in (drawn - 1e-9, drawn))
    assert stats.kstest(below + rng.random(4000) * (at_most - below), "uniform").pvalue > 1e-3
    assert np.shape(ours.draw(rng, *PARAMETERS[name])) == ()


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_missing_or_impossible_observation_never_gets_a_density(name):
    ours, y = getattr(densities, name), pd.Series([np.nan, -2, 3], index=[7, 8, 9])
    found = ours.logpdf(y, *([value] * 3 for value in PARAMETERS[name]))
    assert np.isnan(found[0]) and np.isfinite(found[2]) and (found[1] == -np.inf or name == "student")
    assert np.isnan(ours.cdf(y, *PARAMETERS[name])[0])


@pytest.mark.parametrize(
    "name", ["student", "negative_binomial_1", "beta_binomial", "conway_maxwell_poisson", "delta_gamma"]
)
def test_third_derivatives_are_right(name):
    def along(step):
        moved = (value if value == 40 else value + step / (1 + k) for k, value in enumerate(PARAMETERS[name]))
        return getattr(densities, name).logpdf(np.array([0, 1, 30]), *moved)

    second, third, differenced = derivatives(along)
    np.testing.assert_allclose(third, differenced, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(
        second, (along(1e-3) - 2 * along(0.0) + along(-1e-3)) / 1e-6, rtol=1e-4, atol=1e-4
    )


def test_limits_are_reached_without_rounding_error():
    y = COUNTS[1:-1]
    for far in (35.0, 300.0):
        found = densities.negative_binomial.logpdf(y, np.log(4), -far)
        np.testing.assert_allclose(found, SCIPY["poisson"].logpmf(y), atol=1e-10)
        found = densities.beta_binomial.logpdf(y, 40, -0.8, far)
        np.testing.assert_allclose(found, SCIPY["binomial"].logpmf(y), atol=1e-10)
        np.testing.assert_allclose(densities.student.logpdf(y, 1, 9, np.exp(far)), stats.norm.logpdf(y, 1, 9))
    np.testing.assert_allclose(densities.negative_binomial.cdf(y, np.log(4), -35), SCIPY["poisson"].cdf(y))
    # Near the Poisson the log density gains dispersion ((y - mean)^2 - y) / 2, and so do all its derivatives.
    third = derivatives(
        lambda log_dispersion: densities.negative_binomial.logpdf(y, np.log(4), log_dispersion), -20.0
    )[1]
    np.testing.assert_allclose(third, np.exp(-20) * ((y - 4) ** 2 - y) / 2, atol=1e-12, rtol=1e-4)
    logit = np.array([-800.0, -40, 0, 40, 800])
    second, third, _ = derivatives(lambda step: densities.binomial.logpdf(3, 3, logit + step))
    np.testing.assert_allclose(second, -3 * special.expit(logit) * special.expit(-logit), rtol=1e-12)
    np.testing.assert_allclose(third, -second * np.tanh(logit / 2), rtol=1e-12, atol=1e-30)


def test_compositions_match_scipy_and_skip_empty_classes():
    counts, shares = np.array([[3, 0, 9, 0], [1, 5, 0, 0]]), np.array([0.2, 0.3, 0.5, 0.0])
    expected = stats.multinomial.logpmf(counts[:, :3], [12, 6], shares[:3])
    np.testing.assert_allclose(densities.multinomial.logpdf(counts, 7 * shares), expected)
    observed = counts / counts.sum(axis=1, keepdims=True)
    loss = densities.multinomial.divergence(observed, shares).sum(axis=1) * [12, 6]
    np.testing.assert_allclose(loss, stats.multinomial.logpmf(counts, [12, 6], observed) - expected)
    precision = np.array([4.0, 0.3])
    expected = stats.dirichlet_multinomial.logpmf(counts[:, :3], precision[:, None] * shares[:3], [12, 6])
    np.testing.assert_allclose(
        densities.dirichlet_multinomial.logpdf(counts, shares, np.log(precision)), expected
    )

    def along(step):
        return densities.dirichlet_multinomial.logpdf(counts, shares * jnp.exp(step * np.arange(4)), 1 + step)

    np.testing.assert_allclose(*derivatives(along)[1:], rtol=1e-6)


def test_logistic_normal_is_the_normal_density_of_log_ratios():
    shares, rng = np.array([0.1, 0.2, 0.4, 0.3]), np.random.default_rng(0)
    drawn = densities.logistic_normal.draw(rng, shares, np.log(0.7), 0.6, size=20_000)
    contrast = np.column_stack([np.eye(3), -np.ones(3)])
    covariance = contrast @ (0.49 * 0.6 ** np.abs(np.subtract.outer(range(4), range(4)))) @ contrast.T
    ratios = np.log(drawn / shares) @ contrast.T
    np.testing.assert_allclose(ratios.T @ ratios / len(ratios), covariance, atol=0.03)
    expected = stats.multivariate_normal.logpdf(ratios[:5], cov=covariance) - np.log(drawn[:5]).sum(axis=1)
    np.testing.assert_allclose(
        densities.logistic_normal.logpdf(drawn[:5], jnp.asarray(shares), np.log(0.7), 0.6), expected
    )
    assert densities.logistic_normal.logpdf([0.5, 0, 0.2, 0.3], shares, 0.0) == -np.inf


@pytest.mark.parametrize("precision", [0.001, 6.0])
def test_dirichlet_multinomial_draws_have_the_right_moments(precision):
    shares, rng = np.array([0.2, 0.3, 0.5, 0.0]), np.random.default_rng(0)
    drawn = densities.dirichlet_multinomial.draw(rng, 30, shares, np.log(precision), size=20_000)
    np.testing.assert_allclose(drawn.mean(axis=0), 30 * shares, rtol=0.05)
    variance = 30 * shares * (1 - shares) * (30 + precision) / (1 + precision)
    np.testing.assert_allclose(drawn.var(axis=0), variance, rtol=0.05)


def test_bessel_k_and_matern_match_scipy_and_closed_forms():
    x, nu = np.logspace(-8, 2.7, 40)[:, None], np.array([[0, 0.1, 0.5, 1, -1.7, 2.5, 8, 25]])
    np.testing.assert_allclose(densities.bessel_k(x, nu), special.kv(nu, x), rtol=1e-9)
    x = np.logspace(-4, 2, 9)
    third = derivatives(lambda step: densities.bessel_k(x + step, 1.3))[1]
    np.testing.assert_allclose(third, special.kvp(1.3, x, 3), rtol=1e-8)
    by_order = jax.jacfwd(lambda nu: densities.bessel_k(x, nu))(0.5)
    np.testing.assert_allclose(
        by_order, np.sqrt(np.pi / (2 * x)) * np.exp(x) * special.exp1(2 * x), rtol=1e-8
    )
    distance = np.append(0, x)
    np.testing.assert_allclose(densities.matern(distance, 2, 1.5), (1 + distance / 2) * np.exp(-distance / 2))
    both = derivatives(lambda step: densities.matern(distance, 2 + step, 1 + step))[1:]
    np.testing.assert_allclose(*both, atol=1e-6)

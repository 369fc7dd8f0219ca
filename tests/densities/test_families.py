import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import stssm.laplace  # noqa: F401  (double precision)
from stssm.densities import FAMILIES
from stssm.densities._special import log_encounter, log_gamma

NUMBER = np.array([0.0, 1, 3, 40, 700, 30000])
MEAN = np.array([2.0, 0.01, 5, 25, 900, 21000])


def tweedie_by_clumps(number, mean, dispersion, power):
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    if number == 0:
        return -rate
    clumps = np.arange(1, 200_000)
    shape, scale = (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)
    return special.logsumexp(
        stats.poisson.logpmf(clumps, rate) + stats.gamma.logpdf(number, clumps * shape, scale=scale)
    )


def test_log_gamma_matches_scipy():
    x = np.logspace(-10, 9, 200)
    np.testing.assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-13, atol=2e-12)


def test_log_encounter_is_accurate_on_both_sides_of_its_switch():
    log_groups = np.linspace(-40, 3, 500)
    np.testing.assert_allclose(log_encounter(log_groups), np.log(-np.expm1(-np.exp(log_groups))), atol=1e-13)


def test_densities_match_scipy():
    sd, group = 0.7, 3.0
    chance = -np.expm1(-MEAN / group)
    lognormal = stats.lognorm.logpdf(NUMBER, sd, scale=MEAN / chance * np.exp(-(sd**2) / 2))
    gamma = stats.gamma.logpdf(NUMBER, sd**-2, scale=MEAN / chance * sd**2)
    expected = {
        "poisson-link-lognormal": np.where(NUMBER > 0, np.log(chance) + lognormal, -MEAN / group),
        "poisson-link-gamma": np.where(NUMBER > 0, np.log(chance) + gamma, -MEAN / group),
        "poisson": stats.poisson.logpmf(NUMBER, MEAN),
        "negative-binomial": stats.nbinom.logpmf(NUMBER, 1 / sd, 1 / (1 + sd * MEAN)),
    }
    for name, values in expected.items():
        found = FAMILIES[name].log_density(NUMBER, np.log(MEAN), np.log(sd), np.log(group))
        np.testing.assert_allclose(found, values, rtol=1e-10, err_msg=name)
    found = FAMILIES["gamma"].log_density(NUMBER[1:], np.log(MEAN / chance)[1:], np.log(sd), 0.0)
    np.testing.assert_allclose(found, gamma[1:], rtol=1e-10)


@pytest.mark.parametrize("power", [1.05, 1.5, 1.95])
@pytest.mark.parametrize("dispersion", [0.2, 1.9, 30.0])
def test_tweedie_matches_the_whole_series(power, dispersion):
    found = FAMILIES["tweedie"].log_density(
        NUMBER, np.log(MEAN), np.log(dispersion), special.logit(power - 1)
    )
    expected = [tweedie_by_clumps(*row, dispersion, power) for row in zip(NUMBER, MEAN, strict=True)]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "lognormal-poisson"])
def test_third_derivatives_are_finite_and_right(name):
    numbers = [0.3, 30000.0] if name in ("lognormal", "gamma") else [0.0, 1.0, 30000.0]
    number, log_mean = (grid.ravel() for grid in np.meshgrid(numbers, [-30.0, -2.0, 1.0, 15.0]))

    def along(step, number, log_mean):
        return FAMILIES[name].log_density(number, log_mean + step, step / 2 - 0.3, 0.2 + step / 3)

    second = jax.jacfwd(jax.grad(along))
    both = jax.jit(jax.vmap(lambda step, *row: jax.jvp(lambda at: second(at, *row), (step,), (1.0,))))
    third = both(0 * number, number, log_mean)[1]
    above, below = (both(0 * number + step, number, log_mean)[0] for step in (1e-4, -1e-4))
    assert np.isfinite(third).all()
    np.testing.assert_allclose(third, (above - below) / 2e-4, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("name", FAMILIES)
def test_samples_have_the_mean_and_uniform_quantiles(name):
    family, rng = FAMILIES[name], np.random.default_rng(1)
    log_mean = rng.uniform(-1, 8, 20_000)
    number = family.sample(rng, log_mean, -0.4, 0.5)
    ratio = number / np.exp(log_mean)
    assert abs(ratio.mean() - 1) < 4 * stats.sem(ratio)
    below, at_most = family.cdf(number, log_mean, -0.4, 0.5)
    assert stats.kstest(below + rng.random(len(number)) * (at_most - below), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", FAMILIES)
def test_nothing_is_caught_where_there_is_nothing(name):
    assert not FAMILIES[name].sample(np.random.default_rng(0), np.full(5, -np.inf)).any()


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("sd", [0.05, 1.5])
def test_predictive_density_matches_a_fine_grid(name, sd):
    family = FAMILIES[name]
    number = np.maximum(NUMBER, 0.5) if name in ("lognormal", "gamma") else NUMBER
    centre, spread = np.log(MEAN), sd
    if family.row_effect:
        centre, spread = centre - 0.6**2 / 2, np.hypot(sd, 0.6)
    scores = np.linspace(-12, 12, 24_001)[None, :]
    given = family.log_density(number[:, None], centre[:, None] + spread * scores, np.log(0.6), 0.3)
    expected = np.log(integrate.trapezoid(np.exp(given) * stats.norm.pdf(scores), scores))
    found = family.log_predictive(number, np.log(MEAN), sd, np.log(0.6), 0.3)
    np.testing.assert_allclose(found, expected, atol=1e-4)

"""One-step-ahead residuals against a Kalman filter, dense algebra, quadrature, SciPy and TMB."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import stats as jstats
from scipy import linalg, special, stats

from stssm import InputError, densities, laplace

norm = jstats.norm
TMB = pd.read_csv(Path(__file__).parents[1] / "cases" / "one_step" / "tmb.csv")


def scores(below, at_most, seed=0):
    return special.ndtri(below + np.random.default_rng(seed).random(len(below)) * (at_most - below))


def fit_effects(nll, size, data):
    return laplace.fit(nll, {"u": np.zeros(size)}, ["u"], data=data)


def test_random_walk_with_a_flat_start_and_gaps_gives_the_kalman_innovations():
    rng = np.random.default_rng(1)
    y = rng.normal(size=600).cumsum() + rng.normal(0, 0.5, 600)
    seen = rng.random(600) > 0.1
    seen[0] = True

    def nll(p, d):
        observed = norm.logpdf(d["y"], p["u"], jnp.exp(p["log_sd"]))
        return -norm.logpdf(jnp.diff(p["u"])).sum() - jnp.where(d["seen"], observed, 0).sum()

    result = laplace.fit(nll, {"u": np.zeros(600), "log_sd": 0.0}, ["u"], data={"y": y, "seen": seen})
    noise, expected = np.exp(2 * result.estimate["log_sd"]), np.full(600, np.nan)
    mean, variance = y[0], noise
    for t in range(1, 600):
        variance += 1
        if seen[t]:
            expected[t] = (y[t] - mean) / np.sqrt(variance + noise)
            gain = variance / (variance + noise)
            mean, variance = mean + gain * (y[t] - mean), variance * (1 - gain)
    np.testing.assert_allclose(result.one_step_residuals("y"), expected, atol=1e-8)


def test_correlated_observations_of_a_block_keep_their_shape_and_order():
    rng = np.random.default_rng(2)
    y, time, within = rng.normal(size=(12, 3)), rng.permutation(12), linalg.toeplitz([1, 0.5, 0.2])

    def observations(p, d):
        errors = d["y"] - p["u"][d["time"], None]
        return (errors * (errors @ np.linalg.inv(within))).sum() / 2

    series = linalg.toeplitz(0.8 ** np.arange(12))
    result = fit_effects([laplace.GMRF("u", np.linalg.inv(series)), observations], 12, {"y": y, "time": time})
    covariance = np.kron(series[np.ix_(time, time)], np.ones((3, 3))) + np.kron(np.eye(12), within)
    expected = np.linalg.solve(np.linalg.cholesky(covariance), y.ravel()).reshape(12, 3)
    np.testing.assert_allclose(result.one_step_residuals("y"), expected, atol=1e-9)


@pytest.mark.parametrize(("family", "bend"), [("poisson", 0.0), ("normal", 0.2)])
def test_against_tmb(family, bend):
    case = TMB[(TMB.family == family) & (TMB.bend == bend)]
    density = {
        "normal": lambda y, link: norm.logpdf(y, link, 0.3),
        "poisson": lambda y, link: jstats.poisson.logpmf(y, jnp.exp(link)),
    }[family]

    def step(carry, row):
        (total, mean, sd), (u, y) = carry, row
        total = total - norm.logpdf(u, mean, sd) - density(y, 1 + u)
        return (total, 0.7 * u + bend * jnp.sin(2 * u), 0.5), None

    result = fit_effects(
        lambda p, y: jax.lax.scan(step, (0.0, 0.0, 0.8), (p["u"], y))[0][0], 40, case.y.values
    )
    expected = scores(case.below.values, case.at_most.values, seed=3)
    found = result.one_step_residuals(seed=3)
    np.testing.assert_allclose(found, expected, atol=0.1 if bend else 0.05)


def exact_by_group(y, group, logpdf, cdf, nodes, weights):
    """Chances by quadrature over each group's effects."""
    posterior, chances = {}, []
    for value, key in zip(y, group, strict=True):
        prior = posterior.get(key, weights / weights.sum())
        at_most = cdf(value, nodes) @ prior
        chances.append((at_most * (value > 0), at_most))
        posterior[key] = prior * np.exp(logpdf(value, nodes))
        posterior[key] /= posterior[key].sum()
    return np.transpose(chances)


TWO_PARTS = {
    "tweedie": (densities.tweedie, lambda xp, u: (xp.exp(u[..., 0]), 1.5, 1.4)),
    "delta": (densities.delta_gamma, lambda xp, u: (u[..., 0], 1 + u[..., 1], -0.5)),
}


@pytest.mark.parametrize("name", TWO_PARTS)
def test_zeros_and_amounts_in_groups_against_quadrature(name):
    (family, parameters), rng = TWO_PARTS[name], np.random.default_rng(4)
    group = rng.integers(12, size=90)
    y = family.draw(rng, *parameters(np, rng.normal(0, 0.7, (12, 2))[group]))

    def nll(p, d):
        caught = family.logpdf(d["y"], *parameters(jnp, p["u"][d["group"]]))
        return -caught.sum() - norm.logpdf(p["u"], 0, 0.7).sum()

    along = np.linspace(-3.5, 3.5, 41)
    nodes = np.stack(np.meshgrid(along, along if name == "delta" else 0.0), -1).reshape(-1, 2)
    chances = exact_by_group(
        y,
        group,
        lambda value, u: family.logpdf(value, *parameters(np, u)),
        lambda value, u: family.cdf(value, *parameters(np, u)),
        nodes,
        stats.norm.pdf(nodes, 0, 0.7).prod(axis=1),
    )
    result = fit_effects(nll, (12, 2), {"y": y, "group": group})
    errors = result.one_step_residuals("y") - scores(*chances)
    assert np.abs(errors).max() < 0.2 and np.sqrt(np.mean(errors**2)) < 0.04


ALONE = {
    "large counts": (stats.nbinom(0.7, 0.7 / 900.7), lambda y: jstats.nbinom.logpmf(y, 0.7, 0.7 / 900.7)),
    "binary by hand": (stats.bernoulli(special.expit(0.4)), lambda y: 0.4 * y - jnp.logaddexp(0, 0.4)),
    "heavy tails": (stats.t(3, -5, 0.01), lambda y: jstats.t.logpdf(y, 3, -5, 0.01)),
    "shares": (stats.beta(0.8, 2), lambda y: jstats.beta.logpdf(y, 0.8, 2)),
    "normal logs": (stats.lognorm(0.4, scale=np.exp(9)), lambda y: norm.logpdf(jnp.log(y), 9, 0.4)),
}


@pytest.mark.parametrize("name", ALONE)
def test_each_support_is_recognised_and_a_gap_gets_nan(name):
    known, logpdf = ALONE[name]
    y = known.rvs(80, random_state=5)
    step, y = y.dtype.kind == "i", np.where(np.arange(80) == 7, np.nan, y)

    def nll(p, y):
        return p["a"] ** 2 - jnp.where(jnp.isnan(y), 0, logpdf(y)).sum()

    result = laplace.fit(nll, {"a": 0.0}, data=y)
    expected = scores(known.cdf(y - step), known.cdf(y))
    np.testing.assert_allclose(result.one_step_residuals(), expected, atol=0.02)


def test_what_has_no_residuals_is_refused():
    y = np.random.default_rng(6).poisson(3.0, 20).astype(float)

    def lagged(p, d):
        mean = jnp.exp(p["u"][1:]) + d["y"][:-1]
        return -jstats.poisson.logpmf(d["y"][1:], mean).sum() - norm.logpdf(p["u"]).sum()

    def without_constants(p, d):
        return (jnp.exp(p["u"]) - d["y"] * p["u"]).sum() - norm.logpdf(p["u"]).sum()

    result = fit_effects(lagged, 20, {"y": y, "other": y})
    for name, message in (("z", "Name one of: other, y|y, other"), ("other", "does not use"), ("y", "copy")):
        with pytest.raises(InputError, match=message):
            result.one_step_residuals(name)
    with pytest.raises(InputError, match="does not add up to 1"):
        fit_effects(without_constants, 20, {"y": y}).one_step_residuals("y")

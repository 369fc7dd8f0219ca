"""Structured terms against a Laplace approximation written densely, in a few lines of JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import multivariate_normal

from stssm._base.errors import InputError
from stssm.laplace import Gaussian, Local, Marginal, Precision, Take, fit

YEARS, SITES, WIDTH, TOWS = 3, 3, 2, 200
RNG = np.random.default_rng(1)
STATE = np.arange(YEARS * SITES * WIDTH).reshape(-1, WIDTH)
BEFORE = np.where(STATE >= SITES * WIDTH, STATE - SITES * WIDTH, -1)
YEAR = np.repeat(np.arange(YEARS), SITES)
SEEN = RNG.integers(STATE.size, size=(TOWS, 2))
SHARES = RNG.dirichlet([0.3, 0.3], TOWS)
COUNTS = RNG.poisson(np.exp(2 + (RNG.normal(size=STATE.size)[SEEN] * SHARES).sum(axis=1)))
CHAIN = (np.array([0, 1, 1, 2, 2]), np.array([0, 0, 1, 1, 2]))
START = {
    "state": np.zeros(STATE.shape),
    "shock": np.zeros(YEARS),
    "link": 0.3,
    "log_sd": np.array([-0.2, 0.1]),
    "growth": 0.4,
    "level": 1.5,
}


def chain(values, _):
    off = -0.6 * jnp.tanh(values["link"])
    return jnp.array([1.0, off, 1.2, off, 1.0])


def covariance(values, _):
    sd = jnp.exp(values["log_sd"])
    return jnp.outer(sd, sd) * jnp.array([[1, 0.4], [0.4, 1]])


def expected(values, _):
    return jnp.log1p(values["growth"] ** 2 * jnp.exp(values["before"][::-1] + 0.3 * values["shock"]))


def poisson(values, data):
    log_mean = values["state"] + values["level"]
    return jnp.exp(log_mean) - data["count"] * log_mean


TERMS = [
    Gaussian(
        "state",
        expected,
        {"before": Take("state", BEFORE), "shock": Take("shock", YEAR), "growth": "growth"},
        sites=Precision(chain, {"link": "link"}, SITES, pattern=CHAIN),
        components=Precision(covariance, {"log_sd": "log_sd"}, WIDTH, is_covariance=True),
    ),
    Gaussian("shock"),
    Local(poisson, {"state": Take("state", SEEN, SHARES), "level": "level"}, {"count": COUNTS}),
]


def dense_joint(p):
    state = p["state"].ravel()
    before = jnp.append(state, 0)[BEFORE]
    mean = jax.vmap(lambda b, s: expected({"before": b, "shock": s, "growth": p["growth"]}, None))
    lower = jnp.zeros((SITES, SITES)).at[CHAIN].set(chain(p, None))
    spread = jnp.kron(jnp.linalg.inv(lower + jnp.tril(lower, -1).T), covariance(p, None))
    errors = (p["state"] - mean(before, p["shock"][YEAR])).reshape(YEARS, -1)
    process = jax.vmap(lambda e: multivariate_normal.logpdf(e, jnp.zeros(len(spread)), spread))(errors)
    seen = {"state": (state[SEEN] * SHARES).sum(axis=1), "level": p["level"]}
    shocks = jax.scipy.stats.norm.logpdf(p["shock"]).sum()
    return poisson(seen, {"count": COUNTS}).sum() - process.sum() - shocks


@pytest.fixture(scope="module")
def dense_marginal():
    _, unravel = ravel_pytree([jnp.asarray(value) for value in START.values()])

    def joint(u, theta):
        return dense_joint(dict(zip(START, unravel(jnp.append(u, theta)), strict=True)))

    @jax.jit
    def derivatives(u, theta):
        return joint(u, theta), jax.grad(joint)(u, theta), jax.hessian(joint)(u, theta)

    def marginal(theta):
        u = np.ones(STATE.size + YEARS)
        for _ in range(25):
            value, gradient, hessian = map(np.asarray, derivatives(u, theta))
            u = u - np.linalg.solve(hessian, gradient)
        return value + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2

    return marginal


def central(function, theta, step):
    return np.array([function(theta + e) - function(theta - e) for e in step * np.eye(len(theta))]) / (
        2 * step
    )


def test_value_and_gradient_match_dense_algebra(dense_marginal):
    marginal = Marginal(TERMS, START, ["state", "shock"])
    for seed in range(3):
        theta = marginal.start + 0.2 * np.random.default_rng(seed).normal(size=5)
        value, gradient = marginal.value_and_gradient(theta)
        assert value == pytest.approx(dense_marginal(theta), abs=1e-6)
        np.testing.assert_allclose(gradient, central(dense_marginal, theta, 1e-4), atol=1e-5)


@pytest.mark.parametrize("threads", ["1", "2"])
def test_covariance_inverts_the_dense_hessian(dense_marginal, monkeypatch, threads):
    monkeypatch.setenv("STSSM_THREADS", threads)
    monkeypatch.setattr("stssm.laplace._search.joint._WORTH_THREADS", 0)
    result = fit(TERMS, START, ["state", "shock"])
    assert result.converged
    theta = np.concatenate([np.ravel(result.estimate[name]) for name in list(START)[2:]])
    hessian = central(lambda at: central(dense_marginal, at, 1e-3), theta, 1e-3)
    np.testing.assert_allclose(np.linalg.inv(result.covariance), hessian, atol=2e-3)


@pytest.mark.parametrize(("limit", "value"), [("_CHUNK_ELEMENTS", 150), ("_LONG_TABLE", 0)])
def test_long_tables_give_the_same(monkeypatch, limit, value):
    whole = Marginal(TERMS, START, ["state", "shock"])
    monkeypatch.setattr(f"stssm.laplace._terms.rows.{limit}", value)
    chunked = Marginal(TERMS, START, ["state", "shock"])
    np.testing.assert_allclose(chunked.gradient(whole.start), whole.gradient(whole.start), rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "complaint"),
    [
        (Gaussian(Take("state", [[0], [18]])), "has 18 elements"),
        (Gaussian(Take("state", [[0.5]])), "whole numbers"),
        (Gaussian("stat"), "Did you mean 'state'"),
        (Gaussian("state", sites=Precision(chain, {"link": "link"}, 4, pattern=CHAIN)), "whole replicates"),
        (
            Gaussian("shock", sites=Precision(chain, {"link": "link"}, 3, pattern=CHAIN[::-1])),
            "lower triangle",
        ),
        (Gaussian("shock", sites=Precision(chain, {"link": "state"}, 3, pattern=CHAIN)), "random effect"),
        (Local(poisson, {"state": Take("state", SEEN), "level": "level"}, {"count": [1]}), "number of rows"),
        (Local(poisson, {"state": Take("state", SEEN), "level": "level"}, {"count": COUNTS}), "2 values"),
    ],
)
def test_malformed_terms_are_refused(term, complaint):
    with pytest.raises(InputError, match=complaint):
        Marginal(term, START, ["state", "shock"])

"""The probed Hessian against the exact one, which `test_terms` holds to dense algebra."""

import jax.numpy as jnp
import numpy as np
import pytest

from stssm.laplace import Gaussian, Local, Take, ar1, fit, unstructured

SERIES, LENGTH, WIDTH = 6, 40, 3
STATE = np.arange(SERIES * LENGTH * WIDTH).reshape(-1, WIDTH)
START = {
    "state": np.zeros(STATE.shape),
    "rho": 0.3,
    "log_sd": np.full(WIDTH, -0.5),
    "correlation": np.zeros(WIDTH),
    "level": np.ones(WIDTH),
    "slope": 0.0,
}


def poisson(values, data):
    log_mean = values["state"] + values["level"] + values["slope"] * data["x"] + values.get("twin", 0.0)
    return jnp.exp(log_mean) - data["count"] * log_mean


def terms(seed, **more):
    rng = np.random.default_rng(seed)
    state = rng.multivariate_normal(np.zeros(WIDTH), 0.15 * (np.eye(WIDTH) + 0.5), (SERIES, LENGTH))
    for time in range(1, LENGTH):
        state[:, time] += 0.6 * state[:, time - 1]
    x = rng.normal(size=state.size)
    data = {"count": rng.poisson(np.exp(1.5 + 0.3 * x + state.ravel())), "x": x}
    inputs = {"state": Take("state", STATE.ravel()), "level": Take("level", STATE.ravel() % WIDTH)}
    among = unstructured(WIDTH, correlation="correlation", log_sd="log_sd")
    return [
        Gaussian("state", sites=ar1(LENGTH, atanh_rho="rho"), components=among),
        Local(poisson, inputs | {"slope": "slope", **more}, data),
    ]


@pytest.fixture
def always_probing(monkeypatch):
    monkeypatch.setattr("stssm.laplace._search.search.probing_pays", lambda point: True)


def errors(result):
    return np.sqrt(np.diag(result.covariance))


@pytest.mark.parametrize("seed", range(5))
def test_standard_errors_are_within_one_percent(always_probing, seed):
    probed, exact = (fit(terms(seed), START, "state", standard_errors=kind) for kind in ("probed", "exact"))
    assert (probed.standard_errors, exact.standard_errors) == ("probed", "exact")
    assert probed.objective == pytest.approx(exact.objective, abs=1e-6)
    np.testing.assert_allclose(errors(probed), errors(exact), rtol=0.01)
    assert not np.allclose(errors(probed), errors(exact), rtol=1e-5)


def test_a_small_model_gets_exact_errors_by_default():
    assert fit(terms(0), START, "state").standard_errors == "exact"


def test_errors_are_conditional_on_a_bound(always_probing):
    probed, exact = (
        fit(terms(0), START, "state", bounds={"rho": (None, 0.3)}, standard_errors=kind)
        for kind in ("probed", "exact")
    )
    assert (probed.standard_errors, probed.at_bound) == ("probed", ["rho"])
    np.testing.assert_allclose(errors(probed), errors(exact), rtol=0.01)


def test_noise_does_not_pass_for_information(always_probing):
    result = fit(terms(0, twin="twin"), START | {"twin": 0.0}, "state")
    assert not result.converged
    assert set(result.unidentified) == {"twin", "level[0]", "level[1]", "level[2]"}


def test_the_control_variate_averages_to_zero():
    point = fit(terms(0), START, "state", standard_errors="none")._point
    probes = np.zeros((point.layout.size, STATE.size))
    probes[: STATE.size] = point.factor.colour(np.sqrt(STATE.size) * np.eye(STATE.size))
    control = point.expansion.control(probes, point.inverse[0], point.directions)
    assert control.std(axis=0).max() > 100
    np.testing.assert_allclose(control.mean(axis=0), 0, atol=1e-8)

"""Terms on sums give the marginal likelihood and gradient of dense algebra, with a Gauss-Newton H."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

from stssm.laplace import Gaussian, Take, independent
from stssm.laplace.extend import Joint, Staged, Sums, evaluate, make_layout

YEARS, SITES = 3, 4
YEAR = np.repeat(np.arange(YEARS), SITES)
PLACE = np.arange(YEARS * SITES)
NEIGHBOUR = np.roll(PLACE.reshape(YEARS, SITES), 1, axis=1).ravel()
OBSERVED = np.array([0.3, -0.4, 0.9])


def amount(values, data):
    return jnp.exp(values["u"] * values["slope"])


def shares(values, data):
    share = jnp.exp(values["u"]) / values["total"]
    return jnp.stack([share**2, jnp.sin(share * values["slope"])])


def misfit(values, data):
    return jnp.log(values["spread"]) + values["level"] * values["total"] / 4 - data["observed"]


def dense_residual(random, fixed):
    u, level = random[:-YEARS], random[-YEARS:]
    total = jnp.exp((0.7 * u + 0.3 * u[NEIGHBOUR]) * fixed[0]).reshape(YEARS, SITES).sum(axis=1)
    share = jnp.exp(u) / total[YEAR]
    spread = (share**2 + 2 * jnp.sin(share * fixed[0])).reshape(YEARS, SITES).sum(axis=1)
    return jnp.log(spread) + jnp.roll(level, 1) * total / 4 - OBSERVED


def dense_objective(random, fixed):
    density = jax.scipy.stats.norm.logpdf
    return -density(dense_residual(random, fixed), 0, jnp.exp(fixed[1])).sum() - density(random).sum()


def test_two_stages_of_sums_match_dense_algebra():
    years, by_year = np.arange(YEARS), sparse.kron(sparse.eye_array(YEARS), np.ones((1, SITES)))
    blend = Take("u", np.c_[PLACE, NEIGHBOUR], np.array([0.7, 0.3]))
    local = {"u": Take("u", PLACE), "total": Take("total", YEAR), "slope": "slope"}
    sums = [
        Sums("total", amount, {"u": blend, "slope": "slope"}, {}, weights=by_year, block=YEAR),
        Sums("spread", shares, local, {}, weights=sparse.kron(by_year, np.array([[1.0, 2.0]])), block=YEAR),
    ]
    inputs = {name: Take(name, years) for name in ("spread", "total")} | {
        "level": Take("level", np.roll(years, 1))
    }
    term = Gaussian(None, misfit, inputs, {"observed": OBSERVED}, components=independent(1, log_sd="log_sd"))
    start = {"u": np.zeros(YEARS * SITES), "level": np.zeros(YEARS), "slope": 0.8, "log_sd": -0.3}
    layout = make_layout(start, ["u", "level"])
    point = evaluate(
        Joint([Staged(sums, [(term, years)]), Gaussian("u"), Gaussian("level")], layout), layout.start
    )

    def marginal(fixed):
        mode, hessian = point.x[: layout.n_random], jax.hessian(dense_objective)
        mode -= jnp.linalg.solve(hessian(mode, point.theta), jax.grad(dense_objective)(mode, fixed))
        slopes = jax.jacfwd(dense_residual)(mode, fixed) / jnp.exp(fixed[1])
        gauss_newton = slopes.T @ slopes + jnp.eye(len(mode))
        return dense_objective(mode, fixed) + jnp.linalg.slogdet(gauss_newton / (2 * np.pi))[1] / 2

    value, gradient = map(np.asarray, jax.jit(jax.value_and_grad(marginal))(point.theta))
    assert point.value == pytest.approx(value, abs=1e-7)
    assert point.gradient == pytest.approx(gradient, abs=1e-6)
    vectors = np.eye(layout.size, layout.n_random)
    in_determinant = point.expansion.determinant_times(vectors)
    np.testing.assert_allclose(point.factor.solve(in_determinant), np.eye(layout.n_random), atol=1e-10)

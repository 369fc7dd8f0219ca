"""The options of `fit` and what its result offers, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from engine_models import BACKENDS, GROUPS, ONE_WAY_START, REPEATS, one_way, one_way_data, sums_of_squares
from jax.scipy.stats import norm
from scipy import optimize, stats

from stssm import laplace
from stssm._base.errors import FitError, InputError

Y = one_way_data()
BETWEEN, WITHIN = sums_of_squares(Y)
WITHIN_VARIANCE = WITHIN / (GROUPS * (REPEATS - 1))


def fit(**options):
    return laplace.fit(one_way, ONE_WAY_START, ["u"], data=Y, **options)


def variances(result):
    return np.exp(2 * result.estimate["log_between"]), np.exp(2 * result.estimate["log_within"])


@pytest.fixture(scope="module", params=BACKENDS)
def result(request):
    return fit(backend=request.param)


def test_maximum_likelihood_and_aic(result):
    between = (BETWEEN / GROUPS - WITHIN_VARIANCE) / REPEATS
    covariance = between + WITHIN_VARIANCE * np.eye(REPEATS)
    objective = -stats.multivariate_normal(np.full(REPEATS, Y.mean()), covariance).logpdf(Y).sum()
    assert result.converged and result.positive_definite
    assert variances(result) == pytest.approx((between, WITHIN_VARIANCE), rel=1e-4)
    assert result.se["mean"] == pytest.approx(np.sqrt(BETWEEN / GROUPS / Y.size), rel=1e-4)
    assert result.aic == pytest.approx(2 * objective + 6)
    assert result.names == ["mean", "log_between", "log_within"]
    assert f"{Y.mean():.4g}"[:4] in str(result)


def test_reml_gives_the_analysis_of_variance():
    result = fit(reml=["mean"])
    between = (BETWEEN / (GROUPS - 1) - WITHIN_VARIANCE) / REPEATS
    assert variances(result) == pytest.approx((between, WITHIN_VARIANCE), rel=1e-4)
    assert result.estimate["mean"] == pytest.approx(Y.mean())
    assert result.se["mean"] == pytest.approx(np.sqrt(BETWEEN / (GROUPS - 1) / Y.size), rel=1e-4)
    assert result.aic == pytest.approx(2 * result.objective + 6)
    assert "\nmean " in str(result)


def test_marginal_serves_another_optimiser(result):
    marginal = laplace.Marginal(one_way, ONE_WAY_START, ["u"], data=Y)
    assert marginal.value([0, -1e4, 0]) == np.inf
    found = optimize.minimize(marginal.value_and_gradient, marginal.start, jac=True)
    assert found.fun == pytest.approx(result.objective, abs=1e-7)
    np.testing.assert_allclose(marginal.parameters(found.x)["u"], result.estimate["u"], atol=1e-4)


def test_joint_precision_and_draws_agree_with_the_standard_errors(result):
    covariance = np.linalg.inv(result.joint_precision().toarray())
    assert result.joint_names == [f"u[{group}]" for group in range(GROUPS)] + result.names
    np.testing.assert_allclose(covariance[GROUPS:, GROUPS:], result.covariance, atol=1e-10)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance))[:GROUPS], result.se["u"])
    assert result.joint_precision()[:GROUPS, :GROUPS].nnz == GROUPS

    draws = result.draws(40_000, seed=1)
    stacked, sd = np.column_stack(list(draws.values())), np.sqrt(np.diag(covariance))
    assert np.abs((np.cov(stacked.T) - covariance) / np.outer(sd, sd)).max() < 0.03
    assert np.abs((stacked.mean(axis=0) - np.hstack(list(result.estimate.values()))) / sd).max() < 0.03
    np.testing.assert_allclose(result.draws(5, seed=1)["u"], draws["u"][:5])
    assert not np.allclose(result.draws(5, seed=2)["u"], draws["u"][:5])


def test_profile_of_the_mean(result):
    # The profile is GROUPS / 2 log(BETWEEN + Y.size (mean - Y.mean())^2), plus a constant.
    half_width = np.sqrt(BETWEEN * np.expm1(stats.chi2.ppf(0.9, 1) / GROUPS) / Y.size)
    profile = result.profile("mean", level=0.9)
    assert (profile.lower, profile.upper) == pytest.approx(
        Y.mean() + np.array([-1, 1]) * half_width, abs=1e-4
    )
    rise = GROUPS / 2 * np.log1p(Y.size * (profile.values - Y.mean()) ** 2 / BETWEEN)
    np.testing.assert_allclose(profile.objective - result.objective, rise, atol=1e-6)


def test_profile_of_a_variance_that_may_be_zero_has_no_lower_end():
    y = one_way_data(between=0.0)
    between, within = sums_of_squares(y)
    # Spread the groups until their variance is positive, but far from significant.
    y += (np.sqrt(1.4 * GROUPS * within / (Y.size - GROUPS) / between) - 1) * (
        y.mean(1, keepdims=True) - y.mean()
    )
    profile = laplace.fit(one_way, ONE_WAY_START, ["u"], data=y).profile("log_between")
    bounded = laplace.fit(one_way, ONE_WAY_START, ["u"], data=y, bounds={"log_between": (-3, None)})
    assert profile.lower == -np.inf
    assert bounded.profile("log_between").lower == -3
    assert bounded.profile("log_between").upper == pytest.approx(profile.upper, abs=1e-3)


def test_a_bound_acts_like_a_fixed_value():
    bounded = fit(bounds={"mean": (None, 2.0), "log_within": (-5, 5)})
    held = laplace.fit(one_way, ONE_WAY_START | {"mean": 2.0}, ["u"], data=Y, fixed=["mean"])
    assert bounded.converged and bounded.at_bound == ["mean"] and "At a bound: mean" in bounded.message
    assert bounded.objective == pytest.approx(held.objective, abs=1e-7)
    assert np.isnan(bounded.se["mean"]) and held.se["mean"] == 0
    np.testing.assert_allclose(bounded.se["u"], held.se["u"], rtol=1e-3)
    np.testing.assert_allclose(
        bounded.joint_precision().toarray(), held.joint_precision().toarray(), atol=0.02
    )
    assert (bounded.draws(3, seed=0)["mean"] == 2).all()


def means(p, y):
    return -norm.logpdf(y, p["mean"][:, None], 1.0).sum()


@pytest.mark.parametrize("prior", [(1.0, 0.5), lambda value: norm.logpdf(value, 1.0, 0.5)])
def test_priors_with_shared_and_fixed_elements_and_no_random_effects(prior):
    y = Y[:4]
    options = {"shared": {"mean": ["a", "b", "a", "c"]}, "fixed": {"mean": [False, False, False, True]}}
    result = laplace.fit(means, {"mean": np.zeros(4)}, data=y, priors={"mean": prior}, **options)
    precision = np.array([2 * REPEATS, REPEATS]) + 4
    posterior = (np.array([y[[0, 2]].sum(), y[1].sum()]) + 4) / precision
    expected = np.append(posterior[[0, 1, 0]], 0)
    likelihood = -stats.norm.logpdf(y, expected[:, None]).sum()
    np.testing.assert_allclose(result.estimate["mean"], expected)
    np.testing.assert_allclose(result.se["mean"], np.append(precision[[0, 1, 0]] ** -0.5, 0))
    assert result.objective == pytest.approx(likelihood - stats.norm.logpdf(posterior, 1, 0.5).sum())
    assert result.aic == pytest.approx(2 * likelihood + 4)
    assert result.joint_precision().toarray() == pytest.approx(np.diag(precision))


def test_no_free_fixed_effects():
    result = fit(fixed=["mean", "log_between", "log_within"])
    assert result.converged
    np.testing.assert_allclose(result.estimate["u"], Y.sum(axis=1) / (REPEATS + 1))
    np.testing.assert_allclose(result.se["u"], (REPEATS + 1) ** -0.5)
    assert result.joint_precision().shape == (GROUPS, GROUPS)
    assert result.draws(2, seed=0)["u"].shape == (2, GROUPS)


def test_a_singular_hessian_is_traced_to_its_parameters():
    def nll(p, y):
        return one_way({**p, "mean": p["parts"][0] + 2 * p["parts"][2]}, y) + (p["parts"][1] - 1) ** 2

    start = {"u": np.zeros(GROUPS), "parts": np.zeros(3), "spare": 0.0, "log_between": 0.0, "log_within": 0.0}
    result = laplace.fit(nll, start, ["u"], data=Y)
    assert not result.converged and result.positive_definite is False
    assert result.unidentified == ["parts[0]", "parts[2]", "spare"]
    assert "tell apart parts[0], parts[2]" in result.message and "depend on spare" in result.message
    assert all(np.isnan(se).all() for se in result.se.values()) and np.isnan(result.aic)
    assert result.estimate["parts"] @ [1, 0, 2] == pytest.approx(Y.mean(), abs=1e-3)
    with pytest.raises(FitError, match="spare"):
        result.draws(1, seed=0)


def test_a_saddle_is_traced_to_its_parameters():
    result = laplace.fit(lambda p: jnp.cos(p["top"]) + p["bowl"] ** 2, {"top": 0.0, "bowl": 1.0})
    assert not result.converged and result.unidentified == ["top"]


def test_an_unfinished_fit_says_so():
    result = fit(max_steps=1)
    assert not result.converged and "ran out of steps" in result.message and np.isnan(result.se["mean"])
    with pytest.raises(FitError, match="not at one"):
        result.profile("mean")


def test_plain_functions_get_exact_standard_errors_for_approximate_ones(result):
    approximate = fit(standard_errors="approximate")
    assert approximate.standard_errors == "exact"
    np.testing.assert_allclose(approximate.covariance, result.covariance, atol=1e-6)


def test_missing_data_are_named():
    y = Y.copy()
    y[3, 1] = np.nan
    with pytest.raises(
        FitError, match=r"'one_way' is nan.*missing or infinite values in data, first at \[3, 1\]"
    ):
        laplace.fit(one_way, ONE_WAY_START, ["u"], data=y)


def test_infinite_data_that_spoil_only_the_gradient_are_named():
    def nll(p, data):
        return jnp.where(jnp.isinf(data["y"]), 0, (data["y"] - p["mean"]) ** 2).sum()

    with pytest.raises(FitError, match=r"derivative.*data\['y'\], first at \[1\].*Leave out"):
        laplace.fit(nll, {"mean": 0.0}, data={"y": np.array([1.0, np.inf])})


def test_the_line_that_is_not_finite_is_named():
    with pytest.raises(FitError, match=r"is nan.*`log` at .*test_fit\.py"):
        laplace.Marginal(lambda p: jnp.sum(p["u"] ** 2) + jnp.log(p["sd"]), {"u": np.ones(2), "sd": -1}, "u")


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("nll", "culprit"),
    [
        (lambda p: jnp.sum((p["u"][:-1] - p["a"]) ** 2), r"u\[59\]"),
        (lambda p: jnp.sum(jnp.diff(p["u"]) ** 2) + p["a"] ** 2, r"u\[\d+\]"),
        (lambda p: jnp.sum(jnp.diff(p["u"]) ** 2 / np.linspace(0.3, 7, 59)) + p["a"] ** 2, r"u\[\d+\]"),
    ],
)
def test_a_singular_inner_hessian_is_named(nll, culprit, backend):
    with pytest.raises(FitError, match=f"inner Hessian is singular.*{culprit}"):
        laplace.fit(nll, {"u": np.zeros(60), "a": 1.0}, ["u"], backend=backend)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"random": ["U"]}, "`random` names 'U', which is not a parameter"),
        ({"reml": True}, "Name them"),
        ({"reml": ["means"]}, "`reml` names 'means'.*Did you mean 'mean'"),
        ({"bounds": {"men": (0, 1)}}, "Did you mean 'mean'"),
        ({"bounds": {"u": (0, 1)}}, "integrated out"),
        ({"bounds": {"mean": (1, 0)}}, "no room"),
        ({"bounds": {"mean": (np.nan, 0)}}, "no room"),
        ({"bounds": {"mean": 1.0}}, r"\(lower, upper\)"),
        ({"bounds": {"mean": ([0, 0], 1)}}, r"shape \(2,\)"),
        ({"priors": {"mean": (0, -1)}}, "positive"),
        ({"priors": {"u": (0, 1)}}, "in the likelihood"),
        ({"derived": lambda p: p["mean"]}, "Return a dict"),
        ({"derived": {"twice": lambda p: 2 * p["men"]}}, "Did you mean 'mean'"),
        ({"data": None}, "only if `data` is given"),
        ({"nll": lambda p: p["mean"]}, "nothing in `nll` takes it"),
    ],
)
def test_bad_arguments_are_explained(options, cause):
    with pytest.raises(InputError, match=cause):
        laplace.fit(**{"nll": one_way, "parameters": ONE_WAY_START, "random": ["u"], "data": Y} | options)

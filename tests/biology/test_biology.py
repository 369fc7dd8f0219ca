import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

from stssm import biology
from stssm._base.errors import InputError

CRAB_EDGES = np.arange(25, 126, 20.0)
LAST_MOLT = [0, 0.05, 0.1, 0.4, 1]
SHRIMP = {"linf": 35, "k": 0.2, "linf_sd": 1, "k_sd": 0.1, "correlation": 0.9}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield


def crab_growth():
    return biology.gamma_growth(CRAB_EDGES, intercept=15, slope=1, scale=0.1, start="midpoint")


def class_shares(sizes, edges):
    return np.bincount(np.searchsorted(edges[1:-1], sizes), minlength=len(edges) - 1) / len(sizes)


def test_importing_does_not_load_jax():
    subprocess.run(
        [sys.executable, "-c", "import sys, stssm.biology; assert 'jax' not in sys.modules"], check=True
    )


@pytest.mark.parametrize(("start", "reach"), [("uniform", 10), ("midpoint", 0)])
def test_gamma_growth_matches_simulated_molts(start, reach):
    rng = np.random.default_rng(1)
    growth = biology.gamma_growth(CRAB_EDGES, intercept=15, slope=1, scale=0.1, start=start)
    for column, midpoint in zip(growth.T, [35, 55, 75, 95, 115], strict=True):
        sizes = rng.gamma((15 + midpoint + rng.uniform(-reach, reach, 400_000)) / 0.1, 0.1)
        np.testing.assert_allclose(column, class_shares(sizes, CRAB_EDGES), atol=2e-3)


def test_growth_is_averaged_over_the_class():
    edges, curve = np.arange(10, 36, 5), {"linf": 35, "k": 0.12, "linf_sd": 4, "k_sd": 0.02}
    rng = np.random.default_rng(3)
    size, linf, k = rng.uniform(25, 30, 400_000), *rng.normal([35, 0.12], [4, 0.02], (400_000, 2)).T
    simulated = np.mean(size + (linf - size) * (1 - np.exp(-k)) > 30)
    assert simulated == pytest.approx(0.13, abs=0.005)
    assert biology.von_bertalanffy_growth(edges, **curve)[4, 3] == pytest.approx(simulated, abs=2e-3)
    assert biology.von_bertalanffy_growth(edges, **curve, start="midpoint")[4, 3] < 3e-4


def test_a_certain_increment_moves_its_share_of_the_class():
    growth = biology.gamma_growth([20, 40, 60, 80], intercept=5, slope=1, scale=1e-4)
    np.testing.assert_allclose(growth, [[0.75, 0, 0], [0.25, 0.75, 0], [0, 0.25, 1]], atol=1e-4)


def test_von_bertalanffy_growth_matches_simulated_animals():
    """With so little variation the curve is linear in its parameters, as the normal form assumes."""
    mean = 12.5 + 22.5 * (1 - np.exp(-0.2))
    edges = np.r_[0, 12.49, 12.51, mean + np.linspace(-0.008, 0.008, 9), 30]
    growth = biology.von_bertalanffy_growth(
        edges, linf=35, k=0.2, linf_sd=0.01, k_sd=1e-4, correlation=0.9, start="midpoint"
    )
    covariance = [[1e-4, 9e-7], [9e-7, 1e-8]]
    linf, k = np.random.default_rng(2).multivariate_normal([35, 0.2], covariance, 400_000).T
    sizes = 12.5 + (linf - 12.5) * (1 - np.exp(-k))
    np.testing.assert_allclose(growth[:, 1], class_shares(sizes, edges), atol=3e-3)


def test_classes_above_linf_keep_their_animals():
    growth = biology.von_bertalanffy_growth(np.arange(9, 80, 5.0), **SHRIMP)
    np.testing.assert_allclose(growth.sum(axis=0), 1)
    assert not np.triu(growth, 1).any()
    assert growth[-3, -3] > 0.99


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: biology.gamma_growth(CRAB_EDGES, intercept=15, slope=0, scale=0.1), "add 1 to the slope"),
        (lambda: biology.gamma_growth(CRAB_EDGES, intercept=15, slope=1, scale=0), "scale"),
        (lambda: biology.von_bertalanffy_growth([9, 14], **SHRIMP, start="middle"), "'uniform' or"),
        (lambda: biology.gamma_growth([3, 2, 1], intercept=15, slope=1, scale=1), "increasing"),
        (lambda: biology.von_bertalanffy_growth([90, 140], **SHRIMP), "unit"),
        (lambda: biology.von_bertalanffy_growth([9, 14], **SHRIMP | {"correlation": 2}), "correlation"),
        (lambda: biology.von_bertalanffy_growth([9, 14], **SHRIMP | {"k": np.nan}), "finite"),
    ],
)
def test_bad_growth_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_terminal_molt_by_hand():
    growth = [[0.2, 0, 0], [0.8, 0.5, 0], [0, 0.5, 1]]
    states = biology.terminal_molt(growth, [0, 0.25, 1])
    assert list(zip(states.maturity, states.size, strict=True)) == [
        ("immature", 0),
        ("immature", 1),
        ("mature", 1),
        ("mature", 2),
    ]
    after = biology.advance(np.array([100.0, 40, 7, 3]), states.transition, 9 * states.recruit_share)
    np.testing.assert_allclose(after, [29, 75, 32, 23])
    pooled = biology.terminal_molt(growth, [0, 0.25, 1], maturity_states=False)
    np.testing.assert_allclose(pooled.transition @ [100, 40, 3], [20, 105, 18])


def test_a_negligible_tail_makes_no_state():
    growth = np.array([[0.1, 0, 0], [0.9 - 1e-9, 0.5, 0], [1e-9, 0.5, 1]])
    states = biology.terminal_molt(growth, [0, 1, 1])
    assert states.size.tolist() == [0, 1]
    np.testing.assert_allclose(states.transition.sum(axis=0), 1, rtol=1e-14)


def test_two_sexes_share_only_recruits():
    male = biology.terminal_molt(crab_growth(), LAST_MOLT)
    female = biology.terminal_molt(crab_growth(), [0, 1, 1, 1, 1])
    both = biology.two_sexes(male, female, male_share=0.4)
    is_male = both.sex == "male"
    assert is_male.sum() == 8
    assert both.size[~is_male].tolist() == [0, 1]
    assert both.recruit_share[is_male].sum() == pytest.approx(0.4)
    np.testing.assert_allclose(both.transition[is_male].sum(axis=0), is_male)


def test_baranov_is_the_integral_of_the_catch_rate():
    for fishing, natural in [(0.5, 0.2), (3, 0.01), (1e-3, 0), (0, 0), (0, 0.3)]:
        caught, _ = integrate.quad(lambda t, f=fishing, m=natural: f * np.exp(-(f + m) * t), 0, 1)
        assert biology.share_caught(fishing, natural) == pytest.approx(caught, rel=1e-12)


def test_pulse_by_hand():
    assert biology.share_caught(np.log(2), np.log(4), 0.5) == pytest.approx(0.25)
    assert biology.survival(np.log(2), np.log(4)) == pytest.approx(0.125)


@pytest.mark.parametrize("pulse", [None, 0.0, 0.6])
def test_fishing_mortality_inverts_the_catch_equation(pulse):
    rng = np.random.default_rng(3)
    fishing, natural = np.r_[0, 0, np.exp(rng.uniform(-12, 2.5, 500))], np.r_[0, rng.uniform(0, 2, 501)]
    share = biology.share_caught(fishing, natural, pulse)
    np.testing.assert_allclose(biology.fishing_mortality(share, natural, pulse), fishing, rtol=1e-9)
    assert biology.fishing_mortality(1.2, 0.2, pulse) == np.inf


def test_third_derivatives_without_any_mortality():
    third = jax.jit(jax.grad(jax.grad(jax.grad(biology.share_caught))))
    for fishing in [0.0, 1e-9, 1e-3, 3e-3, 1.0]:
        assert third(fishing, 0.0) == pytest.approx(np.exp(-fishing), rel=1e-7)


def test_logistic_in_its_tails_and_under_jax():
    assert biology.logistic(np.array([-50.0, 0, 900]), 0, 1) == pytest.approx(
        [np.exp(-50), 0.5, 1], abs=0, rel=1e-12
    )
    third = jax.jit(jax.vmap(jax.grad(jax.grad(jax.grad(lambda size: biology.logistic(size, 0.0, 1.0))))))
    np.testing.assert_allclose(third(jnp.array([-900.0, 0, 900])), [0, -1 / 8, 0], atol=1e-12)


def test_beverton_holt_has_its_steepness():
    spawners = np.array([0, 0.2, 1]) * 3.0 * 50
    np.testing.assert_allclose(biology.beverton_holt(spawners, 0.7, 50, 3.0), [0, 35, 50])
    np.testing.assert_allclose(biology.beverton_holt(spawners, 1.0, 50, 3.0), [0, 50, 50])


def test_the_plus_group_sums_all_older_ages():
    by_age = 1 * 1 + 2 * np.exp(-0.5) + sum(4 * np.exp(-0.8 - 0.2 * age) for age in range(400))
    result = biology.spawners_per_recruit(jnp.array([0.5, 0.3, 0.2]), np.array([1.0, 2, 4]))
    assert isinstance(result, jax.Array)
    assert result == pytest.approx(by_age)

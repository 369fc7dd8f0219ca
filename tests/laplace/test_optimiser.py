"""The outer search: steps that fail, restarts, and giving up."""

import jax.numpy as jnp
import numpy as np
import pytest

from stssm import StssmWarning
from stssm.laplace import fit
from stssm.laplace._search.trust import bounded_step, made_positive

COUNTS = np.random.default_rng(0).poisson(np.exp(np.random.default_rng(1).normal(2, 0.7, 40)))
START = {"effect": np.zeros(40), "level": -2.0, "log_sd": 1.0}


def overdispersed(p):
    log_mean = p["level"] + p["effect"]
    prior = p["effect"] ** 2 * jnp.exp(-2 * p["log_sd"]) / 2 + p["log_sd"]
    return jnp.sum(jnp.exp(log_mean) - COUNTS * log_mean + prior)


def test_an_interrupted_fit_resumes_from_its_last_step(tmp_path):
    path, unbroken, lines = tmp_path / "step.npz", [], []
    whole = fit(overdispersed, START, ["effect"], progress=unbroken.append)

    def interrupt(line):
        if line.startswith("step 4"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(overdispersed, START, ["effect"], progress=interrupt, checkpoint=path)
    resumed = fit(overdispersed, START, ["effect"], progress=lines.append, checkpoint=path)
    assert "resuming after step 3" in lines
    assert lines[2:] == unbroken[4:]
    assert resumed.objective == pytest.approx(whole.objective, abs=1e-7)
    assert not path.exists()


def test_a_damaged_checkpoint_is_passed_over(tmp_path):
    (tmp_path / "step.npz").write_bytes(b"PK\x03\x04 cut short")
    assert fit(overdispersed, START, ["effect"], checkpoint=tmp_path / "step.npz").converged


def test_a_checkpoint_of_other_data_is_passed_over(tmp_path):
    def interrupt(line):
        if line.startswith("step 4"):
            raise KeyboardInterrupt

    path, lines = tmp_path / "step.npz", []
    with pytest.raises(KeyboardInterrupt):
        fit(overdispersed, START, ["effect"], progress=interrupt, checkpoint=path)
    fit(overdispersed, START, ["effect"], priors={"level": (0, 1)}, progress=lines.append, checkpoint=path)
    assert lines[1].startswith("step 1:")


def test_a_checkpoint_that_cannot_be_written_costs_one_warning(tmp_path):
    with pytest.warns(StssmWarning, match="step.npz") as caught:
        assert fit(overdispersed, START, ["effect"], checkpoint=tmp_path / "absent" / "step.npz").converged
    assert len(caught) == 1


def test_running_out_of_steps_is_not_convergence():
    result = fit(overdispersed, START, ["effect"], max_steps=1)
    assert not result.converged
    assert "ran out of steps" in result.message
    assert np.isnan(result.se["level"])


def test_a_trial_step_outside_the_domain_is_taken_back():
    result = fit(lambda p: 50 * p["rate"] - jnp.log(p["rate"]), {"rate": 0.9})
    assert result.estimate["rate"] == pytest.approx(0.02, rel=1e-3)
    assert result.se["rate"] == pytest.approx(0.02, rel=1e-2)


def test_parameters_in_very_different_units():
    result = fit(
        lambda p: ((p["far"] - 3e6) / 1e5) ** 2 / 2 + (p["near"] * 1e4 - 1) ** 2 / 2, {"far": 0, "near": 0}
    )
    assert result.estimate["far"] == pytest.approx(3e6, rel=1e-5)
    assert result.se["far"] == pytest.approx(1e5, rel=1e-3)
    assert result.se["near"] == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_steps_descend_and_stay_within_the_radius(seed):
    rng = np.random.default_rng(seed)
    matrix, gradient, radius = rng.normal(size=(6, 6)), rng.normal(size=6), 10 ** rng.uniform(-3, 2)
    matrix = made_positive(matrix + matrix.T)
    step = bounded_step(matrix, gradient, radius)
    assert np.abs(step).max() <= radius
    assert gradient @ step + step @ matrix @ step / 2 < 0

"""Small models for the engine's tests, with what is known about them exactly."""

import importlib.util

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm


def has_cholmod():
    """Whether scikit-sparse is there with the interface that it had before 0.5."""
    found = importlib.util.find_spec("sksparse")
    return bool(found) and hasattr(importlib.import_module("sksparse.cholmod"), "analyze")


BACKENDS = [
    "blocks",
    pytest.param(
        "cholmod",
        marks=pytest.mark.skipif(not has_cholmod(), reason="needs stssm[cholmod]"),
    ),
]

GROUPS, REPEATS = 12, 5
ONE_WAY_START = {"u": np.zeros(GROUPS), "mean": 0.0, "log_between": 0.0, "log_within": 0.0}


def one_way(p, y):
    """Balanced random intercepts; y has shape (group, repeat)."""
    observed = norm.logpdf(y, p["mean"] + p["u"][:, None], jnp.exp(p["log_within"]))
    return -observed.sum() - norm.logpdf(p["u"], 0, jnp.exp(p["log_between"])).sum()


def one_way_data(seed=0, between=1.5):
    generator = np.random.default_rng(seed)
    return 3 + between * generator.normal(size=(GROUPS, 1)) + 0.7 * generator.normal(size=(GROUPS, REPEATS))


def sums_of_squares(y):
    """Between and within groups."""
    means = y.mean(axis=1, keepdims=True)
    return REPEATS * ((means - y.mean()) ** 2).sum(), ((y - means) ** 2).sum()

"""The tutorial's code runs as printed, and its claims hold."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats


def dense_laplace(p, counts):
    covariance = np.exp(2 * p["log_sd"]) * linalg.toeplitz(np.tanh(p["atanh_rho"]) ** np.arange(len(counts)))
    joint = stats.multivariate_normal.logpdf(p["u"] - p["mean"], cov=covariance)
    joint += stats.poisson.logpmf(counts, np.exp(p["u"])).sum()
    return (
        np.linalg.slogdet((np.linalg.inv(covariance) + np.diag(np.exp(p["u"]))) / (2 * np.pi))[1] / 2 - joint
    )


def test_tutorial():
    docs = Path(__file__).parents[2] / "docs"
    page = "".join((docs / name).read_text(encoding="utf-8") for name in ("engine.md", "inference.md"))
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)

    result = names["result"]
    assert result.converged and names["constrained"].converged
    assert result.objective == pytest.approx(dense_laplace(result.estimate, names["counts"]), abs=1e-6)
    assert names["same"].objective == pytest.approx(result.objective, abs=1e-6)
    assert names["found"].fun == pytest.approx(result.objective, abs=1e-6)
    assert names["total"].corrected == pytest.approx(names["counts"].sum(), rel=1e-4)
    assert names["interval"].lower < result.estimate["log_sd"] < names["interval"].upper
    assert abs(names["residuals"].mean()) < 0.2 and abs(names["residuals"].std() - 1) < 0.1
    assert names["draws"]["u"].shape == (1000, 300)

"""TMB's answers on the reference cases."""

import json
from pathlib import Path

import numpy as np
import pytest

import stssm
from stssm.laplace import Marginal
from stssm.size_structured.spatiotemporal._model import build


@pytest.fixture(scope="module", params=["small", "shrimp", "crab"])
def case(request):
    if request.param == "small":
        folder = Path(__file__).parents[2] / "cases" / "small"
    else:
        folder = request.getfixturevalue("shared") / "reference" / request.param
    return stssm.read_model(folder / "model.toml"), json.loads((folder / "expected.json").read_text())


def test_value_and_gradient_at_tmbs_start(case):
    model, tmb = case
    blueprint = build(model.stock)
    start = blueprint.start | {name: np.array(value) for name, value in tmb["start"].items()}
    marginal = Marginal(blueprint.all_terms(), start, blueprint.random, fixed=blueprint.held)
    value, gradient = marginal.value_and_gradient(marginal.start)
    expected = np.hstack([tmb["gradient_at_start"][name] for name in start if name in tmb["start"]])
    assert value == pytest.approx(tmb["objective_at_start"], abs=1e-5)
    np.testing.assert_allclose(gradient, expected, rtol=1e-6)


def test_fit_from_our_own_start(case):
    model, tmb = case
    fit = stssm.fit(model)
    assert fit.converged
    assert fit.positive_definite
    assert fit.objective == pytest.approx(tmb["objective"], abs=1e-4)
    for column, tolerance in (("estimate", 1e-3), ("corrected", 1e-3), ("se", 1e-2)):
        expected = [row[column] for row in tmb["abundance"]]
        np.testing.assert_allclose(fit.abundance[column].values.ravel(), expected, rtol=tolerance)
    for name, se in tmb["se"].items():
        np.testing.assert_allclose(fit.se[name], se, rtol=1e-2)
        # The sign of a column of loadings is arbitrary.
        distance = np.abs(fit.estimate[name]) - np.abs(tmb["estimate"][name])
        assert (np.abs(distance) < 0.01 * np.array(se)).all()

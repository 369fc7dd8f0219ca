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
    return stssm.read_model(folder / "model.toml"), json.loads(
        (folder / "expected.json").read_text(encoding="utf-8")
    )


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
    fit = stssm.fit(model, standard_errors="exact")
    assert fit.standard_errors == "exact"
    assert fit.converged
    assert fit.positive_definite
    assert fit.objective == pytest.approx(tmb["objective"], abs=1e-8)
    for column in ("estimate", "corrected", "se"):
        expected = [row[column] for row in tmb["abundance"]]
        np.testing.assert_allclose(fit.abundance[column].values.ravel(), expected, rtol=1e-4)
    for name, se in tmb["se"].items():
        np.testing.assert_allclose(fit.se[name], se, rtol=5e-4)
        ours, theirs = fit.estimate[name], np.array(tmb["estimate"][name])
        if name == "loadings":  # the sign of a whole column is arbitrary
            rows, columns = np.tril_indices(len(model.stock.life.size))
            ours = ours * np.sign(ours * theirs)[rows == columns][columns]
        assert (np.abs(ours - theirs) < 1e-3 * np.array(se)).all()


def test_default_standard_errors_are_within_one_percent(case):
    model, tmb = case
    fit = stssm.fit(model)
    assert fit.converged
    assert fit.standard_errors == ("probed" if len(model.stock.mesh.knots) >= 50 else "exact")
    assert fit.objective == pytest.approx(tmb["objective"], abs=1e-6)
    for name, se in tmb["se"].items():
        np.testing.assert_allclose(fit.se[name], se, rtol=0.01)
    expected = [row["se"] for row in tmb["abundance"]]
    np.testing.assert_allclose(fit.abundance["se"].values.ravel(), expected, rtol=1e-3)

"""Three problems from TMB's test suite, as plain functions, against the results stored there."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from engine_models import BACKENDS

from stssm import laplace

EXAMPLES = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "tmb_examples.py"))


@pytest.fixture
def folder(shared):
    return shared / "reference" / "tmb-examples"


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", EXAMPLES["PROBLEMS"])
def test_stored_results(folder, name, backend):
    expected = json.loads((folder / "expected.json").read_text())[name]
    problem = EXAMPLES["PROBLEMS"][name](folder)
    result = laplace.fit(**problem, backend=backend)

    assert result.converged
    assert result.objective == pytest.approx(expected["objective"], abs=1e-4)
    (effects,) = problem["random"]
    assert result.estimate[effects].size == expected["random_effects"]
    found = [(result.estimate[key], result.se[key]) for key in expected["estimate"]]
    stored = [(expected["estimate"][key], expected["se"][key]) for key in expected["estimate"]]
    found.append((result.estimate[effects][:5], result.se[effects][:5]))
    stored.append((expected["first_modes"], expected["first_mode_se"]))
    for key, se in zip(expected["reported"], np.atleast_1d(expected["reported_se"]), strict=True):
        found.append((result.derived[key].estimate, result.derived[key].se))
        stored.append((expected["reported"][key], se))
    for (estimate, se), (stored_estimate, stored_se) in zip(found, stored, strict=True):
        np.testing.assert_array_less(np.abs(estimate - stored_estimate), 0.01 * np.asarray(stored_se))
        np.testing.assert_allclose(se, stored_se, rtol=0.01)


def test_finite_elements_match_the_stored_diagonals(folder):
    elements, stored = (
        EXAMPLES["survival_elements"](folder),
        EXAMPLES["read"](folder / "survival_vertices.csv"),
    )
    np.testing.assert_allclose(elements.mass, stored["mass"], rtol=1e-9)
    np.testing.assert_allclose(elements.stiffness.diagonal(), stored["stiffness_diagonal"], rtol=1e-9)

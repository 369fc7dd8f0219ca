import inspect
import shutil
from pathlib import Path

import pytest
from input_cases import assert_same, refusal

from stssm import read_model
from stssm._base.errors import InputError
from stssm.io.tables import read_toml
from stssm.size_structured.inputs import Biology, Catch, Process, Survey
from stssm.size_structured.inputs._model_file import from_settings

SMALL = Path(__file__).parents[1] / "cases" / "small"


@pytest.fixture
def model(tmp_path):
    return shutil.copytree(SMALL, tmp_path / "case", copy_function=shutil.copyfile) / "model.toml"


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("family", "familly", "Did you mean 'family'?"),
        ("log_sd", "logsd", "Did you mean 'log_sd'?"),
        ("natural_mortality", "natural_mortalty", "Did you mean 'natural_mortality'?"),
        ("interpolation", "Interpolate", "Did you mean 'interpolation'?"),
        ("covariance", "covarience", "Did you mean 'covariance'?"),
        ("penalties", "penalty", "Did you mean 'penalties'?"),
        ("[catch]", "[catches]", "Did you mean 'catch'?"),
        ('"lognormal"', '"log-normal"', "Did you mean 'lognormal'?"),
        ("false", '"no"', "must be true or false"),
        ("log_sd = 0.2", "log_sd = 0", "catch.log_sd is 0"),
        ("log_sd = 0.2", "log_sd = nan", "catch.log_sd is nan"),
        ("log_sd = 0.2", "log_sd = 0,2", "line 7"),
        ("log_sd = 0.2", "years = [2001, 2003]", "Move it to the top"),
        ("log_sd = 0.2", "knots = 5", "It belongs in [mesh]"),
        ("natural_mortality = 0.25", "", "lacks the key 'natural_mortality'"),
        ('"survey.csv"', '"surveys.csv"', "surveys.csv does not exist"),
        ('"survey.csv"', r'"C:\Users\me\survey.csv"', "forward slashes"),
    ],
)
def test_a_slip_is_named(model, right, wrong, words):
    model.write_text(model.read_text().replace(right, wrong))
    assert words in refusal(read_model, model)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_model_file_may_come_from_windows(model, encoding):
    text = "# Côte\n" + model.read_text().replace('"survey.csv"', r"'.\survey.csv'")
    model.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert_same(read_model(model).stock, read_model(SMALL / "model.toml").stock)


def test_no_value_of_any_type_under_any_key_ends_in_a_traceback(model):
    """Each either reads or raises InputError."""
    for name in ("survey.csv", "catch.csv"):
        lines = (model.parent / name).read_text().splitlines()
        (model.parent / name).write_text("\n".join(lines[:4] + lines[-3:]))
    sections = {"survey": Survey, "catch": Catch, "biology": Biology, "process": Process}
    keys = [
        (section, key) for section, kind in sections.items() for key in inspect.signature(kind).parameters
    ]
    keys += [("mesh", key) for key in ("vertices", "triangles", "areas", "interpolation", "units")]
    refused = 0
    for section, key in keys:
        for value in (-1, "x", [["x"], 1], {"x": [{}]}, True):
            settings = read_toml(model)
            settings[section][key] = value
            try:
                from_settings(settings, model)
            except InputError:
                refused += 1
    assert refused > 4 * len(keys)

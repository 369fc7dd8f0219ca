"""Each spelling of `fixed` and `shared` does what its user meant, or is refused."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from stssm import laplace
from stssm._base.errors import InputError, StssmWarning

MEANS = np.array([1.0, 2.0, 4.0, 8.0])


def nll(p):
    return ((p["m"] - MEANS) ** 2).sum() + p["a"] ** 2


def fitted(**constraints):
    return laplace.fit(nll, {"m": [-1.0, -2.0, -3.0, -4.0], "a": 1.0}, **constraints).estimate["m"]


@pytest.mark.parametrize(
    "labels",
    [
        [np.nan, 1, np.nan, 1],
        [None, 1, None, 1],
        [np.nan, "a", None, "a"],
        jnp.array([np.nan, 1, np.nan, 1]),
        np.ma.masked_equal([0, 1, 0, 1], 0),
        pd.Categorical([None, "a", None, "a"]),
        pd.Series([pd.NA, 1, pd.NA, 1], dtype="Int64"),
    ],
)
def test_missing_labels_hold_their_elements(labels):
    np.testing.assert_allclose(fitted(shared={"m": labels}), [-1, 5, -3, 5], atol=1e-6)


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        ({"shared": {"m": np.nan}}, [-1, -2, -3, -4]),
        ({"shared": {"m": 0}}, [3.75] * 4),
        ({"shared": {"m": [1, "1", 1.0, "1"]}}, [2.5, 5, 2.5, 5]),
        ({"fixed": np.array(["a", "m"])}, [-1, -2, -3, -4]),
        ({"fixed": {"m": [1, 0, 0, 1]}}, [-1, 2, 4, -4]),
        ({"fixed": {"m": pd.Series([True, False, False, True])}}, [-1, 2, 4, -4]),
        ({"fixed": {"m": jnp.arange(4) < 1}, "shared": {"m": [1, 1, 1, np.nan]}}, [-1, 3, 3, -4]),
    ],
)
def test_clear_spellings(constraints, expected):
    np.testing.assert_allclose(fitted(**constraints), expected, atol=1e-6)


@pytest.mark.parametrize(
    "mask",
    [
        [0],
        [0, 2],
        [0, 1, 2, 3],
        0,
        0.5,
        np.zeros(4),
        [np.nan, 1, np.nan, 1],
        None,
        "False",
        slice(2),
        [],
        {0: 1},
    ],
    ids=str,
)
def test_positions_and_values_are_not_taken_for_masks(mask):
    with pytest.raises(InputError, match=r"fixed\['m'\]"):
        fitted(fixed={"m": mask})


@pytest.mark.parametrize(
    "shared",
    [
        {"m": [True, False, True, False]},
        {"m": False},
        {"m": None},
        {"m": ["NA", 1, "NA", 1]},
        {"m": np.array([np.nan, "a", np.nan, "a"])},
        {"m": [[0, 1], [2, 3]]},
        {"m": [[0, 1, 2], [3]]},
        {"m": {0, 1}},
        {"m": "a"},
        {"m": 1, "a": 1},
        ["m"],
    ],
    ids=str,
)
def test_labels_that_could_be_misread_are_refused(shared):
    with pytest.raises(InputError, match="shared"):
        fitted(shared=shared)


def test_the_codes_of_a_categorical_with_gaps_are_questioned():
    with pytest.warns(StssmWarning, match="label -1"):
        fitted(shared={"m": pd.Categorical([None, "a", None, "a"]).codes})

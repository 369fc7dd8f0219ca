import numpy as np
import pytest
from input_cases import GROWTH, noted, refusal, stock, survey

from stssm._base.errors import StssmWarning


@pytest.mark.parametrize(
    ("growth", "words"),
    [
        (np.transpose(GROWTH), "seems to be transposed"),
        ([[0.3, 0, 0], [0.6, 0.5, 0], [0.1, 0.4, 1]], "do not sum to 1: they sum to 0.9 from class 20-30"),
        ([[0.3, 0.1, 0], [0.6, 0.4, 0], [0.1, 0.5, 1]], "shrink from class 20-30 to 10-20"),
        ([[0.5, 0], [0.5, 1]], "make 3 classes"),
        ([[0.3], [0.6, 0.5], [0.1, 0.5, 1]], "rows of equal length"),
        ([[1.1, 0, 0], [-0.1, 0.5, 0], [0, 0.5, 1]], "holds -0.1"),
        (np.eye(3), "No recruit ever grows into class 20-30 and 30-40"),
    ],
)
def test_the_error_says_what_is_wrong(growth, words):
    assert words in refusal(stock, biology={"growth": growth})


def test_rounding_is_mended_and_noted():
    read = stock(biology={"growth": [[0.333, 0, 0], [0.333, 0.5, 0], [0.333, 0.5, 1]]})
    np.testing.assert_allclose(read.life.transition[:, 0], 1 / 3)
    assert noted(read, "rescaled")


def test_a_class_that_nothing_leaves_gets_a_warning():
    growth = {"model": "von-bertalanffy", "linf": 35, "k": 0.12, "linf_sd": 4, "k_sd": 0.02}
    life, table = {"size_edges": range(10, 36, 5), "growth": growth}, survey(size=[12, 17, 22, 27, 32])
    assert stock(table, biology=life).life.transition[4, 3] == pytest.approx(0.13, abs=0.005)
    with pytest.warns(StssmWarning, match=r"almost nothing leaves class 25-30 \(0.02"):
        stock(table, biology=life | {"growth": growth | {"start": "midpoint"}})
    with pytest.warns(StssmWarning, match=r"almost nothing leaves class 20-30 \(0%"):
        stock(biology={"growth": [[0.3, 0, 0], [0.6, 1, 0], [0.1, 0, 1]]})

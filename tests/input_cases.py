"""Small made-up tables for the tests of reading input."""

import dataclasses
from functools import cache

import numpy as np
import pandas as pd
import pytest

from stssm._base.errors import InputError
from stssm.size_structured.inputs import Biology, SizeStructured, Survey
from stssm.space import Mesh

EDGES = [10, 20, 30, 40]
GROWTH = [[0.3, 0.0, 0.0], [0.6, 0.5, 0.0], [0.1, 0.5, 1.0]]
TWO_SEXES = {"dynamics": "terminal-molt", "sexes": ["male", "female"], "maturity": [0.2, 0.5, 0.8]}


def grid():
    """200 by 100 km in cells of 5 km, in two zones."""
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(2.5, 200, 5), np.arange(2.5, 100, 5)))
    return pd.DataFrame({"x": x, "y": y, "area_km2": 25.0, "zone": np.where(x < 100, "west", "east")})


def in_degrees(table, west):
    return table.assign(lon=west + table.x / 64, lat=45 + table.y / 128).drop(columns=["x", "y"])


@cache
def mesh():
    return Mesh.from_grid(grid(), knots=8, areas="zone")


def tows():
    rng = np.random.default_rng(1)
    place = {"x": rng.uniform(1, 199, 24).round(2), "y": rng.uniform(1, 99, 24).round(2)}
    names = [f"t{index}" for index in range(24)]
    return pd.DataFrame(
        {"year": np.repeat([2001, 2002, 2003, 2004], 6), "tow_id": names, **place, "area_swept": 0.04}
    )


def survey(**levels):
    """A complete long table with zeros; the first tow caught nothing at all."""
    table = tows()
    for column, values in {"size": [15, 25, 35], **levels}.items():
        table = table.merge(pd.DataFrame({column: values}), how="cross")
    number = np.random.default_rng(2).poisson(1.5, len(table)).astype(float)
    return table.assign(number=np.where(table.tow_id == "t0", 0.0, number))


def catch():
    years, sizes = np.repeat([2001, 2002, 2003, 2004], 3), [15, 25, 35] * 4
    return pd.DataFrame({"year": years, "size": sizes, "number": 100.0 * np.arange(1, 13)})


def stock(table=None, *, biology=None, survey_keys=None, **parts):
    life = {"dynamics": "continuous-growth", "size_edges": EDGES, "growth": GROWTH, "natural_mortality": 0.2}
    return SizeStructured(
        survey=Survey(survey() if table is None else table, **survey_keys or {}),
        biology=Biology(**life | (biology or {})),
        **{"mesh": mesh()} | parts,
    ).stock


def observed(stock):
    """The survey as a table of tows by category label."""
    data = stock.survey
    rows = {"tow": data.tow, "label": np.array(data.category_label)[data.category], "number": data.number}
    return pd.DataFrame(rows).pivot(index="tow", columns="label", values="number")


def assert_same(one, other, tolerance=0.0, skip=("notes",)):
    """Compare nested dataclasses field by field."""
    if dataclasses.is_dataclass(one):
        for field in dataclasses.fields(one):
            if field.name not in skip:
                assert_same(getattr(one, field.name), getattr(other, field.name), tolerance, skip)
    elif isinstance(one, dict):
        assert list(one) == list(other)
        for key in one:
            assert_same(one[key], other[key], tolerance, skip)
    elif isinstance(one, np.ndarray) and one.dtype.kind == "f":
        np.testing.assert_allclose(one, other, rtol=tolerance, atol=tolerance, strict=True)
    else:
        np.testing.assert_array_equal(one, other)


def refusal(action, *args, **keys):
    """The message of the InputError that `action` must raise; it is always one paragraph."""
    with pytest.raises(InputError) as raised:
        action(*args, **keys)
    assert "\n" not in str(raised.value)
    return str(raised.value)


def noted(stock, words):
    return any(words in note for note in stock.notes)

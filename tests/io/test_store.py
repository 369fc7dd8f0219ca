from dataclasses import dataclass

import h5py
import numpy as np
import pytest
import xarray as xr

from stssm._base.errors import InputError
from stssm.io import store

GROUP = store.Group(
    {
        "year": (("year",), [2001, 2002]),
        "label": (("year",), ["Baie é", ""]),
        "open": (("year",), [True, False]),
        "estimate": (("year", "size"), [[1.5, np.nan, 3], [4, 5, np.inf]]),
        "nothing": (("row",), np.zeros(0)),
    },
    {"units": "kg", "seed": 3, "score": np.nan},
    ("label",),
)


@dataclass
class Leaf:
    mask: np.ndarray
    extra: object


@pytest.fixture
def saved(tmp_path):
    store.write(tmp_path / "fit.nc", "test", {"first": GROUP})
    return tmp_path / "fit.nc"


def test_a_group_comes_back_the_same_here_and_in_xarray(saved):
    kind, groups = store.read(saved, ["test"])
    assert kind == "test"
    xr.testing.assert_identical(groups["first"].to_xarray(), GROUP.to_xarray())
    foreign = xr.load_dataset(saved, group="first", engine="h5netcdf")
    xr.testing.assert_equal(foreign, GROUP.to_xarray())
    assert foreign.attrs.keys() == GROUP.attrs.keys() and foreign.estimate.units == "kg"


def test_a_tree_of_dataclasses_comes_back_the_same():
    tree = {"a": Leaf(np.eye(2, dtype=bool), (None, "x", 1.5, np.array([2**40]), np.array(["m", "f"])))}
    leaf = store.unpack(store.pack(tree), [Leaf])["a"]
    np.testing.assert_array_equal(leaf.mask, tree["a"].mask, strict=True)
    np.testing.assert_equal(leaf.extra, tree["a"].extra)


def test_a_changed_value_is_noticed(saved):
    with h5py.File(saved, "r+") as file:
        file["first/estimate"][0, 0] = 1.6
    with pytest.raises(InputError, match=r"damaged.*checksum"):
        store.read(saved, ["test"])


def test_a_cut_file_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged"):
        store.read(saved, ["test"])


def test_other_files_are_refused(saved, tmp_path):
    with pytest.raises(InputError, match="of the kind 'test'"):
        store.read(saved, ["other"])
    with pytest.raises(InputError, match="Cannot read"):
        store.read(tmp_path / "absent.nc", ["test"])
    GROUP.to_xarray().to_netcdf(tmp_path / "ocean.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("year,number\n")
    for name in ("ocean.nc", "text.nc"):
        with pytest.raises(InputError, match="not a fit saved by stssm"):
            store.read(tmp_path / name, ["test"])


def test_a_failed_write_leaves_the_old_file(saved):
    clash = store.Group({"a": (("year",), [1, 2]), "b": (("year",), [1, 2, 3])})
    with pytest.raises(ValueError, match=r"(?i)shape"):
        store.write(saved, "test", {"first": clash})
    assert list(saved.parent.iterdir()) == [saved]
    assert "estimate" in store.read(saved, ["test"])[1]["first"]

"""Saved results: netCDF-4 files of named groups, with a format version, a kind and a checksum.

Any netCDF reader opens them, for instance `xarray.open_dataset(path, group="abundance")`. Nothing in a
file is ever run. xarray itself is not imported here, because it takes longer than writing a file does.
"""

from __future__ import annotations

import dataclasses
import io
import json
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm._base.errors import InputError
from stssm._base.files import atomic_path

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 2
_PRODUCER = "stssm"
_NUMBER_TYPES = {"f": "floats", "i": "integers", "u": "integers", "b": "integers"}
# The long names of the arrays that are in their group's units.
_IN_GROUP_UNITS = {
    "estimate": "estimate",
    "se": "standard error",
    "corrected": "bias-corrected estimate",
    "low": "lower 95% limit",
    "high": "upper 95% limit",
    "observed": "observed",
    "observed_se": "standard error of the observed",
    "expected": "expected",
    "predicted_at_tows": "predicted at the tows",
    "recruits": "recruits",
}
_OWN_UNITS = {
    **{"x": "km", "y": "km", "km2": "km2", "lon": "degrees_east", "lat": "degrees_north"},
    **{"fishing_mortality": "per year", "residual": "1"},
}


@dataclass(frozen=True, eq=False)
class Group:
    """Read-only arrays with named axes. One named after its axis, or listed in `labels`, is a coordinate."""

    arrays: Mapping[str, tuple[tuple[str, ...], Any]]
    attrs: Mapping[str, Any] = field(default_factory=dict)  # strings and numbers
    labels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        frozen = {}
        for name, (axes, values) in self.arrays.items():
            values = np.array(values)
            values = values.astype(str) if values.dtype == object else values
            values.flags.writeable = False
            frozen[name] = (tuple(axes), values)
        object.__setattr__(self, "arrays", frozen)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name][1]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def to_xarray(self) -> xarray.Dataset:
        """A copy, which the caller may change freely."""
        import xarray

        copies = {name: (axes, values.copy()) for name, (axes, values) in self.arrays.items()}
        return xarray.Dataset(copies, attrs=dict(self.attrs)).set_coords(self.labels)

    @classmethod
    def from_xarray(cls, dataset: xarray.Dataset) -> Group:
        arrays = {str(name): (tuple(map(str, v.dims)), v.values) for name, v in dataset.variables.items()}
        return cls(
            arrays, dict(dataset.attrs), tuple(str(c) for c in dataset.coords if c not in dataset.dims)
        )


def write(
    path: str | os.PathLike[str],
    kind: str,
    groups: Mapping[str, Group],
    meanings: Mapping[str, str] | None = None,
) -> None:
    """Save the groups. The root lists them with their `meanings`, for readers that show only the root."""
    import h5netcdf

    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise InputError(f"Cannot save to {path}. Give the name of a file in a folder that exists.")
    described = [(meanings or {}).get(name, "") for name in groups]
    contents = Group({"result": (("result",), list(groups)), "description": (("result",), described)})
    # HDF5 crashes when a write to disk fails, so it writes to memory.
    with h5netcdf.File(image := io.BytesIO(), "w") as file:
        file.attrs.update(
            producer=_PRODUCER, format_version=FORMAT_VERSION, kind=kind, checksum=_checksum(groups)
        )
        file.attrs["title"] = f"A {kind} fit by stssm. Each result is a group of this file."
        _write_group(file, contents, "contents")
        for name, group in groups.items():
            _write_group(file.create_group(name), group, name)
    with atomic_path(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def read(path: str | os.PathLike[str], kinds: Iterable[str]) -> tuple[str, dict[str, Group]]:
    """The kind of the file, which must be one of `kinds`, and its groups."""
    with _opened(path) as file:
        kind = str(file.attrs["kind"])
        if kind not in kinds:
            raise InputError(
                f"{path} holds results of the kind {kind!r}, not {' or '.join(map(repr, kinds))}. "
                "Check the name of the file, or upgrade stssm if a later release wrote it."
            )
        groups = {name: _read_group(group) for name, group in file.groups.items()}
        if _checksum(groups) != file.attrs["checksum"]:
            raise ValueError("its contents do not match its checksum")
    return kind, groups


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[Any]:
    import h5netcdf

    foreign = InputError(f"{path} is not a fit saved by stssm. Give the fit.nc that `stssm fit` wrote.")
    try:
        with open(path, "rb") as raw:
            if raw.read(8) != b"\x89HDF\r\n\x1a\n":
                raise foreign
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a saved fit.") from None
    try:
        with h5netcdf.File(path, "r") as file:
            if str(file.attrs.get("producer")) != _PRODUCER:
                raise foreign
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release of stssm reads up to version "
                    f"{FORMAT_VERSION}. Upgrade stssm to open it."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, incomplete or was edited ({error}). Copy it again, or repeat the fit."
        ) from None


def _write_group(target: Any, group: Group, title: str) -> None:
    import h5py

    target.attrs.update(group.attrs)
    if group.labels:
        target.attrs["coordinates"] = " ".join(group.labels)
    target.dimensions = {
        axis: length
        for axes, values in group.arrays.values()
        for axis, length in zip(axes, values.shape, strict=True)
    }
    for name, (axes, values) in group.arrays.items():
        if values.dtype.kind == "U":
            target.create_variable(name, axes, h5py.string_dtype(), data=values.astype(object))
        elif values.dtype.kind == "b":
            target.create_variable(name, axes, data=values.astype(np.int8)).attrs["dtype"] = "bool"
        else:
            target.create_variable(name, axes, data=values)
        described, is_value = target.variables[name].attrs, name in _IN_GROUP_UNITS
        described["long_name"] = (f"{title}, {_IN_GROUP_UNITS[name]}" if is_value else name).replace("_", " ")
        if (units := group.attrs.get("units") if is_value else _OWN_UNITS.get(name)) is not None:
            described["units"] = units or "1"


def _read_group(source: Any) -> Group:
    arrays = {}
    for name, variable in source.variables.items():
        values = np.asarray(variable[...])
        if values.dtype.kind in "OS":
            values = np.array([text.decode() for text in values.flat], dtype=str).reshape(values.shape)
        elif values.dtype == np.int8 and variable.attrs.get("dtype") == "bool":
            values = values.astype(bool)
        arrays[name] = (variable.dimensions, values)
    attrs = {
        key: value.item() if isinstance(value, np.generic) else value for key, value in source.attrs.items()
    }
    labels = tuple(attrs.pop("coordinates", "").split())
    return Group(arrays, attrs, labels)


def _checksum(groups: Mapping[str, Group]) -> str:
    total = 0
    for name, group in sorted(groups.items()):
        attrs = sorted((key, np.asarray(value).tolist()) for key, value in group.attrs.items())
        total = zlib.crc32(json.dumps([name, attrs]).encode(), total)
        for key, (axes, values) in sorted(group.arrays.items()):
            text = values.tolist() if values.dtype.kind == "U" else None
            total = zlib.crc32(json.dumps([key, axes, values.shape, text]).encode(), total)
            total = zlib.crc32(b"" if text is not None else values.astype("<f8").tobytes(), total)
    return f"{total:08x}"


def pack(tree: Any) -> Group:
    """Nested dataclasses, dicts, tuples, arrays and scalars as one group: a JSON outline and its numbers."""
    pools: dict[str, list[np.ndarray]] = {"floats": [np.zeros(1)], "integers": [np.zeros(1, dtype=np.int64)]}

    def outline(node: Any) -> Any:
        if isinstance(node, np.ndarray) and node.dtype.kind in _NUMBER_TYPES:
            pool = pools[_NUMBER_TYPES[node.dtype.kind]]
            start = sum(map(len, pool))
            pool.append(node.ravel().astype(pool[0].dtype))
            return {"array": node.dtype.name, "shape": node.shape, "start": start}
        if isinstance(node, np.ndarray):
            return {"text": node.astype(str).tolist()}
        if dataclasses.is_dataclass(node):
            names = [each.name for each in dataclasses.fields(node) if each.init]
            return {
                "class": type(node).__name__,
                "fields": {key: outline(getattr(node, key)) for key in names},
            }
        if isinstance(node, Mapping):
            return {"dict": [[outline(key), outline(value)] for key, value in node.items()]}
        if isinstance(node, tuple | list):
            return [outline(item) for item in node]
        return node.item() if isinstance(node, np.generic) else node

    text = json.dumps(outline(tree))
    arrays = {name: ((f"{name}_index",), np.concatenate(pool)) for name, pool in pools.items()}
    return Group({"outline": ((), text), **arrays})


def unpack(group: Group, classes: Iterable[type]) -> Any:
    """The inverse of `pack`, with tuples for lists. Only the dataclasses in `classes` can be built."""
    known = {each.__name__: each for each in classes}

    def build(node: Any) -> Any:
        if isinstance(node, list):
            return tuple(build(item) for item in node)
        if not isinstance(node, dict):
            return node
        if "array" in node:
            dtype, start = np.dtype(node["array"]), node["start"]
            values = group[_NUMBER_TYPES[dtype.kind]][start : start + int(np.prod(node["shape"]))]
            return values.astype(dtype).reshape(node["shape"])
        if "text" in node:
            return np.array(node["text"], dtype=str)
        if "dict" in node:
            return {build(key): build(value) for key, value in node["dict"]}
        return known[node["class"]](**{name: build(value) for name, value in node["fields"].items()})

    return build(json.loads(str(group["outline"])))

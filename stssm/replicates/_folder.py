"""A study on disk: `study.json` says what was asked, and `replicates/` holds one file a result."""

import dataclasses
import functools
import hashlib
import json
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm._base.files import atomic_path, write_text
from stssm.replicates._replicate import Record

FORMAT = 1
_VALUE = "value."


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def claim(self, name: str, seed: int, scenarios: Mapping[str, Any]) -> None:
        """Note the settings, or refuse a folder whose results came from others."""
        manifest = self.path / "study.json"
        stored: dict[str, Any] = {"format": FORMAT, "name": name, "seed": seed, "scenarios": {}}
        if manifest.exists():
            stored = _read_manifest(manifest)
        elif any(self.path.glob("replicates/*/*.npz")):
            self._refuse("replicates, but no study.json to say how they were made")
        if stored["name"] != name:
            self._refuse(f"the study {stored['name']!r}, not {name!r}")
        if stored["seed"] != seed:
            self._refuse(f"results from seed {stored['seed']}, not {seed}")
        for label, settings in scenarios.items():
            wanted = _describe(settings)
            if not _is_same(stored["scenarios"].setdefault(label, wanted), wanted):
                self._refuse(f"results for scenario {label!r} under other settings (see its study.json)")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            write_text(manifest, json.dumps(stored, indent=1) + "\n")
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path} ({error.strerror}). Choose another folder."
            ) from None

    def save(self, record: Record) -> None:
        target = self._file(record.scenario, record.index)
        target.parent.mkdir(parents=True, exist_ok=True)
        header = {
            "format": FORMAT,
            "error": record.error,
            "seconds": record.seconds,
            "crashed": record.crashed,
        }
        arrays = {_VALUE + name: value for name, value in record.values.items()}
        with atomic_path(target) as scratch:
            np.savez_compressed(scratch, header=json.dumps(header), **arrays)

    def load(self, scenario: str, index: int) -> Record | None:
        source = self._file(scenario, index)
        if not source.exists():
            return None
        try:
            with source.open("rb") as handle, np.load(handle, allow_pickle=False) as stored:
                header = json.loads(stored["header"].item())
                arrays = {key.removeprefix(_VALUE): stored[key] for key in stored if key.startswith(_VALUE)}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise InputError(
                f"{source} is damaged. Delete it, and that replicate will be run again."
            ) from None
        _check_format(source, header["format"])
        values = {name: array.item() if array.ndim == 0 else array for name, array in arrays.items()}
        return Record(scenario, index, values, header["error"], header["seconds"], header["crashed"])

    def _file(self, scenario: str, index: int) -> Path:
        # The digest keeps apart names that differ only in case or punctuation.
        readable = re.sub(r"[^a-z0-9]+", "-", scenario.lower()).strip("-")[:60]
        digest = hashlib.sha256(scenario.encode()).hexdigest()[:6]
        return self.path / "replicates" / f"{readable}-{digest}" / f"{index:04d}.npz"

    def _refuse(self, contents: str) -> None:
        raise InputError(
            f"{self.path} already holds {contents}. Repeat the earlier settings to resume that study, or "
            "choose another folder."
        )


def _read_manifest(source: Path) -> dict[str, Any]:
    try:
        stored = json.loads(source.read_text(encoding="utf-8"))
        version = int(stored["format"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{source} does not describe a study of stssm. Choose another folder.") from None
    _check_format(source, version)
    return stored


def _check_format(source: Path, version: int) -> None:
    if version > FORMAT:
        raise InputError(
            f"{source} has format {version}, and this stssm reads up to format {FORMAT}. Upgrade stssm, or "
            "choose another folder."
        )


class _Fields(dict):
    """A described dataclass, which knows the fields that were left at their defaults."""

    at_default: frozenset[str]


def _is_same(stored: Any, wanted: Any) -> bool:
    """A field that a class has gained since the study was saved makes no difference while at its default."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        keys = wanted.keys() - (getattr(wanted, "at_default", set()) - stored.keys())
        return keys == stored.keys() and all(_is_same(stored[key], wanted[key]) for key in keys)
    if isinstance(stored, list) and isinstance(wanted, list):
        return len(stored) == len(wanted) and all(map(_is_same, stored, wanted))
    return bool(stored == wanted)


def _describe(value: Any) -> Any:
    """Settings as JSON that is the same in every process. Large arrays shrink to a digest."""
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, float):
        return float(f"{value:.12g}") if np.isfinite(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): _describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, functools.partial):
        return _describe([value.func, value.args, value.keywords])
    if hasattr(value, "__qualname__"):
        return value.__qualname__
    if dataclasses.is_dataclass(value):
        fields = dataclasses.fields(value)
        found = _Fields({item.name: _describe(getattr(value, item.name)) for item in fields})
        found.at_default = frozenset(item.name for item in fields if found[item.name] == _default(item))
        return found
    if hasattr(value, "__array__"):
        return _describe_array(np.asarray(value))
    if hasattr(value, "__dict__"):
        return _describe({key: item for key, item in vars(value).items() if not key.startswith("_")})
    return str(value)


def _default(field: dataclasses.Field) -> Any:
    default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    return default if default is dataclasses.MISSING else _describe(default)


def _describe_array(array: np.ndarray) -> Any:
    if array.size <= 32:
        return _describe(array.tolist())
    # Single precision, so that another machine's rounding does not count as other settings.
    numeric = array.dtype.kind in "biuf"
    contents = array.astype("<f4").tobytes() if numeric else json.dumps(_describe(array.tolist())).encode()
    return f"array {array.shape} {hashlib.sha256(contents).hexdigest()[:16]}"

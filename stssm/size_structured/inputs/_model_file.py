"""Model files: each section's keys are the keyword arguments of its class."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stssm._base.errors import InputError
from stssm.io.tables import build, check_keys
from stssm.size_structured.inputs._biology import Biology
from stssm.size_structured.inputs._catch import Catch
from stssm.size_structured.inputs._model import SizeStructured
from stssm.size_structured.inputs._process import Process
from stssm.size_structured.inputs._support import KINDS
from stssm.size_structured.inputs._survey import Survey
from stssm.space import MESH_KEYS, mesh_from_settings, names_column

_SECTIONS = ("survey", "catch", "mesh", "biology", "process", "fit")
_PATH_KEYS = {
    "file",
    "tows",
    "effort",
    "covariates",
    "increments",
    "barrier",
    "vertices",
    "triangles",
    "grid",
    "polygon",
    "areas",
}
_BY_COLUMN = {"columns", "units", "where", "codes", "missing", "closed"}
_FIT_KEYS = ["penalties", "reml", "shared"]
_PARTS = {"survey": Survey, "catch": Catch, "biology": Biology, "process": Process}


def from_settings(settings: dict[str, Any], file: Path) -> SizeStructured:
    """The model of a model file. Its paths are relative to `file`."""
    kind = settings.pop("model", KINDS[0])
    check_keys(settings, (*_SECTIONS, "years", "model"), file.name)
    for section in ("survey", "mesh", "biology"):
        if section not in settings:
            raise InputError(
                f"{file.name} has no [{section}] section. Add it; `stssm init` writes an example."
            )
    _refuse_misplaced(settings)
    settings = _with_paths(settings, file.parent)
    check_keys(settings.get("fit", {}), _FIT_KEYS, "[fit]")
    return SizeStructured(
        survey=_one_or_more(Survey, settings["survey"], "survey"),
        catch=_one_or_more(Catch, settings.get("catch", []), "catch"),
        biology=build(Biology, settings["biology"], "[biology]"),
        process=build(Process, settings.get("process", {}), "[process]"),
        mesh=mesh_from_settings(settings["mesh"]),
        years=settings.get("years"),
        kind=kind,
        **settings.get("fit", {}),
    )


def _one_or_more(part: Any, sections: Any, name: str) -> list[Any]:
    if isinstance(sections, list):
        return [build(part, section, f"[[{name}]]") for section in sections]
    return [build(part, sections, f"[{name}]")]


def _refuse_misplaced(settings: Mapping[str, Any]) -> None:
    """A valid key under the wrong heading would otherwise be answered with a look-alike."""
    keys = {name: list(inspect.signature(part).parameters) for name, part in _PARTS.items()}
    keys |= {"mesh": MESH_KEYS, "fit": _FIT_KEYS}
    for section, valid in keys.items():
        for key in settings[section] if isinstance(settings.get(section), Mapping) else ():
            if key in ("years", "model"):
                raise InputError(f"{key!r} is in [{section}]. Move it to the top, above the first section.")
            homes = [f"[{name}]" for name, theirs in keys.items() if key in theirs]
            if homes and key not in valid and (section, key) != ("mesh", "file"):
                raise InputError(f"{key!r} is no key of [{section}]. It belongs in {' or '.join(homes)}.")


def _with_paths(value: Any, folder: Path, key: str = "") -> Any:
    if isinstance(value, Mapping) and key not in _BY_COLUMN:
        return {name: _with_paths(part, folder, name) for name, part in value.items()}
    if key in ("survey", "catch", "more_tables") and isinstance(value, list):
        return [_with_paths(part, folder) for part in value]
    if key in _PATH_KEYS and isinstance(value, str) and not (key == "areas" and names_column(value)):
        # A model file written on Windows is to work everywhere.
        return folder / os.path.expanduser(value.replace("\\", "/"))
    return value

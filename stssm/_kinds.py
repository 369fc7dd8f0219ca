"""The one table from a model's kind to its family, and the functions that work for every kind.

A family's `inputs` has `from_settings`, and its `results` has `fit`, `restore` and `Fit`.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from stssm._base.errors import InputError
from stssm._base.files import discard
from stssm._base.progress import reporting
from stssm.io import store
from stssm.io.tables import choice, read_toml, whole_number
from stssm.size_structured.inputs import KINDS

_FAMILIES = dict.fromkeys(KINDS, "size_structured") | {"multi-area": "multi_area"}
STANDARD_ERRORS = ("probed", "exact", "approximate", "none")


def read_model(path: str | os.PathLike[str]) -> Any:
    """The model in a TOML file, with all its data read and checked. Paths are relative to the file."""
    file = Path(path)
    if file.is_dir() and (file / "model.toml").is_file():
        file = file / "model.toml"
    settings = read_toml(file)
    kind = settings["model"] = choice(settings.get("model", KINDS[0]), "model", tuple(_FAMILIES))
    return _part(kind, "inputs").from_settings(settings, file)


def fit(
    model: Any,
    *,
    standard_errors: str = "probed",
    progress: Callable[[str], None] | bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    max_steps: int | None = None,
) -> Any:
    """Fit a model. One that does not converge is returned too: see `converged` and `message`.

    `standard_errors` is "probed" (within 1% of exact, and exact where that is as quick), "exact",
    "approximate" (no extra cost) or "none". `progress` is true to print each step, or a function that takes a
    line. An interrupted fit resumes from the file `checkpoint`.
    """
    say = print_progress if progress is True else progress or None
    fitted = fit_keeping_checkpoint(
        model, max_steps, standard_errors=standard_errors, progress=say, checkpoint=checkpoint
    )
    discard(checkpoint)
    return fitted


def fit_keeping_checkpoint(model: Any, max_steps: int | None, *, standard_errors: str, **options: Any) -> Any:
    """`fit` for a caller that removes the checkpoint itself, once the results are safe."""
    options["standard_errors"] = choice(standard_errors, "standard_errors", STANDARD_ERRORS)
    if max_steps is not None:
        options["max_steps"] = whole_number(max_steps, "max_steps", minimum=1)
    if not hasattr(model, "describe") or str(getattr(model, "kind", None)) not in _FAMILIES:
        raise InputError(
            f"stssm.fit was given a {type(model).__name__}. Give a model, such as stssm.SizeStructured(...) "
            'or stssm.read_model("model.toml").'
        )
    with reporting(options.get("progress")) as say:
        return _part(model.kind, "results").fit(model, **options | {"progress": say})


def check_refits(model: Any, *, peels: int, folds: int) -> None:
    """Ask the model's `Fit`, before there is one, whether it can give these refits."""
    _part(model.kind, "results").Fit._check_refits(model, peels=peels, folds=folds)


def open_fit(path: str | os.PathLike[str], *, dynamics: Callable[[Any, Any], Any] | None = None) -> Any:
    """Read a saved fit. It holds no code: give a user's own `dynamics` again to ask new questions."""
    kind, groups = store.read(path, _FAMILIES)
    return _part(kind, "results").restore(groups, dynamics)


def print_progress(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _part(kind: str, name: str) -> Any:
    return import_module(f"stssm.{_FAMILIES[kind]}.{name}")

"""The two ways to get a fit."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from stssm._base.errors import InputError
from stssm.io import store
from stssm.io.tables import choice, whole_number
from stssm.size_structured.inputs import SizeStructured, stock_from_group
from stssm.size_structured.inputs._model import KINDS
from stssm.size_structured.results._assemble import assemble
from stssm.size_structured.results._fit import Fit
from stssm.size_structured.results._solve import solve

STANDARD_ERRORS = ("exact", "approximate", "none")


def fit(
    model: Any,
    *,
    standard_errors: str = "exact",
    progress: Callable[[str], None] | bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    max_steps: int | None = None,
) -> Any:
    """Fit a model. One that does not converge is returned too: see `converged` and `message`.

    `standard_errors` is "exact", "approximate" (no extra cost) or "none". `progress` is true to print each
    step, or a function that takes a line. An interrupted fit resumes from the file `checkpoint`.
    """
    options: dict[str, Any] = {
        "standard_errors": choice(standard_errors, "standard_errors", STANDARD_ERRORS),
        "progress": print_progress if progress is True else progress or None,
        "checkpoint": checkpoint,
    }
    if max_steps is not None:
        options["max_steps"] = whole_number(max_steps, "max_steps", minimum=1)
    if getattr(model, "kind", None) == "multi-area":
        from stssm.multi_area import results as multi_area

        return multi_area.fit(model, **options)
    if not isinstance(model, SizeStructured):
        raise InputError(
            f"stssm.fit was given a {type(model).__name__}. Give a model, such as stssm.SizeStructured(...) "
            'or stssm.read_model("model.toml").'
        )
    population = solve(model.stock, model.kind, **options)
    return Fit(model.stock, assemble(model.stock, model.kind, population), population)


def open_fit(path: str | os.PathLike[str], *, dynamics: Callable[[Any, Any], Any] | None = None) -> Any:
    """Read a saved fit. It holds no code: give a user's own `dynamics` again to ask new questions."""
    if store.stored_kind(path) == "multi-area":
        from stssm.multi_area import results as multi_area

        return multi_area.open_fit(path)
    _, groups = store.read(path, KINDS)
    stock = stock_from_group(groups.pop("model"))
    if dynamics is not None:
        if stock.life.custom is None:
            raise InputError(f"The fit in {path} has built-in dynamics. Leave out `dynamics`.")
        stock = replace(stock, life=replace(stock.life, custom=dynamics))
    return Fit(stock, groups)


def print_progress(line: str) -> None:
    print(line, file=sys.stderr, flush=True)

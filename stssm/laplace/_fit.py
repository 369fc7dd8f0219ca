"""Maximum marginal likelihood."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stssm.laplace._joint import Joint
from stssm.laplace._layout import make_layout
from stssm.laplace._marginal import as_terms
from stssm.laplace._optimise import Progress, optimise
from stssm.laplace._result import Result


def fit(
    nll: Any,
    parameters: Mapping[str, Any],
    random: Iterable[str] = (),
    *,
    data: Any = None,
    fixed: Mapping[str, Any] | Iterable[str] = (),
    shared: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    standard_errors: str = "exact",
    backend: str = "auto",
    max_steps: int = 300,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    layout = make_layout(parameters, random, fixed, shared)
    lower, upper = np.full(layout.size, -np.inf), np.full(layout.size, np.inf)
    for name, (low, high) in (bounds or {}).items():
        lower[layout.index[name]], upper[layout.index[name]] = low, high
    return Result(
        optimise(
            Joint(as_terms(nll, data), layout, backend),
            lower=lower[layout.free],
            upper=upper[layout.free],
            standard_errors=standard_errors,
            max_steps=max_steps,
            progress=progress,
            checkpoint=checkpoint,
        )
    )

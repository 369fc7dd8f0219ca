"""The multi-area age-structured model. Users reach it through `stssm.multi_area`."""

from importlib import import_module
from typing import Any

from stssm.models.multi_area._model import from_settings

__all__ = ["from_settings"]


def __getattr__(name: str) -> Any:
    """`fit` and `open_fit`, for `stssm.fit` and `stssm.open_fit`."""
    if name not in ("fit", "open_fit"):
        raise AttributeError(name)
    return getattr(import_module("stssm.results.multi_area"), name)

"""Text that identifies one of the package's own functions, with its settings, in any process.

With it, compiled code is found on disk without tracing the function. A user's function has no such text,
since it may read anything: `_plain.freeze` gives it one by tracing it.
"""

import dataclasses
import enum
import hashlib
import sys
from functools import partial
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import jax
import numpy as np


def _source_stamp() -> str:
    """Changes with any edit, upgrade or move of the package."""
    files = [(path, path.stat()) for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    listing = [(str(path), found.st_size, found.st_mtime_ns) for path, found in files]
    return hashlib.sha256(ascii(listing).encode()).hexdigest() if files else ""


_SOURCE = _source_stamp()  # now, since the files may change while the process lives


class _Foreign(Exception):
    """What is described may do other things in another process."""


def identify(*items: Any) -> str | None:
    """None unless `items` consist of plain values and of the package's own functions and classes."""
    try:
        return _SOURCE + _describe(items) if _SOURCE else None
    except _Foreign:
        return None


def _own_name(item: Any) -> str:
    found: Any = sys.modules.get(item.__module__) if item.__module__.startswith("stssm.") else None
    for part in item.__qualname__.split("."):
        found = getattr(found, part, None)
    if item is not found and item is not getattr(found, "__wrapped__", None):  # as a lambda or a closure
        raise _Foreign
    return f"{item.__module__}.{item.__qualname__}"


def _describe(item: Any) -> str:
    kind = type(item)
    if item is None or kind in (bool, int, float, str, bytes) or isinstance(item, np.generic | np.dtype):
        return repr(item)
    if isinstance(item, type | FunctionType):
        return item.__name__ if item in (tuple, list, dict, type(None)) else _own_name(item)
    parts: Any
    if kind is partial:
        return "partial" + _describe((item.func, item.args, item.keywords))
    if kind is MethodType:
        return "method" + _describe((item.__func__, item.__self__))
    if kind is jax.tree_util.PyTreeDef:
        return "tree" + _describe((item.node_data(), item.children()))
    if isinstance(item, enum.Enum):
        parts = [item.name]
    elif isinstance(item, tuple | list):
        parts = item
    elif kind is dict:
        parts = item.items()
    elif dataclasses.is_dataclass(item):
        # As for equality, a field that is not compared must follow from the others.
        parts = [getattr(item, field.name) for field in dataclasses.fields(item) if field.compare]
    else:
        raise _Foreign
    return f"{_describe(kind)}({','.join(map(_describe, parts))})"

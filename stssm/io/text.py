"""Results as CSV and JSON files that any reader takes for what they are."""

import csv
import io
import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from stssm._base.files import write_text


def write_csv(path: str | os.PathLike[str], columns: Mapping[str, Any]) -> None:
    """Write named columns of one length, or a pandas table. Missing values are left blank.

    A label that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([_cell(name) for name in columns])
    writer.writerows(zip(*([_cell(value) for value in columns[name]] for name in columns), strict=True))
    write_text(path, text.getvalue())


def write_json(path: str | os.PathLike[str], content: Any) -> None:
    """Write strict JSON: arrays become lists, and numbers that are not finite become null."""
    write_text(path, json.dumps(_plain(content), indent=2, allow_nan=False) + "\n")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        is_formula = value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r", "\n")
        return f"'{value}" if is_formula else value
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""Cells as numbers or labels, whatever the locale that wrote them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

BLANKS = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", ".", "-"])

_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(other)}\d{{3}})+({re.escape(mark)}\d*)?")
    for mark, other in (".,", ",.")
}


def label(cell: Any) -> str:
    """A cell as text; 12.0 from a spreadsheet is the label '12'."""
    if isinstance(cell, str):
        return " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())
    if isinstance(cell, bytes):
        return label(cell.decode(errors="replace"))
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else str(int(cell)) if float(cell).is_integer() else str(cell)
    return "" if cell is None else str(cell)


def _tidy(text: str) -> str:
    text = label(unicodedata.normalize("NFKC", text)).replace("\u2212", "-").removeprefix("'")
    if text.startswith('="') and text.endswith('"'):  # how exports stop Excel from reformatting a cell
        text = text[2:-1]
    return re.sub("[ '\u2019]", "", text) if _SPACED.fullmatch(text) else text


def parse(text: str, mark: str) -> float | None:
    """The number in `text` if its decimal mark is `mark`; NaN if it is blank; None if it is no number."""
    text = _tidy(text)
    if text.casefold() in BLANKS:
        return np.nan
    other = "," if mark == "." else "."
    if other in text and not _GROUPED[mark].fullmatch(text):
        return None
    text = text.replace(other, "").replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_marks(columns: Iterable[np.ndarray]) -> set[str]:
    """The marks that some cell can only be read with: '0,5' proves a comma, and '1,234' nothing."""
    proven = set()
    for column in columns:
        if column.dtype != object:
            continue
        for cell in dict.fromkeys(column.tolist()):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                fitting = [mark for mark in ".," if parse(cell, mark) is not None]
                if len(fitting) < 2:
                    proven.update(fitting)
                    break
    return proven


def to_numbers(column: np.ndarray, mark: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values with NaN for blanks, which cells are no number, and which depend on an unknown `mark`."""
    nowhere = np.zeros(len(column), bool)
    if column.dtype.kind in "iuf":
        return column.astype(float), nowhere, nowhere
    cells = column.tolist()
    if mark == "." and (values := all_plain(cells)) is not None:
        return values, nowhere, nowhere
    readings = {cell: _reading(cell, mark) for cell in dict.fromkeys(cells)}
    table = np.array([readings[cell] for cell in cells], float).reshape(-1, 3)
    return table[:, 0], table[:, 1] > 0, table[:, 2] > 0


def all_plain(cells: list[Any]) -> np.ndarray | None:
    """The cells as numbers, if every one is text that Python reads as one."""
    try:
        # Python itself would read 1_0 as 10.
        return None if "_" in "".join(cells) else np.fromiter(map(float, cells), float, len(cells))
    except (TypeError, ValueError):
        return None


def _reading(cell: Any, mark: str | None) -> tuple[float, bool, bool]:
    if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
        return float(cell), False, False
    values = [value for each in mark or ".," if (value := parse(label(cell), each)) is not None]
    if not values:
        return np.nan, True, False
    return values[0], False, bool(values[0] != values[-1] and not np.isnan(values[0]))

"""Finding the header among rows of cells, and the data below it."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._bytes import require_shape
from stssm.io.tables._cells import label, parse
from stssm.io.tables._names import column_key

HEADER_WITHIN = 60


@dataclass(frozen=True, eq=False)
class Cells:
    """A table as its file has it."""

    header: list[str]
    columns: list[np.ndarray]
    rows: np.ndarray  # the number by which the user finds each row: its line, or its position from 0
    decimal: str | None = None  # None: to be worked out from the cells
    usual_decimal: str | None = "."  # what to assume when no cell settles it
    notes: tuple[str, ...] = ()
    units: dict[str, str] = field(default_factory=dict)  # by title, where the format has a place for them


Parts: TypeAlias = dict[str, Callable[[], Cells]]  # a file's tables by name, each read when it is called


@dataclass(frozen=True)
class Wanted:
    """What is known of a table before its file is opened."""

    names: set[str]  # column names that mark its header
    sheet: str | None = None  # the user's choice among the file's tables
    encoding: str | None = None
    usual_name: str | None = None  # which of them to take without such a choice
    outlines: bool = False  # whether a map's polygons are wanted corner by corner


def find_header(rows: Sequence[Sequence[Any]], expected: set[str]) -> tuple[tuple[int, int], int]:
    """The row that holds the most expected names, and after that the most words: its score and index."""
    best, index = (0, 0), 0
    for position, row in enumerate(rows[:HEADER_WITHIN]):
        if best[0] > 1 and any(label(cell)[:1].isdigit() for cell in row[:3]):
            break
        cells = [text for cell in row[:6000] if (text := label(cell))]
        if not cells or (cells[0].startswith("# ") and column_key(cells[0]) not in expected):
            continue
        words = [cell for cell in cells if parse(cell, ".") is None and parse(cell, ",") is None]
        score = (len(expected & {column_key(word) for word in words}), len(cells) if words else 0)
        # Without a known name, only a row of words alone can displace an earlier candidate.
        if score > best and (score[0] or len(words) == len(cells) or not best[1]):
            best, index = score, position
    return best, index


def below_header(
    rows: Sequence[Sequence[Any]], lines: Iterable[int], name: str, expected: set[str]
) -> tuple[list[str], list[np.ndarray], np.ndarray]:
    (_, words), start = find_header(rows, expected)
    if not words:
        problem = "has no header" if any(_has_content(row) for row in rows) else "is empty"
        raise InputError(f"{name} {problem}. It needs a row of column names, and the data below it.")
    header = [label(cell) for cell in rows[start]]
    while not header[-1]:
        header.pop()
    width = len(header)
    require_shape(name, len(rows), width)
    kept: list[Sequence[Any]] = []
    numbers: list[int] = []
    for row, line in itertools.islice(zip(rows, lines, strict=False), start + 1, None):
        if not _has_content(row) or row == rows[start]:  # joined files repeat their header
            continue
        if (len(row) != width or line - 1 not in numbers[-1:]) and _is_header(row, expected):
            if [label(cell) for cell in row[:width]] == header:
                continue
            raise InputError(
                f"{name} holds several tables: another header starts in row {line}. Save each in a file or a "
                "sheet of its own."
            )
        if len(row) != width:
            if _has_content(row[width:]):
                raise InputError(
                    f"{name}, row {line}: there are more cells than the {width} column names in the header. "
                    "Name every column, and put quotes around values that hold the separator."
                )
            row = [*row[:width], *[""] * (width - len(row))]
        kept.append(row)
        numbers.append(line)
    cells = np.array(kept, dtype=object).reshape(len(kept), width)
    return header, list(cells.T), np.array(numbers, dtype=int)


def _is_header(row: Sequence[Any], expected: set[str]) -> bool:
    texts = [text for cell in row if (text := label(cell))]
    if any(text[0].isdigit() for text in texts[:3]):
        return False
    return len(expected & set(map(column_key, texts))) > 2


def _has_content(row: Sequence[Any]) -> bool:
    for position, cell in enumerate(row):
        if cell is not None and (text := str(cell).strip()):
            is_comment = text[0] == "#" and not _has_content(row[position + 1 :])
            return not is_comment
    return False

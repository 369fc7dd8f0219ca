"""Delimited text: finding the separator, and splitting into cells."""

import csv
import io
import re

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._bytes import MAX_CELLS, require_shape
from stssm.io.tables._header import HEADER_WITHIN, Cells, below_header, find_header


def from_text(text: str, name: str, expected: set[str], notes: tuple[str, ...]) -> Cells:
    text = re.sub(r'\A"?sep=."?[^\w\n]*', "", text)  # Excel's hint; the header shows the same
    require_shape(name, text.count("\n"), 1)
    head = [line[:200_000] for line in text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN]]
    scores = {}
    for delimiter in [mark for mark in ",;\t| " if any(mark in line for line in head)] or [","]:
        (matches, width), _ = find_header([_split_line(line, delimiter) for line in head], expected)
        scores[delimiter] = (matches, width > 1 and delimiter != " ", width)
    delimiter = max(scores, key=scores.__getitem__)
    require_shape(name, text.count("\n"), scores[delimiter][2])
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells. Save only what is needed.")
    split = _split_regular(text, delimiter, name, expected) or _split_any(text, delimiter, name, expected)
    # Semicolons are the sign of a locale in which 1.234 may be a thousand and more.
    usual = None if delimiter == ";" else "."
    no_commas = "," not in text or (delimiter == "," and '"' not in text)
    return Cells(*split, usual if no_commas else None, usual, notes)


def _split_line(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _split_regular(
    text: str, delimiter: str, name: str, expected: set[str]
) -> tuple[list[str], list[np.ndarray], np.ndarray] | None:
    """Several times quicker, for a header followed by full rows without quotes that start with a digit."""
    first, _, body = text.rstrip("\n").partition("\n")
    lines, titles = body.split("\n"), _split_line(first, delimiter)
    regular = delimiter != " " and '"' not in body and not re.search(r"\n[^\d-]", f"\n{body}")
    if not regular or {line.count(delimiter) for line in lines} != {len(titles) - 1}:
        return None
    sample = [titles, *(line.split(delimiter) for line in lines[: HEADER_WITHIN - 1])]
    header, _, rows = below_header(sample, range(1, len(sample) + 1), name, expected)
    if len(header) != len(titles) or rows[:1].tolist() != [2] or first in lines:
        return None
    cells = np.array(body.replace("\n", delimiter).split(delimiter), dtype=object)
    return header, list(cells.reshape(len(lines), -1).T), np.arange(2, len(lines) + 2)


def _split_any(
    text: str, delimiter: str, name: str, expected: set[str]
) -> tuple[list[str], list[np.ndarray], np.ndarray]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            rows.append(tuple(row))  # unlike lists, these cost the garbage collector nothing
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}, row {line}: a cell is too long. Look for an unclosed quote.") from None
    if len(rows) < reader.line_num:
        _refuse_swallowed_rows(rows, lines, delimiter, name)
    return below_header(rows, lines, name, expected)


def _refuse_swallowed_rows(rows: list[tuple[str, ...]], lines: list[int], delimiter: str, name: str) -> None:
    """A stray quote in a remark would otherwise take the rows after it into that one cell."""
    for row, line in zip(rows, lines, strict=True):
        for cell in row:
            later = cell.split("\n")[1:] if "\n" in cell else ()
            if any(part.count(delimiter) >= max(len(row) - 1, 2) for part in later):
                raise InputError(f"{name}, row {line}: a quote is opened and not closed. Remove or close it.")

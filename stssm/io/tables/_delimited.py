"""Delimited text: finding the separator, and splitting into cells."""

import csv
import io
import re
from functools import partial

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._bytes import MAX_CELLS, require_shape
from stssm.io.tables._header import HEADER_WITHIN, Cells, Parts, below_header, find_header

_BLOCK = re.compile(r'^[ "]{0,9}Record[ _]?(?:Type|Header)\b.*\n\W{0,99}(\w*)', re.IGNORECASE | re.MULTILINE)
_MAX_BLOCKS = 1000


def text_parts(text: str, name: str, expected: set[str], notes: tuple[str, ...]) -> Parts:
    """The one table in a text, or those of an ICES exchange file by their record type."""
    text = re.sub(r'\A"?sep=."?[^\w\n]*', "", text)  # Excel's hint; the header shows the same
    require_shape(name, text.count("\n"), 1)
    if re.match(r"HH[,;].*\n(HH|HL)[,;]", text[:5000]):
        raise InputError(f"{name} has DATRAS records without their header rows. Download it with them.")
    starts = list(_BLOCK.finditer(text)) if _BLOCK.search(text[:20_000]) else []
    if len(starts) < 2:
        return {"": partial(_from_text, text, name, expected, notes)}
    if len(starts) > _MAX_BLOCKS:
        raise InputError(f"{name} has over {_MAX_BLOCKS:,} header rows. Keep one for each record type.")
    ends = [*(start.start() for start in starts[1:]), len(text)]
    blocks = [(start[1].upper(), start.start(), end) for start, end in zip(starts, ends, strict=True)]

    def read(record: str) -> Cells:
        first = next(start for kind, start, _ in blocks if kind == record)
        # The other blocks become empty lines, so that rows keep their numbers.
        kept = [
            text[start:end] if kind == record else "\n" * text.count("\n", start, end)
            for kind, start, end in blocks
            if start >= first
        ]
        return _from_text("".join(kept), name, expected, notes, text.count("\n", 0, first) + 1)

    return {record: partial(read, record) for record, _, _ in blocks if len(record) == 2}


def _from_text(text: str, name: str, expected: set[str], notes: tuple[str, ...], line: int = 1) -> Cells:
    """`line` is the number of the text's first line in its file."""
    text = text.rstrip("\n")
    head = [line[:200_000] for line in text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN]]
    scores = {}
    for delimiter in [mark for mark in ",;\t| " if any(mark in line for line in head)] or [","]:
        (matches, width), _ = find_header([_split_line(line, delimiter) for line in head], expected)
        scores[delimiter] = (matches, width > 1 and delimiter != " ", width)
    delimiter = max(scores, key=scores.__getitem__)
    require_shape(name, text.count("\n"), scores[delimiter][2])
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells. Save only what is needed.")
    split = _split_regular(text, delimiter, name, expected, line) or _split_any(
        text, delimiter, name, expected, line
    )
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
    text: str, delimiter: str, name: str, expected: set[str], start: int
) -> tuple[list[str], list[np.ndarray], np.ndarray] | None:
    """The cells of a header and full rows that have no quotes and start with a digit, but quickly."""
    first, _, body = text.rstrip("\n").partition("\n")
    lines, titles = body.split("\n"), _split_line(first, delimiter)
    regular = delimiter != " " and '"' not in body and not re.search(r"\n[^\d-]", f"\n{body}")
    if not regular or {line.count(delimiter) for line in lines} != {len(titles) - 1}:
        return None
    sample = [titles, *(line.split(delimiter) for line in lines[: HEADER_WITHIN - 1])]
    header, _, rows = below_header(sample, range(start, start + len(sample)), name, expected)
    if len(header) != len(titles) or rows[:1].tolist() != [start + 1] or first in lines:
        return None
    cells = np.array(body.replace("\n", delimiter).split(delimiter), dtype=object)
    return header, list(cells.reshape(len(lines), -1).T), start + 1 + np.arange(len(lines))


def _split_any(
    text: str, delimiter: str, name: str, expected: set[str], start: int
) -> tuple[list[str], list[np.ndarray], np.ndarray]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, lines, line = [], [], start
    try:
        for row in reader:
            rows.append(tuple(row))  # unlike lists, these cost the garbage collector nothing
            lines.append(line)
            line = reader.line_num + start
    except csv.Error:
        raise InputError(f"{name}, row {line}: a cell is too long. Look for an unclosed quote.") from None
    if len(rows) < reader.line_num:
        _refuse_swallowed_rows(rows, lines, delimiter, name)
    return below_header(rows, lines, name, expected)


def _refuse_swallowed_rows(rows: list[tuple[str, ...]], lines: list[int], delimiter: str, name: str) -> None:
    """Refuse a stray quote, which has taken the rows after it into one cell."""
    for row, line in zip(rows, lines, strict=True):
        for cell in row:
            later = cell.split("\n")[1:] if "\n" in cell else ()
            if any(part.count(delimiter) >= max(len(row) - 1, 2) for part in later):
                raise InputError(f"{name}, row {line}: a quote is opened and not closed. Remove or close it.")

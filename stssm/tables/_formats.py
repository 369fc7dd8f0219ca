"""Delimited text, workbooks, netCDF and in-memory tables, each reduced to a header and its columns."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stssm._errors import InputError
from stssm.tables._bytes import MAX_BYTES, decode, read_bytes, require_shape, require_size
from stssm.tables._cells import label, parse
from stssm.tables._names import column_key
from stssm.tables._settings import listing

_HEADER_WITHIN = 60


@dataclass(frozen=True, eq=False)
class Cells:
    header: list[str]
    columns: list[np.ndarray]
    rows: np.ndarray  # the number by which the user finds each row: its line, or its position from 0
    decimal: str | None = None  # None: to be worked out from the cells
    usual_decimal: str | None = "."  # what to assume when no cell settles it
    notes: tuple[str, ...] = ()


def from_file(path: Path, expected: set[str], sheet: str | None, encoding: str | None) -> Cells:
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, path.name, expected, sheet)
    if sheet is not None:
        raise InputError(f"A sheet is named for {path.name}, which is no .xlsx workbook. Remove that key.")
    if content.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        return _from_netcdf(content, path.name)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or password-protected workbook. Save it as .xlsx or CSV.")
    text, assumed = decode(content, path.name, encoding)
    note = f"{path.name} is not UTF-8 and was read as Windows-1252; if labels look wrong, set its encoding."
    return _from_text(text, path.name, expected, (note,) if assumed else ())


def _from_text(text: str, name: str, expected: set[str], notes: tuple[str, ...]) -> Cells:
    require_shape(name, text.count("\n"), 1)
    text = re.sub(r'\A"?sep=."?[^\w\n]*', "", text)  # Excel's hint; the header shows the same
    head = "\n".join(line[:200_000] for line in text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    scores = {}
    for delimiter in ",;\t| ":
        sample = [_split_line(line, delimiter) for line in head.split("\n")]
        (matches, width), _ = _find_header(sample, expected)
        scores[delimiter] = (matches, width > 1 and delimiter != " ", width)
    delimiter = max(scores, key=scores.__getitem__)
    require_shape(name, text.count("\n"), scores[delimiter][2])
    require_shape(name, text.count(delimiter) // 100, 100)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            rows.append(row)
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}, row {line}: a cell is too long. Look for an unclosed quote.") from None
    if '"' in text:
        _refuse_swallowed_rows(rows, lines, delimiter, name)
    header, columns, numbers = _below_header(rows, lines, name, expected)
    # Semicolons are the sign of a locale in which 1.234 may be a thousand and more.
    usual = None if delimiter == ";" else "."
    no_commas = "," not in text or (delimiter == "," and '"' not in text)
    return Cells(header, columns, numbers, usual if no_commas else None, usual, notes)


def _split_line(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _refuse_swallowed_rows(rows: list[list[str]], lines: list[int], delimiter: str, name: str) -> None:
    """A stray quote in a remark would otherwise take the rows after it into that one cell."""
    for row, line in zip(rows, lines, strict=True):
        for cell in row:
            later = cell.split("\n")[1:] if "\n" in cell else ()
            if len(row) > 2 and any(part.count(delimiter) >= len(row) - 1 for part in later):
                raise InputError(f"{name}, row {line}: a quote is opened and not closed. Remove or close it.")


def _find_header(rows: Sequence[Sequence[Any]], expected: set[str]) -> tuple[tuple[int, int], int]:
    """The row that holds the most expected names, and after that the most words: its score and index."""
    best, index = (0, 0), 0
    for position, row in enumerate(rows[:_HEADER_WITHIN]):
        cells = [text for cell in row[:6000] if (text := label(cell))]
        if not cells or (cells[0].startswith("# ") and column_key(cells[0]) not in expected):
            continue
        if best[0] > 1 and any(cell[0].isdigit() for cell in cells[:3]):
            break
        words = [cell for cell in cells if parse(cell, ".") is None and parse(cell, ",") is None]
        score = (len(expected & {column_key(word) for word in words}), len(cells) if words else 0)
        # Without a known name, only a row of words alone can displace an earlier candidate.
        if score > best and (score[0] or len(words) == len(cells) or not best[1]):
            best, index = score, position
    return best, index


def _below_header(
    rows: Sequence[Sequence[Any]], lines: Iterable[int], name: str, expected: set[str]
) -> tuple[list[str], list[np.ndarray], np.ndarray]:
    (_, words), start = _find_header(rows, expected)
    if not words:
        problem = "has no header" if any(_has_content(row) for row in rows) else "is empty"
        raise InputError(f"{name} {problem}. It needs a row of column names, and the data below it.")
    header = [label(cell) for cell in rows[start]]
    while not header[-1]:
        header.pop()
    width = len(header)
    require_shape(name, len(rows), width)
    kept, numbers = [], []
    for row, line in itertools.islice(zip(rows, lines, strict=False), start + 1, None):
        if not _has_content(row) or row == rows[start]:  # joined files repeat their header
            continue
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


def _has_content(row: Sequence[Any]) -> bool:
    for position, cell in enumerate(row):
        if cell is not None and (text := str(cell).strip()):
            is_comment = text[0] == "#" and not _has_content(row[position + 1 :])
            return not is_comment
    return False


def _from_workbook(content: bytes, name: str, expected: set[str], sheet: str | None) -> Cells:
    import openpyxl

    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        require_size(name, unpacked, 2 * MAX_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            page, rows, width = _choose_sheet(book, name, expected, sheet), [], 0
            for row in page.iter_rows(values_only=True):
                rows.append(row)
                width = max(width, len(row))
                require_shape(name, len(rows), width)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{name} is not a readable .xlsx workbook. Save it again as .xlsx or CSV.") from None
    return Cells(*_below_header(rows, itertools.count(1), name, expected))


def _choose_sheet(book: Any, name: str, expected: set[str], wanted: str | None) -> Any:
    pages = {page.title: page for page in book.worksheets}
    for page in pages.values():
        page.reset_dimensions()  # some writers record a wrong extent
    if wanted is not None:
        found = [title for title in pages if label(title).casefold() == label(wanted).casefold()]
        if not found:
            raise InputError(f"{name} has no sheet {wanted!r}. Its sheets are {listing(map(repr, pages))}.")
        return pages[found[0]]
    scores = {}
    for title, page in pages.items():
        (matches, words), _ = _find_header(
            list(page.iter_rows(1, _HEADER_WITHIN, values_only=True)), expected
        )
        scores[title] = (matches, words > 0)
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"In {name}, the sheets {listing(map(repr, best))} could each hold the table. Name one with the "
            "key 'sheet'."
        )
    return pages[best[0]]


def _from_netcdf(content: bytes, name: str) -> Cells:
    import xarray

    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    try:
        with xarray.open_dataset(io.BytesIO(content), engine=engine, decode_timedelta=False) as dataset:
            return from_xarray(dataset, name)
    except InputError:
        raise
    except Exception:  # the HDF5 library has no one error type for a damaged file
        raise InputError(f"{name} is not a readable netCDF file. Write it again, or as CSV.") from None


def from_xarray(data: Any, name: str) -> Cells:
    """Every combination of the dimensions is a row, except the padding where no variable has a value."""
    dataset = data if hasattr(data, "data_vars") else data.to_dataset(name=data.name or "number")
    if not dataset.sizes:
        raise InputError(f"{name} has no dimensions. Give variables along one or more dimensions.")
    require_shape(name, int(np.prod(list(dataset.sizes.values()), dtype=float)), len(dataset.variables))
    frame = dataset.to_dataframe()
    if len(dataset.sizes) > 1 and dataset.data_vars:
        frame = frame.dropna(how="all", subset=list(dataset.data_vars))
    counters = [dimension for dimension in dataset.sizes if dimension not in dataset.coords]
    return from_frame(frame.reset_index().drop(columns=counters), name)


def from_frame(frame: Any, name: str) -> Cells:
    require_shape(name, *frame.shape)
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    filled = frame.notna().any(axis=1).to_numpy()
    columns = []
    for _, series in frame.items():
        if series.dtype.kind in "iuf":
            values = series.to_numpy(dtype=float, na_value=np.nan) if series.hasnans else series.to_numpy()
            columns.append(values[filled])
        else:
            columns.append(np.where(series.isna(), None, series.to_numpy(dtype=object))[filled])
    return Cells([label(column) for column in frame.columns], columns, np.flatnonzero(filled))

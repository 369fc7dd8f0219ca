"""Text files, workbooks, netCDF and in-memory tables, each reduced to a header and its columns."""

import io
import itertools
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._bytes import MAX_BYTES, decode, read_bytes, require_shape, require_size
from stssm.io.tables._cells import label
from stssm.io.tables._delimited import from_text
from stssm.io.tables._header import HEADER_WITHIN, Cells, below_header, find_header
from stssm.io.tables._settings import listing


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
    return from_text(text, path.name, expected, (note,) if assumed else ())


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
    return Cells(*below_header(rows, itertools.count(1), name, expected))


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
        (matches, words), _ = find_header(list(page.iter_rows(1, HEADER_WITHIN, values_only=True)), expected)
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

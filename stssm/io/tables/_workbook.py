"""Excel workbooks: the sheet that holds the table, as cells."""

import io
import itertools
import zipfile
from typing import Any

from stssm._base.errors import InputError
from stssm.io.tables._bytes import MAX_BYTES, require_shape, require_size
from stssm.io.tables._cells import label
from stssm.io.tables._frames import reading
from stssm.io.tables._header import HEADER_WITHIN, Cells, Wanted, below_header, find_header
from stssm.io.tables._settings import listing


def from_workbook(content: bytes, name: str, wanted: Wanted) -> Cells:
    import openpyxl

    with reading(name, ".xlsx workbook"):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        require_size(name, unpacked, 2 * MAX_BYTES)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        page, rows, width = _choose_sheet(book, name, wanted), [], 0
        for row in page.iter_rows(values_only=True):
            rows.append(row)
            width = max(width, len(row))
            require_shape(name, len(rows), width)
    return Cells(*below_header(rows, itertools.count(1), name, wanted.names))


def _choose_sheet(book: Any, name: str, wanted: Wanted) -> Any:
    pages = {page.title: page for page in book.worksheets}
    for page in pages.values():
        page.reset_dimensions()  # some writers record a wrong extent
    sheet = wanted.usual_name if wanted.sheet is None else wanted.sheet
    if found := [title for title in pages if label(title).casefold() == label(sheet).casefold()]:
        return pages[found[0]]
    if wanted.sheet is not None:
        raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {listing(map(repr, pages))}.")
    scores = {}
    for title, page in pages.items():
        head = list(page.iter_rows(1, HEADER_WITHIN, values_only=True))
        (matches, words), _ = find_header(head, wanted.names)
        scores[title] = (matches, words > 0)
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"In {name}, the sheets {listing(map(repr, best))} could each hold the table. Name one with the "
            "key 'sheet'."
        )
    return pages[best[0]]

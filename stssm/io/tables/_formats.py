"""From a file to cells: its format, told by the content, and which of its tables is meant."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from stssm._base.errors import InputError
from stssm.io.tables._archives import is_workbook, unzip
from stssm.io.tables._bytes import decode, read_bytes
from stssm.io.tables._cells import label
from stssm.io.tables._delimited import text_parts
from stssm.io.tables._frames import from_netcdf, from_parquet, from_r
from stssm.io.tables._gis import from_geojson, from_geopackage, from_shapefile
from stssm.io.tables._header import Cells, Parts, Wanted
from stssm.io.tables._names import RECORD_COLUMNS, SIDE_FILES, column_key
from stssm.io.tables._settings import listing
from stssm.io.tables._workbook import from_workbook

_ZIP, _SHAPEFILE = (b"PK\x03\x04", b"PK\x05\x06"), b"\x00\x00\x27\x0a"
_R_FILE = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n")
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected workbook. Save it as .xlsx or CSV",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar": "a 7z, RAR, zstd or tar file. Unpack it first",
    rb"%PDF-": "a PDF document. Save the table as CSV",
    rb"ARROW1|FEA1": "a Feather file. Write it as Parquet or CSV",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": "an Access database. Export the table as CSV",
    rb"<stata_dta>|\$FL[23]@|MATLAB \d|\x00{12}\xc2\xea": "a Stata, SPSS, MATLAB or SAS file. Export a CSV",
    rb"II\*\x00|MM\x00\*": "a TIFF image. Export its cells as CSV, with a position for each",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|kml|html|!doctype)": "XML, KML or HTML. Save it as CSV or GeoJSON",
}


def from_file(path: Path, wanted: Wanted) -> Cells:
    def beside(suffix: str) -> bytes | None:
        files = [path.with_suffix(ending) for ending in (suffix, suffix.upper())]
        return next((read_bytes(file) for file in files if file.is_file()), None)

    content = read_bytes(path)
    if content.startswith(_ZIP) and is_workbook(content, path.name):
        return from_workbook(content, path.name, wanted)
    if content.startswith(_ZIP):
        return _choose(_archive_parts(content, path.name, wanted), path.name, wanted)
    return _choose(_parts(content, path.name, wanted, beside), path.name, wanted)


def _parts(content: bytes, name: str, wanted: Wanted, beside: Callable[[str], bytes | None]) -> Parts:
    if name.lower().endswith(SIDE_FILES):
        raise InputError(f"{name} is only a part of a shapefile. Give the file that ends in .shp.")
    if content.startswith(_ZIP):
        return {"": partial(from_workbook, content, name, replace(wanted, sheet=None))}
    if content.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return {"": partial(from_netcdf, content, name)}
    if content.startswith(b"PAR1"):
        return {"": partial(from_parquet, content, name)}
    if content.startswith(_SHAPEFILE):
        return {"": partial(from_shapefile, content, name, wanted, beside)}
    if content.startswith(b"SQLite format 3\x00"):
        return from_geopackage(content, name, wanted)
    if _R_FILE.match(content):
        return from_r(content, name, wanted.encoding)
    for start, what in _NOT_READ.items():
        if re.match(start, content[:1000]):
            raise InputError(f"{name} is {what}.")
    text, assumed = decode(content, name, wanted.encoding)
    if re.match(r'\s*(\{\s*"|\[\s*[{\[])', text[:1000]):
        return {"": partial(from_geojson, text, name, wanted)}
    note = f"{name} is not UTF-8 and was read as Windows-1252; if labels look wrong, set its encoding."
    return text_parts(text, name, wanted.names, (note,) if assumed else ())


def _archive_parts(content: bytes, name: str, wanted: Wanted) -> Parts:
    files = unzip(content, name)
    folded = {path.casefold(): data for path, data in files.items()}

    def read(path: str) -> Cells:
        def beside(suffix: str) -> bytes | None:
            return folded.get(path.casefold().rpartition(".")[0] + suffix)

        title = f"{label(path)} in {name}"
        return _choose(_parts(files[path], title, wanted, beside), title, replace(wanted, sheet=None))

    return {path: partial(read, path) for path in files if not path.lower().endswith(SIDE_FILES)}


def _choose(parts: Parts, name: str, wanted: Wanted) -> Cells:
    """The table that the user named, or else the only one that looks like what is wanted."""
    sheet = label(wanted.usual_name if wanted.sheet is None else wanted.sheet).casefold()
    named = [title for title in parts if sheet and sheet in _spellings(title)]
    if wanted.sheet is not None and not named:
        if list(parts) == [""]:
            raise InputError(f"A sheet is named for {name}, which holds only one table. Remove that key.")
        raise InputError(f"{name} has no table {wanted.sheet!r}. It holds {listing(map(repr, parts))}.")
    if not parts:
        raise InputError(f"{name} holds no table. Check that it is the right file.")
    titles = named or list(parts)
    if len(titles) == 1:
        return parts[titles[0]]()
    tables = {}
    for title in titles:
        with suppress(InputError):  # archives also hold licences and manuals
            tables[title] = parts[title]()
    likely = [title for title, cells in tables.items() if sheet and _record_type(cells) == sheet] or [
        title for title, cells in tables.items() if len(wanted.names & set(map(column_key, cells.header))) > 1
    ]
    if len(likely) != 1:
        raise InputError(
            f"{name} holds several tables: {listing(map(repr, likely or titles))}. Name one with the key "
            "'sheet'."
        )
    cells = tables[likely[0]]
    return replace(cells, notes=(*cells.notes, f"Of the tables in {name}, {likely[0]!r} was read."))


def _spellings(title: str) -> set[str]:
    path = PurePosixPath(title.casefold())
    return {title.casefold(), path.name, path.name.partition(".")[0]}


def _record_type(cells: Cells) -> str:
    pairs = zip(cells.header, cells.columns, strict=True)
    found = [column[0] for title, column in pairs if column_key(title) in RECORD_COLUMNS and len(column)]
    return label(found[0]).casefold() if found else ""

"""From a path to text: size limits, compression and encodings."""

import codecs
import importlib
import io
import re
from pathlib import Path

from stssm._base.errors import InputError

MAX_BYTES = 200_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 40_000_000

_PACKERS = {
    rb"\x1f\x8b": ("gzip", "gzip"),
    rb"BZh\d1AY": ("bzip2", "bz2"),
    rb"\xfd7zXZ": ("xz", "lzma"),
}
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The file's content, unpacked if it is compressed."""
    try:
        if not path.exists():
            raise InputError(f"{path} does not exist. Paths in a model file are relative to that file.")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of a file.")
        require_size(path.name, path.stat().st_size, limit)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    return unpack(content, path.name, limit)


def unpack(content: bytes, name: str, limit: int) -> bytes:
    """The content without its gzip, bzip2 or xz compression, if it has one."""
    for start, (kind, module) in _PACKERS.items():
        if re.match(start, content):
            try:
                content = importlib.import_module(module).open(io.BytesIO(content)).read(limit + 1)
            except Exception:  # each has errors of its own
                raise InputError(f"{name} is a damaged {kind} file. Copy or compress it again.") from None
            require_size(name, len(content), limit)
            break
    return content


def require_size(name: str, size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise InputError(
            f"{name} holds more than the limit of {limit / 1e6:g} MB, unpacked. Check that it is the right "
            "file, or save only the part that the model needs."
        )


def require_shape(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} has at least {rows:,} rows and {columns:,} columns, and the limits are {MAX_ROWS:,} "
            f"rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Save only the part that the model "
            "needs, or sum it into wider size bins."
        )


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether the Windows code page had to be assumed for it."""
    declared = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding)
    codec = declared or _unmarked_encoding(content)
    assumed = False
    try:
        text = content.decode(codec)
    except (LookupError, TypeError):
        raise InputError(
            f"The encoding {encoding!r} of {name} is unknown. Use a name like 'cp1250'."
        ) from None
    except UnicodeError:
        if codec != "utf-8" or declared:
            raise InputError(f"{name} is not valid {codec} text. Save it again as UTF-8.") from None
        text, assumed = content.decode("cp1252", errors="replace"), True
    # Some tools pad with NUL, or end on the old DOS end-of-file mark.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            f"{name} is not text, nor in another format that is read: Excel (.xlsx), Parquet, netCDF, R, "
            "zip, shapefile or GeoPackage. Save it as CSV in UTF-8."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n"), assumed


def _unmarked_encoding(content: bytes) -> str:
    """UTF-16 without a mark gives itself away: every other byte of plain text is 0."""
    head = content[:2000]
    if head[1::2].count(0) > len(head) / 3:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 3:
        return "utf-16-be"
    return "utf-8"

"""Zip archives: the files in one, unpacked within the size limit."""

import io
import zipfile

from stssm._base.errors import InputError
from stssm.io.tables._bytes import MAX_BYTES, require_size, unpack

_MAX_MEMBERS = 200


def is_workbook(content: bytes, name: str) -> bool:
    return "[Content_Types].xml" in _open(content, name).namelist()


def unzip(content: bytes, name: str) -> dict[str, bytes]:
    """Each file by its path in the archive, less the hidden ones that systems add."""
    archive = _open(content, name)
    if "content.xml" in archive.namelist() and "mimetype" in archive.namelist():
        raise InputError(f"{name} is an OpenDocument file, which is not read. Save it as .xlsx or CSV.")
    members = [
        member
        for member in archive.infolist()
        if not member.filename.endswith("/") and not f"/{member.filename}".count("/.")
    ]
    if len(members) > _MAX_MEMBERS:
        raise InputError(f"{name} holds over {_MAX_MEMBERS} files. Unpack the one that the model needs.")
    require_size(name, sum(member.file_size for member in members))
    files, size = {}, 0
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise InputError(f"{name} has a password, or an unusual compression. Unpack it first.")
        try:
            with archive.open(member) as file:
                packed = file.read(member.file_size)
        except Exception:  # zipfile passes on the errors of zlib, struct and codecs
            raise InputError(f"{name} is a damaged zip file. Copy or compress it again.") from None
        files[member.filename] = unpack(packed, name, MAX_BYTES)
        size += len(files[member.filename])
        require_size(name, size)
    return files


def _open(content: bytes, name: str) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except Exception:
        raise InputError(
            f"{name} is not a readable .xlsx workbook or zip file. Copy or save it again."
        ) from None

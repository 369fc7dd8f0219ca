"""Writing files so that a reader, or a crash, never meets half of one."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Windows refuses to replace a file that another program has open. A virus scanner lets go within these.
_WAITS = (0.02, 0.05, 0.1, 0.3, 0.5, 1.0)  # seconds


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path that replaces `target` once the block ends. An `OSError` names `target`."""
    final = Path(target)
    scratch = final.with_name(f".{final.stem}.{uuid.uuid4().hex[:8]}{final.suffix}")
    try:
        yield scratch
        _replace(scratch, final)
    except OSError as error:
        if error.errno is None or error.filename not in (None, scratch, str(scratch)):
            raise
        reason = os.strerror(error.errno)
        if isinstance(error, PermissionError) and scratch.exists():
            reason += ". If another program, such as Excel, has the file open, close it there"
        raise OSError(error.errno, reason, str(final)) from error
    finally:
        discard(scratch)


def _replace(scratch: Path, final: Path) -> None:
    for wait in _WAITS:
        with suppress(PermissionError):
            return os.replace(scratch, final)
        time.sleep(wait)
    return os.replace(scratch, final)


def discard(path: str | os.PathLike[str] | None) -> None:
    """Remove a file that is no longer needed, if there is one and the system allows it."""
    if path is not None:
        with suppress(OSError):
            os.unlink(path)


def write_text(target: str | os.PathLike[str], text: str) -> None:
    with atomic_path(target) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")

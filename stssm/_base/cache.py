"""A folder of compiled code that outlives the process. Whatever goes wrong with it is only a miss.

`STSSM_CACHE` names another folder or is `off`, and `STSSM_CACHE_MB` bounds the size. Each entry is one
file, written atomically and checked when read, so that processes share the folder without locks.
"""

import hashlib
import math
import os
import platform
import re
import sys
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

from stssm._base.errors import InputError
from stssm._base.files import atomic_path, discard

_DEFAULT_MEGABYTES = 500
_OFF, _ON = ("off", "0", "false", "no", "none"), ("", "on", "1", "true", "yes")
# Entries, and what a killed process left of one. Nothing else in the folder is ever removed.
_OURS = re.compile(r"\.?[0-9a-f]{64}(\.[0-9a-f]{8})?\.stssm")
_CHECKSUM_BYTES = 32
# Looking through the folder costs time, so a process does it once for this share of the bound.
_SHARE_BETWEEN_TRIMS = 0.02
_room: dict[tuple[Path, float], float] = {}


def folder() -> Path | None:
    """Where the entries are, or None if the cache is off or the user has no home."""
    setting = os.environ.get("STSSM_CACHE", "").strip()
    if setting.lower() in _OFF:
        return None
    try:
        if setting.lower() not in _ON:
            return Path(setting).expanduser()
        if sys.platform == "win32":
            return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local", "stssm", "Cache")
        usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual, "stssm")
    except RuntimeError:
        return None


def _most_bytes() -> float:
    setting = os.environ.get("STSSM_CACHE_MB", "").strip() or _DEFAULT_MEGABYTES
    with suppress(ValueError):
        if 0 <= float(setting) < math.inf:
            return float(setting) * 1e6
    raise InputError(f"STSSM_CACHE_MB is {setting!r}. Set it to a number of megabytes, or unset it.")


@cache
def _machine() -> str:
    """What machine code depends on. A home folder may be shared by different computers."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
            lines = list(iter(lambda: file.readline().strip(), ""))  # of the first core
        processor = [line for line in lines if line.startswith(("model", "flags", "Features", "CPU "))]
    except OSError:
        processor = []
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    processor = processor or [platform.node(), platform.processor()]
    return repr((sys.platform, platform.machine(), sys.version_info[:2], processor, cores))


def _path(key: str) -> Path | None:
    place = folder()
    return place and place / f"{hashlib.sha256((_machine() + key).encode()).hexdigest()}.stssm"


def _checksum(path: Path, packed: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + packed).digest()


def read(key: str) -> bytes | None:
    """What was written under `key` by this user, on this kind of machine, if it is still whole."""
    path = _path(key)
    if path is None:
        return None
    try:
        with open(path, "rb") as file:
            # An entry is run as code, so another user's is not trusted.
            if hasattr(os, "geteuid") and os.fstat(file.fileno()).st_uid != os.geteuid():
                return None
            checksum, packed = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    if checksum != _checksum(path, packed):
        return None
    with suppress(OSError):
        os.utime(path)  # the least recently used go first
    return zlib.decompress(packed)


def write(key: str, content: bytes) -> None:
    """Keep `content` if the folder allows it."""
    path = _path(key)
    if path is None:
        return
    packed, most = zlib.compress(content, 1), _most_bytes()
    size = len(packed) + _CHECKSUM_BYTES
    if size > most:
        return
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        room = _room.get((path.parent, most), 0)
        if room < size:
            room = max(size, _SHARE_BETWEEN_TRIMS * most)
            _trim(path.parent, most - room)
        _room[path.parent, most] = room - size
        with atomic_path(path) as scratch:
            scratch.touch(mode=0o600)
            scratch.write_bytes(_checksum(path, packed) + packed)


def _trim(place: Path, most: float) -> None:
    entries = []
    with os.scandir(place) as listing:
        for entry in listing:
            with suppress(OSError):
                if _OURS.fullmatch(entry.name):
                    entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    for _, size, path in sorted(entries, reverse=True):
        most -= size
        if most < 0:
            discard(path)

"""Settings for a whole process, which a command may make and a library may not."""

import atexit
import ctypes
import gc
import platform

# glibc's mallopt: TRIM_THRESHOLD, MMAP_THRESHOLD and ARENA_MAX.
_ALLOCATOR = {-1: 256 << 20, -3: 32 << 20, -8: 2}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def tune_process() -> None:
    """Few arenas let the fit reuse what the compiler's threads have freed: a quarter less memory.

    Importing JAX and tracing make many objects and little garbage, so it is collected less often.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # spares a last search through all of them
    if platform.libc_ver()[0] == "glibc":
        for option, value in _ALLOCATOR.items():
            ctypes.CDLL(None).mallopt(option, value)

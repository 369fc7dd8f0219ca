"""Reading the wanted entries out of a selected inverse, which is laid out like the factor."""

import mmap
from contextlib import suppress

import numpy as np

from stssm._base.threads import ThreadPool, part

_CHUNK = 2**23  # entries; a whole number of pages


class InverseReader:
    """The storage of a selected inverse, and the wanted entries, which are read once it is complete."""

    def __init__(self, inverse: np.ndarray, addresses: np.ndarray, diagonal_addresses: np.ndarray) -> None:
        self.inverse, self._addresses, self._diagonal_addresses = inverse, addresses, diagonal_addresses
        self.entries, self.diagonal = np.empty(len(addresses)), np.empty(len(diagonal_addresses))

    def release(self, start: int, stop: int) -> None:
        """Take note that this part of the inverse is complete, and that no other part depends on it."""

    def finish(self, pool: ThreadPool) -> None:
        pool.share(self._read_share)
        self.diagonal[:] = self.inverse[self._diagonal_addresses]

    def _read_share(self, begin: float, end: float) -> None:
        share = part(len(self.entries), begin, end)
        self.inverse.take(
            self._addresses[share], out=self.entries[share], mode="clip"
        )  # "raise" would buffer


class RollingReader(InverseReader):
    """A reader that reads each chunk as soon as it is released, and returns its pages to the system.

    The inverse of a band then needs memory for little more than one window, not for a second factor.
    """

    AVAILABLE = hasattr(mmap, "MADV_DONTNEED")

    def __init__(self, length: int, addresses: np.ndarray, diagonal_addresses: np.ndarray) -> None:
        self._memory = mmap.mmap(-1, 8 * length, mmap.MAP_PRIVATE)
        with suppress(AttributeError, OSError):  # not every system has huge pages
            self._memory.madvise(mmap.MADV_HUGEPAGE)
        super().__init__(np.frombuffer(self._memory), addresses, diagonal_addresses)
        self._chunks = np.empty(len(addresses), np.uint16)
        np.floor_divide(addresses, _CHUNK, out=self._chunks, casting="unsafe")
        self._unread = np.ones(-(-length // _CHUNK), bool)

    def release(self, start: int, stop: int) -> None:
        for chunk in range(-(-start // _CHUNK), stop // _CHUNK):
            if self._unread[chunk]:
                self._read_chunk(chunk)
                self._memory.madvise(mmap.MADV_DONTNEED, 8 * chunk * _CHUNK, 8 * _CHUNK)

    def finish(self, pool: ThreadPool) -> None:
        list(pool.map(self._read_chunk, np.flatnonzero(self._unread).tolist()))

    def _read_chunk(self, chunk: int) -> None:
        wanted = np.flatnonzero(self._chunks == chunk)
        self.entries[wanted] = self.inverse[self._addresses[wanted]]
        wanted = np.flatnonzero(self._diagonal_addresses // _CHUNK == chunk)
        self.diagonal[wanted] = self.inverse[self._diagonal_addresses[wanted]]
        self._unread[chunk] = False

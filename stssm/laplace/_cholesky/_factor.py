"""The numeric work: factoring, solving and inverting, level by level through a schedule."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from operator import methodcaller

import numpy as np

from stssm._base.threads import ThreadPool, part
from stssm.laplace._cholesky._front import FailedPivot
from stssm.laplace._cholesky._interface import Analysis, Factor, NotPositiveDefinite
from stssm.laplace._cholesky._links import SPARE
from stssm.laplace._cholesky._reader import InverseReader, RollingReader
from stssm.laplace._cholesky._schedule import Schedule, Step

_RECYCLED_BYTES, _RECYCLED_ARRAYS = 2**28, 3
_FLOPS_WORTH_THREADS = 1e8


class BlockAnalysis(Analysis):
    """The back end that needs only NumPy and SciPy."""

    def __init__(self, schedule: Schedule, rows: np.ndarray, columns: np.ndarray) -> None:
        self.schedule, self.addresses = schedule, schedule.locate(rows, columns)
        self.size, self.entries = schedule.size, len(rows)
        self.flops, self.factor_bytes, self.method = schedule.flops, 8 * schedule.length, schedule.method
        # Faulting in the pages of a fresh array takes a good part of the time of a small factorisation.
        self._spare: deque[np.ndarray] = deque(
            maxlen=min(_RECYCLED_ARRAYS, _RECYCLED_BYTES // self.factor_bytes)
        )

    def borrow(self) -> np.ndarray:
        """Storage for a factor, aligned to a cache line, with arbitrary contents."""
        with suppress(IndexError):
            return self._spare.pop()
        memory = np.empty(self.schedule.length + 8)
        return memory[-memory.ctypes.data % 64 // 8 :][: self.schedule.length]

    def give_back(self, storage: np.ndarray) -> None:
        self._spare.append(storage)

    def pool(self, threads: int) -> ThreadPool:
        return ThreadPool(threads if self.flops > _FLOPS_WORTH_THREADS else 1)

    def _factor(self, values: Sequence[np.ndarray], shift: np.ndarray | None, threads: int) -> "BlockFactor":
        schedule, storage = self.schedule, self.borrow()
        completed = schedule.size
        with self.pool(threads) as pool, np.errstate(all="ignore"):
            pool.share(partial(_clear, storage))
            self._assemble(storage, values, shift)
            try:
                _eliminate(schedule, storage, pool)
            except FailedPivot as failure:
                (completed,) = failure.args
        diagonal = storage[schedule.diagonal]
        finite = np.isfinite(diagonal)  # LAPACK lets NaN and infinity pass
        if completed < schedule.size or not finite.all():
            self.give_back(storage)
            raise NotPositiveDefinite(int(schedule.order[completed if finite.all() else finite.argmin()]))
        return BlockFactor(self, storage, 2 * float(np.log(diagonal).sum()), threads)

    def _assemble(self, storage: np.ndarray, values: Sequence[np.ndarray], shift: np.ndarray | None) -> None:
        start = 0
        for piece in values:
            np.add.at(storage, self.addresses[start : start + len(piece)], piece)
            start += len(piece)
        diagonal = 2 * storage[self.schedule.diagonal]
        storage[self.schedule.diagonal] = diagonal if shift is None else diagonal + shift[self.schedule.order]


def _clear(storage: np.ndarray, begin: float, end: float) -> None:
    storage[part(len(storage), begin, end)].view(np.uint8).fill(0)  # bytes go through memset


def _rounds(level: list[Step], pool: ThreadPool) -> Iterator[tuple[list[Step], ThreadPool, ThreadPool]]:
    """Yield (steps, the pool to spread them over, the pool within each), for steps in falling order of cost.

    A step too large to be balanced by the others gets the whole pool to itself.
    """
    alone, remaining, first = ThreadPool(), sum(step.flops for step in level), 0
    while pool.size > 1 and first < len(level) and level[first].flops > 1.25 * remaining / pool.size:
        yield [level[first]], alone, pool
        remaining -= level[first].flops
        first += 1
    yield level[first:], pool, alone


def _eliminate(schedule: Schedule, storage: np.ndarray, pool: ThreadPool) -> None:
    for level in schedule.levels:
        for steps, across, within in _rounds(level, pool):
            updates = across.map(methodcaller("factor", storage, within), steps)
            for step, update in zip(steps, updates, strict=True):
                step.pass_on(storage, update)


def _for_solving(level: list[Step], pool: ThreadPool) -> ThreadPool:
    """The threads for one level of a solve, in which only large steps are worth handing over."""
    return pool if len(level) > 1 and level[len(level) // 2].flops > _FLOPS_WORTH_THREADS else ThreadPool()


def _forward(schedule: Schedule, storage: np.ndarray, x: np.ndarray, pool: ThreadPool) -> None:
    for level in schedule.levels:
        updates = _for_solving(level, pool).map(methodcaller("forward", storage, x), level)
        for step, update in zip(level, updates, strict=True):
            step.pass_forward(x, update)


def _backward(schedule: Schedule, storage: np.ndarray, x: np.ndarray, pool: ThreadPool) -> None:
    for level in reversed(schedule.levels):
        list(_for_solving(level, pool).map(methodcaller("backward", storage, x), level))


class BlockFactor(Factor):
    def __init__(self, analysis: BlockAnalysis, storage: np.ndarray, logdet: float, threads: int) -> None:
        self._analysis, self._schedule, self._kept = analysis, analysis.schedule, [storage]
        self.size, self.logdet, self._threads = analysis.size, logdet, threads

    def __del__(self) -> None:
        if self._kept:
            self._analysis.give_back(self._kept.pop())

    @property
    def _storage(self) -> np.ndarray:
        if not self._kept:
            raise RuntimeError(
                "This factor was overwritten by its selected inverse. Factor the matrix again."
            )
        return self._kept[0]

    def _whiten(self, b: np.ndarray) -> np.ndarray:
        return self._sweep(b.take(self._schedule.order, axis=0), _forward)

    def _colour(self, z: np.ndarray) -> np.ndarray:
        return self._sweep(z, _backward).take(self._schedule.place, axis=0)

    def _solve(self, b: np.ndarray) -> np.ndarray:
        x = self._sweep(b.take(self._schedule.order, axis=0), _forward, _backward)
        return x.take(self._schedule.place, axis=0)

    def _sweep(
        self, b: np.ndarray, *sweeps: Callable[[Schedule, np.ndarray, np.ndarray, ThreadPool], None]
    ) -> np.ndarray:
        x = np.empty((len(b) + 1, b.shape[1]))
        x[:-1], x[-1] = b, 0  # the padding of batches points at the extra row
        storage = self._storage
        with self._analysis.pool(self._threads) as pool, np.errstate(all="ignore"):
            for sweep in sweeps:
                sweep(self._schedule, storage, x, pool)
        return x[:-1]

    def selected_inverse(self, threads: int = 1, overwrite: bool = False) -> tuple[np.ndarray, np.ndarray]:
        analysis, storage = self._analysis, self._storage
        wanted = analysis.addresses, self._schedule.diagonal
        if overwrite or analysis.factor_bytes <= _RECYCLED_BYTES or not RollingReader.AVAILABLE:
            reader = InverseReader(self._kept.pop() if overwrite else analysis.borrow(), *wanted)
        else:
            reader = RollingReader(len(storage), *wanted)
        reader.inverse[SPARE] = 0
        with analysis.pool(threads) as pool:
            for level in reversed(self._schedule.levels):
                for steps, across, within in _rounds(level, pool):
                    list(across.map(methodcaller("invert", storage, reader, within), steps))
            reader.finish(pool)
        analysis.give_back(reader.inverse)
        return reader.entries, reader.diagonal[self._schedule.place]

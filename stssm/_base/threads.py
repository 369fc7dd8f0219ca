"""The engine's own threads, and the limit on BLAS's that keeps the two from competing."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Self, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (the controller sees only the libraries that are loaded)

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def numerics() -> Iterator[None]:
    """A context with one BLAS thread and no warnings of overflow, for which the engine checks itself."""
    with _blas().limit(limits=1), np.errstate(all="ignore"):
        yield


def _limit_mkl() -> None:
    """MKL's limit holds only in the thread that sets it."""
    _blas().select(internal_api="mkl").limit(limits=1)


class ThreadPool:
    """Threads that end with the context. A pool of one runs everything in the caller's thread.

    Workers inherit the caller's context variables, and with them NumPy's error state.
    """

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._executor = ThreadPoolExecutor(size, "stssm", _limit_mkl) if size > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Waiting matters after an error too: the workers hold raw addresses of the caller's arrays.
        if self._executor:
            self._executor.shutdown(cancel_futures=True)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Results in the order of the items, so that sums of them are reproducible."""
        if self._executor is None:
            yield from map(function, items)
            return
        running: deque[Future[Result]] = deque()
        for item in items:
            running.append(self._executor.submit(copy_context().run, function, item))
            if len(running) > 2 * self.size:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def share(self, function: Callable[[float, float], object]) -> None:
        """Call function(begin, end) on equal parts of the interval from 0 to 1, one part a thread."""
        others = [
            self._executor.submit(copy_context().run, function, part / self.size, (part + 1) / self.size)
            for part in range(1, self.size)
            if self._executor
        ]
        try:
            function(0.0, 1 / self.size)
        finally:
            for other in others:
                other.result()


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    with ThreadPool(threads) as pool:
        return list(pool.map(function, items))


def part(length: int, begin: float, end: float) -> slice:
    """The items between two fractions of a length."""
    return slice(round(begin * length), round(end * length))

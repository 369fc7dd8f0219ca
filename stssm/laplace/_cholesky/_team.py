"""The threads that share one factorisation or selected inverse."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Team:
    """A context whose threads end with it. A team of one runs everything in the caller's thread.

    Workers inherit the caller's context variables, and with them NumPy's error state.
    """

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(size, "stssm-cholesky") if size > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Waiting matters after an error too: the workers hold raw addresses of the caller's arrays.
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Results in the order of the items, so that sums of them are reproducible."""
        if self._pool is None:
            yield from map(function, items)
            return
        running: deque[Future[Result]] = deque()
        for item in items:
            running.append(self._pool.submit(copy_context().run, function, item))
            if len(running) > 2 * self.size:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def share(self, function: Callable[[float, float], object]) -> None:
        """Call function(begin, end) on equal parts of the interval from 0 to 1, one part a thread."""
        others = [
            self._pool.submit(copy_context().run, function, part / self.size, (part + 1) / self.size)
            for part in range(1, self.size)
            if self._pool
        ]
        try:
            function(0.0, 1 / self.size)
        finally:
            for other in others:
                other.result()


def part(length: int, begin: float, end: float) -> slice:
    """The items between two fractions of a length."""
    return slice(round(begin * length), round(end * length))

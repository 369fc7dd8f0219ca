"""Signs of life from loops that are deep inside a fit."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LONGEST_SILENCE = 5.0  # seconds


class _Reporter:
    def __init__(self, progress: Callable[[str], None]) -> None:
        self._progress, self.said_at = progress, time.perf_counter()

    def __call__(self, line: str) -> None:
        self.said_at = time.perf_counter()
        self._progress(line)


_reporter: ContextVar[_Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def reporting(progress: Callable[[str], None] | None) -> Iterator[Callable[[str], None]]:
    """A context in which `working_on` reaches `progress`. It gives the function for every other line."""
    if progress is None:
        yield lambda line: None
        return
    token = _reporter.set(reporter := _Reporter(progress))
    try:
        yield reporter
    finally:
        _reporter.reset(token)


def working_on(line: str) -> None:
    """Report `line` if nothing has been reported for a while."""
    reporter = _reporter.get()
    if reporter is not None and time.perf_counter() > reporter.said_at + LONGEST_SILENCE:
        reporter(line)

"""One replicate of one scenario: its random numbers, and what came of it."""

import hashlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Replicate:
    """What a task is told about the run it is to make."""

    scenario: str
    index: int  # from 0
    seed: int  # the study's: the same in every replicate

    def rng(self, stream: str | None = None) -> np.random.Generator:
        """Random numbers that depend on the seed, the scenario and the index, and on nothing else.

        Scenarios that name the same `stream` get the same numbers, which pairs their replicates.
        """
        return named_rng(self.seed, "replicate", self.scenario if stream is None else stream, self.index)


@dataclass(frozen=True, eq=False)
class Record:
    """The outcome of a replicate: the task's values, or the error that ended it."""

    scenario: str
    index: int
    values: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    seconds: float = 0.0  # of CPU time
    crashed: bool = False  # the worker died each time; tried again when the study resumes

    @property
    def converged(self) -> bool:
        """False after an error, or if the task returned a false `converged`."""
        return self.error is None and bool(np.all(self.values.get("converged", True)))


Task = Callable[[Any, Replicate], Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Job:
    task: Task
    settings: Any
    replicate: Replicate

    def run(self) -> Record:
        started = time.process_time()
        values, error = {}, None
        try:
            values = {
                name: _storable(name, value)
                for name, value in self.task(self.settings, self.replicate).items()
            }
        except Exception as failure:
            error = f"{type(failure).__name__}: {failure}"
        seconds = time.process_time() - started
        return Record(self.replicate.scenario, self.replicate.index, values, error, seconds)

    def crashed(self) -> Record:
        error = "The worker died each time it ran this replicate, perhaps for lack of memory."
        return Record(self.replicate.scenario, self.replicate.index, error=error, crashed=True)


def named_rng(seed: int, *labels: str | int) -> np.random.Generator:
    """A stream that is independent of every stream with another seed or other labels."""
    digest = hashlib.sha256("\0".join(map(str, labels)).encode()).digest()
    key = tuple(np.frombuffer(digest, dtype="<u4").tolist())
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def _storable(name: str, value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.hasobject:
        raise TypeError(f"the task's value {name!r} is not a number, a string or an array of them")
    return array.item() if array.ndim == 0 else array

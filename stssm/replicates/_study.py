"""The replicate runner: many independent runs of a task, saved as they finish."""

import difflib
import fnmatch
import os
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from stssm._base.errors import InputError
from stssm.replicates._folder import Folder
from stssm.replicates._replicate import Job, Record, Replicate, Task
from stssm.replicates._workers import default_workers, run_locally, run_on_cluster

Settings = TypeVar("Settings")


@dataclass(frozen=True, kw_only=True)
class Study:
    """How many replicates to run, from which seed, on what, and where to keep them.

    `workers` is the number of local processes: by default one a core, and with 0 everything runs in this
    process. `scheduler` is the address of a Dask scheduler to use instead. `scenarios` limits the run to
    those names, which may hold `*`. `progress` is given one line of text for each finished replicate.
    """

    out: str | os.PathLike[str]
    replicates: int = 50
    seed: int = 1
    workers: int | None = None
    scheduler: str | None = None
    scenarios: Sequence[str] = ()
    progress: Callable[[str], None] | None = None

    def __post_init__(self) -> None:
        counts = [
            ("replicates", self.replicates, 1),
            ("seed", self.seed, 0),
            ("workers", self.workers or 0, 0),
        ]
        for name, value, least in counts:
            if not isinstance(value, Integral) or value < least:
                raise InputError(f"The value of {name} is {value!r}. Give a whole number from {least} up.")
        if self.scheduler is not None and self.workers is not None:
            raise InputError(
                "Both workers and a scheduler were given. Leave out workers: a cluster brings its own."
            )

    @property
    def folder(self) -> Path:
        return Path(self.out)

    def choose(self, scenarios: Mapping[str, Settings]) -> dict[str, Settings]:
        """Those of `scenarios` that this study asks for, in their own order."""
        patterns = [self.scenarios] if isinstance(self.scenarios, str) else self.scenarios
        chosen = set() if patterns else set(scenarios)
        for pattern in patterns:
            matches = {name for name in scenarios if name == pattern or fnmatch.fnmatchcase(name, pattern)}
            if not matches:
                near = difflib.get_close_matches(pattern, list(scenarios), n=1)
                hint = f" Did you mean {near[0]!r}?" if near else ""
                raise InputError(
                    f"No scenario is named {pattern!r}.{hint} Choose from: {', '.join(scenarios)}."
                )
            chosen |= matches
        return {name: settings for name, settings in scenarios.items() if name in chosen}

    def run(
        self, name: str, task: Task, scenarios: Mapping[str, Any], *, at_most: Mapping[str, int] | None = None
    ) -> dict[str, list[Record]]:
        """Call `task(settings, replicate)` for each replicate of each chosen scenario.

        `scenarios` maps a name to its settings. The task is a top-level function that returns a mapping of
        numbers, strings and arrays. An exception in it is recorded, and the study goes on. Replicates that
        the folder already holds are read, not run, so that a study can be resumed or extended. `at_most`
        caps the replicates of scenarios with nothing random in them.
        """
        chosen = self.choose(scenarios)
        folder = Folder(self.folder)
        folder.claim(name, int(self.seed), chosen)
        # Scenarios take turns, so that an interrupted study is balanced.
        keys = [
            (label, index)
            for index in range(self.replicates)
            for label in chosen
            if index < (at_most or {}).get(label, self.replicates)
        ]
        records = {key: saved for key in keys if (saved := folder.load(*key)) and not saved.crashed}
        jobs = [
            Job(task, chosen[key[0]], Replicate(*key, int(self.seed))) for key in keys if key not in records
        ]
        if records:
            self._say(f"{len(records)} of {len(keys)} replicates are already in {self.folder}")
        if jobs:
            started = time.monotonic()
            with closing(self._execute(jobs)) as finishing:
                for count, record in enumerate(finishing, start=1):
                    folder.save(record)
                    records[record.scenario, record.index] = record
                    minutes_left = (time.monotonic() - started) / count * (len(jobs) - count) / 60
                    self._say(f"[{len(records)}/{len(keys)}, {minutes_left:.0f} min left] {_outcome(record)}")
        return {label: [records[key] for key in keys if key[0] == label] for label in chosen}

    def _execute(self, jobs: Sequence[Job]) -> Generator[Record, None, None]:
        if self.scheduler is not None:
            return run_on_cluster(jobs, self.scheduler, self._say)
        if self.workers == 0:
            return (job.run() for job in jobs)
        return run_locally(jobs, self.workers or default_workers())

    def _say(self, line: str) -> None:
        if self.progress is not None:
            self.progress(line)


def _outcome(record: Record) -> str:
    label = f"{record.scenario}, replicate {record.index + 1}"
    if record.error is not None:
        return f"{label}: FAILED. {record.error}"
    return f"{label}: {'done' if record.converged else 'NOT CONVERGED'} in {record.seconds:.1f} s"

"""What the experiments' summaries and reports share."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stssm._base.errors import FitError
from stssm.plots import Page
from stssm.replicates import Record, Study, Task

Results = Mapping[str, Sequence[Record]]
Row = dict[str, Any]


def run_once(study: Study, name: str, task: Task, scenarios: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The values of each chosen scenario of a quick experiment that has nothing random in it."""
    results = replace(study, replicates=1, workers=0, scheduler=None).run(name, task, scenarios)
    for (record,) in results.values():
        if record.error is not None:
            raise FitError(f"Scenario {record.scenario} failed: {record.error}")
    return [record.values for (record,) in results.values()]


def as_columns(rows: Iterable[Row]) -> dict[str, list]:
    """A value that a row lacks is NaN."""
    rows = list(rows)
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name, np.nan) for row in rows] for name in names}


def counts(name: str, records: Sequence[Record]) -> Row:
    converged = sum(record.converged for record in records)
    return {
        "scenario": name,
        "replicates": len(records),
        "converged": converged,
        "converged_percent": 100 * converged / len(records),
    }


def paired(
    records: Sequence[Record], name: str, pick: Callable[[np.ndarray], Any] = np.asarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The converged fits' estimates and their truths, replicate first, or None if there are none."""
    found = [record.values for record in records if record.converged and name in record.values]
    if not found:
        return None
    estimate, true = (np.array([pick(values[key]) for values in found]) for key in (name, f"true_{name}"))
    return estimate, true


def opening(title: str, source: str, results: Results, study: Study, truth: str) -> Page:
    """A page that says what was run, and which fits failed."""
    page = Page(title, f"After {source}; seed {study.seed}")
    records = [record for each in results.values() for record in each]
    failed = [record for record in records if not record.converged]
    page.facts({"Scenarios": len(results), "Fits": len(records), "Converged": len(records) - len(failed)})
    page.paragraph(f"{truth} Errors are in percent, and summarise the fits that converged.")
    if failed:
        causes = Counter((record.scenario, record.error or record.values["message"]) for record in failed)
        rows = [{"Scenario": name, "Fits": count, "Cause": cause} for (name, cause), count in causes.items()]
        page.table(as_columns(rows), f"{len(failed)} fits did not converge", folded=True)
    return page


def truth_note(from_authors: bool) -> str:
    if from_authors:
        return "The true trajectories are the authors' own."
    return "STAND-IN: the true trajectories are not the authors' own, but drawn from their settings."


def chosen(columns: Mapping[str, list], prefix: str, *first: str) -> dict[str, list]:
    """The columns `first`, then those that start with `prefix`, without it."""
    rest = {name.removeprefix(prefix): values for name, values in columns.items() if name.startswith(prefix)}
    return {name: columns[name] for name in first} | rest

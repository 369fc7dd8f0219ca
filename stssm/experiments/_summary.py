"""What every experiment with replicates reports about its fits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stssm.io.text import write_csv
from stssm.plots import Page, Status
from stssm.replicates import Record, Study


def open_report(
    title: str, study: Study, results: Mapping[str, Sequence[Record]], *, exact: bool = True
) -> Page:
    """Write replicates.csv, and start a page with the verdicts. `exact` says that Hessians were checked."""
    fits = pd.DataFrame(
        {
            "scenario": record.scenario,
            "replicate": record.index + 1,
            "converged": record.converged,
            **{name: record.values.get(name, np.nan) for name in ("objective", "max_gradient", "steps")},
            "cpu_seconds": round(record.seconds, 2),
            "message": record.error or record.values["message"],
            "at_bound": record.values.get("at_bound", 0),
        }
        for records in results.values()
        for record in records
    )
    write_csv(study.folder / "replicates.csv", fits)
    page, failed = (
        Page(title, f"{study.replicates} replicates a scenario · seed {study.seed}"),
        fits[~fits.converged],
    )
    if len(failed):
        status: Status = "warning" if fits.groupby("scenario").converged.any().all() else "bad"
        page.banner(
            status, f"{len(failed)} of {len(fits)} fits did not converge.", "They are left out of the errors."
        )
        page.table(failed[["scenario", "replicate", "message"]], "Fits that did not converge", folded=True)
    if not exact:
        caveat = "Their exact Hessians were not computed, and their intervals are approximate."
        page.banner("warning", "Spatiotemporal fits count as converged by the gradient alone.", caveat)
    elif not len(failed):
        page.banner(
            "good", f"All {len(fits)} fits converged.", "Gradient below 0.001, Hessian positive definite."
        )
    if bounded := (fits.converged & (fits.at_bound > 0)).sum():
        page.banner("warning", f"{bounded} converged fits have a parameter at a bound.", "They are counted.")
    return page

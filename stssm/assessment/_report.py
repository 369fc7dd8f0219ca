"""The parts of a report that every fit has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stssm.assessment._checks import checks_in
from stssm.assessment._tables import with_interval
from stssm.io.store import Group
from stssm.plots import Chart, Page, readable

_STATUS: dict[str, Any] = {"passed": "good", "warning": "warning", "failed": "bad"}


def add_verdict(page: Page, groups: Mapping[str, Group]) -> None:
    """The banners at the top: whether the fit converged, and which checks need a look."""
    summary, checks = groups["summary"].attrs, checks_in(groups["checks"])
    if not summary["converged"]:
        reason = summary["message"].removeprefix("Not converged: ")
        headline = "Not converged: do not use these results for advice."
        page.banner("bad", headline, reason[0].upper() + reason[1:])
    elif summary["standard_errors"] in ("probed", "exact"):
        page.banner("good", "Converged.", summary["message"].replace("Converged: t", "T"))
    else:
        has_errors = summary["standard_errors"] == "approximate"
        errors = "Standard errors are approximate." if has_errors else "There are no standard errors."
        page.banner("warning", f"Converged by the gradient alone. {errors}", summary["message"])
    if flagged := [check.check for check in checks if check.status != "passed"]:
        headline = f"{len(flagged)} of {len(checks)} checks need{'s' * (len(flagged) == 1)} a look:"
        page.banner("warning", headline, f"{', '.join(flagged)}. See Convergence and checks.")


def add_checks(page: Page, groups: Mapping[str, Group], facts: Mapping[str, Any]) -> None:
    """The section on convergence, with the model's own `facts`, and the table of checks."""
    summary, checks = groups["summary"].attrs, groups["checks"]
    objective = "The objective is the negative log marginal likelihood, with any priors."
    page.section("Convergence and checks", f"{summary['message']} {objective}")
    page.facts(
        {
            "Verdict": "converged" if summary["converged"] else "NOT CONVERGED",
            "Objective": f"{summary['objective']:,.4f}",
            "Largest gradient": readable(summary["max_gradient"], 2),
            **facts,
            "Standard errors": summary["standard_errors"],
        }
    )
    columns = {"Check": checks["check"], "Finding": checks["finding"]}
    if any(checks["remedy"]):
        columns["What to do"] = checks["remedy"]
    page.table(columns, status=[_STATUS[each] for each in checks["status"]])


def trend(group: Group, title: str, *place: int, y_label: str = "Number", factor: float = 1.0) -> Chart:
    """A result over the years as a chart. `place` indexes the axes after the year."""
    group = with_interval(group)
    index: Any = (slice(None), *place)
    years, chart = group["year"], Chart(title, y_label=y_label)
    estimate, low, high = (factor * group[column][index] for column in ("estimate", "low", "high"))
    corrected = factor * group["corrected"][index] if "corrected" in group else estimate
    if np.allclose(corrected, estimate, rtol=1e-9, atol=0):
        return chart.line(years, estimate, low=low, high=high)
    chart.line(years, corrected, "Bias-corrected", low=low, high=high)
    return chart.line(years, estimate, "Uncorrected", dashed=True, colour="#566170")

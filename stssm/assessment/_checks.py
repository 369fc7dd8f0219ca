"""Named checks of a fit. Each gives what it found and, if that is a problem, what to do about it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from stssm.io.store import Group
from stssm.io.tables import listing

_GRADIENT = 1e-3


class Check(NamedTuple):
    check: str
    status: str  # "passed", "warning" or "failed"
    finding: str
    remedy: str = ""


def judged(name: str, fine: str, problem: str, remedy: str, status: str = "warning") -> Check:
    """A check that has passed if `problem` is empty."""
    return Check(name, status, problem, remedy) if problem else Check(name, "passed", fine)


def checks_group(checks: Iterable[Check], earlier: Group | None = None) -> Group:
    """The checks as a result, after any `earlier` ones."""
    columns = zip(Check._fields, zip(*checks_in(earlier), *checks, strict=True), strict=True)
    return Group({field: (("check",), column) for field, column in columns})


def checks_in(group: Group | None) -> list[Check]:
    return [] if group is None else list(map(Check, *(group[field].tolist() for field in Check._fields)))


def convergence_checks(summary: Group, unidentified: Sequence[str], simplify: str) -> Iterator[Check]:
    """The checks of the gradient and the Hessian. `simplify` says how this model can be made simpler."""
    largest, hessian = summary.attrs["max_gradient"], summary.attrs["hessian"]
    finding = f"The largest gradient is {largest:.2g}; the limit is {_GRADIENT}."
    remedy = f"Act on the other checks, or simplify: {simplify}."
    yield judged("gradient", finding, "" if largest < _GRADIENT else finding, remedy, "failed")
    if hessian == "not computed":
        finding = "The exact Hessian was not computed, so the fit may not be at a unique minimum."
        yield Check("Hessian", "warning", finding, "Refit with exact standard errors before giving advice.")
    elif unidentified:
        finding = f"Not positive definite: the data do not determine {listing(unidentified)}."
        remedy = "Give one of them a value or a prior, or add data that tell them apart."
        yield Check("Hessian", "failed", finding, remedy)
    else:
        problem = "" if hessian == "positive definite" else "Not positive definite where the search ended."
        yield judged("Hessian", "Positive definite.", problem, "See the gradient's remedy.", "failed")

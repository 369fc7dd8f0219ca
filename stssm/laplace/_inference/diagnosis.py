"""Why a likelihood cannot be evaluated, or its Hessian is not positive definite."""

import numpy as np

from stssm._base.errors import FitError
from stssm._base.threads import numerics
from stssm.laplace._plain import AnyPlain
from stssm.laplace._search.hessian import Hessian
from stssm.laplace._search.inner import TIGHT, singular_error
from stssm.laplace._search.joint import Joint
from stssm.laplace._search.point import Point, evaluate

_MOST_NAMED = 12
_ROUNDING_EIGENVALUE = 1e-13  # of a matrix with a unit diagonal


def first_point(joint: Joint, x: np.ndarray, tolerance: float = TIGHT) -> Point:
    """The point at the starting values, or an error that says as much as it can about why there is none."""
    with numerics():
        try:
            point = evaluate(joint, x, tolerance=tolerance)
        except FitError as error:
            origins = [
                term.explain_non_finite(x)
                for term in joint.terms
                if isinstance(term, AnyPlain)
                and not np.isfinite(np.append(*term.value_and_gradient(x))).all()
            ]
            raise FitError(" ".join([str(error), *filter(None, origins)])) from None
        if joint.layout.n_random:
            _require_regular(point)
    return point


def _require_regular(point: Point) -> None:
    """Raise if inverse iteration finds H singular, although rounding left its last pivot above zero."""
    diagonal = np.zeros(point.layout.n_random)
    for term, entries in zip(point.joint.terms, point.expansion.entries(), strict=True):
        chosen = (term.rows == term.columns) & (term.rows >= 0)
        diagonal += 2 * np.bincount(term.rows[chosen], entries[chosen], len(diagonal))
    scale, vector = np.sqrt(diagonal), np.random.default_rng(0).normal(size=len(diagonal))
    for _ in range(2):
        vector = scale * point.factor.solve(scale * vector / np.linalg.norm(vector))
    if np.linalg.norm(vector) * _ROUNDING_EIGENVALUE > 1:
        raise singular_error(point.joint, int(np.abs(vector).argmax()))


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def diagnose(hessian: Hessian, among: np.ndarray, labels: list[str]) -> tuple[list[str], str]:
    """The labels of the parameters at fault, of those that `among` marks, and what is wrong in words."""
    matrix, names = hessian.matrix[np.ix_(among, among)], np.array(labels, dtype=object)[among]
    diagonal = np.diag(matrix)
    broken = ~np.isfinite(diagonal)
    broken |= ~np.isfinite(matrix[:, ~broken]).all(axis=1)
    idle, falling, confounded = ~broken & (diagonal == 0), ~broken & (diagonal < 0), np.zeros_like(broken)
    rest = np.flatnonzero(~(broken | idle | falling))
    scale = np.sqrt(diagonal[rest])
    values, vectors = np.linalg.eigh(matrix[np.ix_(rest, rest)] / np.outer(scale, scale))
    floor = max(hessian.noise, 1e-9)
    for found, chosen in ((falling, values < -max(100 * floor, 1e-2)), (confounded, values <= floor)):
        share = (vectors[:, chosen] ** 2).sum(axis=1)
        found[rest[share > 1e-3 * share.max(initial=0.0)]] = True
    confounded &= ~falling
    findings = [
        (idle, "The objective does not depend on {}: fix or remove what the data cannot inform."),
        (confounded, "The data cannot tell apart {}: fix one of them, or give it a prior."),
        (
            falling,
            "The objective is flat or curves downward in {}: start elsewhere, or add a bound or a prior.",
        ),
        (broken, "The curvature in {} cannot be computed: bound what strays to extreme values."),
    ]
    sentences = [text.format(_listed(list(names[found]))) for found, text in findings if found.any()]
    return list(names[idle | confounded | falling | broken]), " ".join(sentences)

"""Parameters as they were estimated, and in the user's units."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from stssm._base.intervals import NORMAL_95
from stssm._base.linearised import Linearised
from stssm.io.store import Group
from stssm.size_structured.results._meanings import Meaning, error_labels, meanings, sd, two_scale_meanings

if TYPE_CHECKING:
    from stssm.laplace import Result
    from stssm.laplace.extend import Layout, Optimum
    from stssm.size_structured.inputs._stock import Stock
    from stssm.size_structured.population import FittedSurvey


# The first release's names for the spatially-implicit models' parameters. `fit.parameters` keeps them as its
# labels, since programs select by those and a label can have no alias.
_EARLIER_NAMES = {
    "log_n": "log_density",
    "log_recruitment": "log_recruits",
    "mean_log_recruitment": "mean_log_recruits",
    "log_f": "log_fishing",
    "log_sd_process": "log_process_sd",
    "log_sd_recruitment": "log_recruitment_sd",
    "log_sd_f": "log_fishing_sd",
    "log_sd_selectivity": "log_selectivity_sd",
    "log_retention_slope": "retention_log_slope",
    "log_mortality": "log_mortality_multiplier",
    "log_catchability": "log_catchability_multiplier",
}


def with_aliases(kind: str, by_name: dict[str, Any]) -> dict[str, Any]:
    """Each value under its present name and its earlier one, whichever it has."""
    pairs = _EARLIER_NAMES.items() if kind.startswith("implicit") else ()
    others = {name: other for pair in pairs for name, other in (pair, pair[::-1])}
    return by_name | {others[name]: value for name, value in by_name.items() if name in others}


def engine_parameters(kind: str, optimum: Optimum) -> Group:
    earlier = _EARLIER_NAMES if kind.startswith("implicit") else {}
    parts = [label.partition("[") for label in optimum.point.layout.free_labels()]
    columns: dict[str, Any] = {
        "parameter": [earlier.get(name, name) + bracket + index for name, bracket, index in parts],
        "name": [earlier.get(name, name) for name, _, _ in parts],
        "estimate": optimum.point.theta,
        "se": np.where(optimum.at_bound, np.nan, np.sqrt(np.diag(optimum.covariance))),
    }
    return Group({key: (("parameter",), values) for key, values in columns.items()}, labels=("name",))


def catch_log_sd(result: Result) -> float:
    return float(np.exp(result.estimate["log_sd_catch"]))


def natural_parameters(stock: Stock, optimum: Optimum, surveys: Sequence[FittedSurvey] = ()) -> Group:
    """Only the two-scale model has `surveys`."""
    rows, layout = [], optimum.point.layout
    named = two_scale_meanings(stock, surveys) if surveys else meanings(stock, "loadings" in layout.index)
    for meaning, linked in _linked(stock, named, layout, optimum.point.x):
        value, margin = linked.value.ravel(), NORMAL_95 * np.sqrt(optimum.posterior.fixed_variance(linked))
        low, high = np.sort([meaning.transform(value - margin), meaning.transform(value + margin)], axis=0)
        is_labelled = len(meaning.elements) == len(value) or (
            meaning.transform is np.tanh and meaning.elements
        )
        elements = meaning.elements if is_labelled else range(len(value)) if len(value) > 1 else ()
        labels = [f"{meaning.label}, {element}" for element in elements] or [meaning.label]
        estimated = np.diff(linked.jacobian[:, optimum.point.layout.free].indptr) > 0
        found = zip(labels, meaning.transform(value), low, high, strict=False)
        rows += [(*row, meaning.units, meaning.role) for row in itertools.compress(found, estimated)]
    fields = {"parameter": str, "estimate": float, "low": float, "high": float, "units": str, "role": str}
    columns: dict[str, np.ndarray] = {
        key: np.array([row[at] for row in rows], dtype=kind) for at, (key, kind) in enumerate(fields.items())
    }
    return Group({key: (("parameter",), values) for key, values in columns.items()})


def _linked(
    stock: Stock, named: dict[str, Meaning], layout: Layout, x: np.ndarray
) -> Iterator[tuple[Meaning, Linearised]]:
    """Each parameter on a scale where a normal interval suits it."""
    everything = Linearised(x, sparse.eye_array(len(x)))
    values = {name: everything[index.ravel()] for name, index in layout.index.items()}
    for name, meaning in named.items():
        if name in values:
            yield meaning, values[name]
        if name == "log_kappa" and "anisotropy" in values:
            yield from _anisotropy(values["anisotropy"])
        if name == "log_kappa_lasting" and "loadings" in values:
            yield from _loadings(stock, values["loadings"], values.get("log_sd_process"))


def _anisotropy(stretch: Linearised) -> Iterator[tuple[Meaning, Linearised]]:
    """The stretch matrix has the eigenvalues exp(+-asinh(length)), and ranges go with their square roots."""
    (along, across), length = stretch.value, max(float(np.hypot(*stretch.value)), 1e-12)
    ratio = stretch.weighted(stretch.value[None] / (length * np.hypot(1, length)), 0).jacobian
    yield Meaning("Longest range over shortest", role="anisotropy"), Linearised(np.arcsinh([length]), ratio)
    turn = stretch.weighted(np.array([[across, -along]]) / (2 * length**2), 0).jacobian
    bearing = (np.pi - np.arctan2([across], along)) / 2
    yield (
        Meaning("Direction of the longest range", np.degrees, "degrees east of north"),
        Linearised(bearing, turn),
    )


def _loadings(
    stock: Stock, loadings: Linearised, log_own: Linearised | None
) -> Iterator[tuple[Meaning, Linearised]]:
    states = error_labels(stock)
    factors = len(states) if log_own is None else min(stock.process.factors or 1, len(states))
    rows, columns = np.tril_indices(len(states), 0, factors)
    squares = loadings * loadings
    variance = squares.weighted(np.arange(len(states))[:, None] == rows, 0)
    yield (
        sd("Process sd", states),
        (variance if log_own is None else variance + (log_own * 2).exp()).log() * 0.5,
    )
    # A diagonal element of 0 makes the covariance singular, although every sd may be large.
    own = np.flatnonzero((rows == columns) & (rows > 0))
    if len(own):
        yield sd("Process sd not shared with earlier classes", states[1:factors]), squares[own].log() * 0.5

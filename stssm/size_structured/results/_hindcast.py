"""Hindcasts: refits that end in earlier years, and their forecasts beside the surveys that followed."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stssm._base.errors import InputError
from stssm._base.threads import numerics
from stssm.assessment import Progress
from stssm.io.store import Group
from stssm.io.tables import whole_number
from stssm.size_structured.inputs import Stock, without_last_years
from stssm.size_structured.results._observed import by_size, swept_area_totals
from stssm.size_structured.results._selection import select
from stssm.size_structured.results._validation import refit

if TYPE_CHECKING:
    from stssm.size_structured.population import Population

_FEWEST_SURVEYS = 4
_ORIGINS, _GROUPS, _DRAWS = 5, 4, 1000
_RECENT_SURVEYS = 5
_QUANTILES = {"low": 0.05, "forecast": 0.5, "high": 0.95}
_COLUMNS = ("observed", *_QUANTILES, "no_change", "past_mean")


class Plan(NamedTuple):
    origins: list[int]
    horizon: int
    classes: dict[str, np.ndarray]  # of each size group, by its label
    seed: int

    def made(self, runs: Group) -> bool:
        found = (runs["origin"].tolist(), len(runs["horizon"]), runs["group"].tolist(), runs.attrs["seed"])
        return found == (self.origins, self.horizon, list(self.classes), self.seed)


def plan_hindcast(
    stock: Stock, *, origins: Any = None, horizon: Any = 3, groups: Any = None, seed: Any = 0
) -> Plan:
    return Plan(
        _origins(stock, origins).tolist(),
        whole_number(horizon, "horizon", minimum=1, maximum=len(stock.years)),
        _size_groups(stock, _observed(stock), groups),
        whole_number(seed, "seed", minimum=0),
    )


def _origins(stock: Stock, origins: Any) -> np.ndarray:
    """The last years of the refits, from a list of them or from how many of the latest are wanted."""
    possible = stock.years[np.unique(stock.survey.tow_year)][_FEWEST_SURVEYS - 1 : -1]
    if not len(possible):
        raise InputError(f"A hindcast needs {_FEWEST_SURVEYS} years of surveys to fit, and one to forecast.")
    if origins is None:
        return possible[-_ORIGINS:]
    if np.ndim(origins) == 0 and origins not in possible[possible > len(possible)]:
        return possible[-whole_number(origins, "The number of origins", minimum=1, maximum=len(possible)) :]
    first, last = possible[[0, -1]]
    years = [whole_number(year, "An origin", minimum=first, maximum=last) for year in np.ravel(origins)]
    if not years:
        raise InputError(f"There are no origins. Give years from {first} to {last}, or leave them out.")
    return np.unique(years)


def _observed(stock: Stock) -> np.ndarray:
    """(year, size) the first survey's swept-area totals, NaN where it did not look."""
    with np.errstate(all="ignore"):
        totals = swept_area_totals(stock, stock.survey)["observed"]
    members = by_size(stock, stock.survey)
    sums = np.einsum("yc,ycs->ys", np.nan_to_num(totals), members)
    return np.where(np.einsum("yc,ycs->ys", np.isnan(totals), members) > 0, np.nan, sums)


def _size_groups(stock: Stock, observed: np.ndarray, groups: Any) -> dict[str, np.ndarray]:
    """The classes of each group, by its label. `groups` are their lower edges."""
    life, seen = stock.life, np.isfinite(observed)
    if groups is None:
        # Square roots keep the common small sizes from taking every group, and no group is nearly empty.
        weight = np.sqrt(np.nansum(observed, axis=0) / np.maximum(seen.sum(axis=0), 1))
        part = ((np.cumsum(weight) - weight / 2) / weight.sum() * _GROUPS).clip(max=_GROUPS - 1).astype(int)
        groups = life.size_edges[np.unique(part, return_index=True)[1]]
    classes = {}
    for low, high in itertools.pairwise([*np.ravel(groups).tolist(), None]):
        inside = np.unique(life.size[select(life, sizes=(low, high)).weights[0] > 0])
        classes[f"{low:g}+" if high is None else f"{low:g}-{high:g}"] = inside[seen.any(axis=0)[inside]]
    if not classes or not all(map(len, classes.values())):
        raise InputError(f"groups is {groups!r}. Give the lower edges of groups that the survey measures.")
    return classes


def _forecast(stock: Stock, population: Population, horizon: int, seed: int) -> np.ndarray:
    """(draw, horizon, size) the swept-area totals to come, if the tows lie as they did of late."""
    from stssm.size_structured import two_scale

    totals = two_scale.future(stock, population.optimum, horizon, None, _DRAWS, seed).survey
    fitted = population.surveys[0]
    by_year = stock.mesh.area.sum() * fitted.at_tows / fitted.totals.value
    design = [np.median(each[np.isfinite(each)][-_RECENT_SURVEYS:]) for each in by_year.T]
    return totals * design @ by_size(stock, stock.survey)[-1]


def hindcast(stock: Stock, kind: str, plan: Plan, progress: Progress) -> Group:
    """Each refit starts from the one before it, so that not even its starting values know a later year."""
    origins, horizon, classes, seed = plan

    def grouped(values: np.ndarray) -> np.ndarray:
        return np.stack([values[..., each].sum(axis=-1) for each in classes.values()], axis=-1)

    # Half of the smallest catch stands for a survey that found nothing, since the scores are of logs.
    survey = stock.survey
    density = survey.number / survey.tow_swept[survey.tow]
    least = stock.mesh.area.sum() * density[density > 0].min() / np.bincount(survey.tow_year).max() / 2
    series = np.pad(
        np.maximum(grouped(_observed(stock)), least), ((0, horizon), (0, 0)), constant_values=np.nan
    )
    columns = {name: np.full((len(origins), horizon, len(classes)), np.nan) for name in _COLUMNS}
    start: Mapping[str, np.ndarray] = {}
    verdicts = []
    for at, end in enumerate(np.array(origins) - stock.years[0] + 1):
        columns["observed"][at] = series[end : end + horizon]
        for group, past in enumerate(each[np.isfinite(each)] for each in series[:end].T):
            if len(past):
                columns["no_change"][at, :, group] = past[-1]
                columns["past_mean"][at, :, group] = np.exp(np.log(past).mean())
        shorter, label = without_last_years(stock, len(stock.years) - end), f"hindcast from {origins[at]}"
        population, verdict = refit(shorter, kind, start, "approximate", label, progress)
        verdicts.append(verdict)
        if population is not None and verdict[0]:
            start = population.optimum.point.layout.unpack(population.optimum.point.x)
            with numerics():
                draws = np.maximum(grouped(_forecast(shorter, population, horizon, seed)), least)
            for name, share in _QUANTILES.items():
                columns[name][at] = np.quantile(draws, share, axis=0)
    converged, messages = zip(*verdicts, strict=True)
    axes = {"origin": origins, "horizon": 1 + np.arange(horizon), "group": list(classes)}
    arrays: dict[str, Any] = {name: ((name,), values) for name, values in axes.items()}
    arrays |= {name: (tuple(axes), values) for name, values in columns.items()}
    arrays |= {"converged": (("origin",), converged), "message": (("origin",), messages)}
    arrays |= {"year": (("year",), stock.years), "survey": (("year", "group"), series[:-horizon])}
    arrays["mase"] = (("horizon", "group"), skill(columns, axis=0)["mase"])
    pooled = {f"pooled_{name}": float(value) for name, value in skill(columns).items()}
    return Group(arrays, {"seed": seed, **pooled})


def forecast_table(runs: Group) -> dict[str, np.ndarray]:
    axes = runs.arrays["forecast"][0]
    labels = np.meshgrid(*(runs[axis] for axis in axes), indexing="ij")
    columns = dict(zip(axes, labels, strict=True)) | {name: runs[name] for name in _COLUMNS}
    return {name: values.ravel() for name, values in columns.items()}


def skill(columns: Mapping[str, np.ndarray] | Group, axis: Any = None) -> dict[str, Any]:
    """MASE is the summed absolute error of the logs over that of "no change". Below 1 is skill."""
    observed = columns["observed"]
    scored = np.isfinite(observed + columns["forecast"] + columns["no_change"])
    with np.errstate(all="ignore"):
        model, naive, mean = (
            np.abs(np.log(columns[name] / observed)).sum(axis, where=scored)
            for name in ("forecast", "no_change", "past_mean")
        )
        inside = (columns["low"] <= observed) & (observed <= columns["high"])
        return {
            "mase": model / naive,
            "mase_of_past_mean": mean / naive,
            "coverage": inside.sum(axis, where=scored) / scored.sum(axis),
        }

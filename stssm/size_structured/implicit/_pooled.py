"""A stock's data pooled over space: for each year a total and its composition, per km2."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stssm.size_structured.inputs import TOTAL_WEIGHT

if TYPE_CHECKING:
    from stssm.size_structured.inputs import CatchData, Stock

_SMALLEST_SD = 0.01
_SURVEY_SD = 0.5  # when no year has two tows to take it from
_CATCH_SD = 0.05  # when none is given, and there are too few regions to take it from
_ENOUGH_REGIONS = 5
_SAMPLE_SIZE_LIMITS = (5.0, 10_000.0)


class PooledSeries(NamedTuple):
    """Yearly amounts, whose total is lognormal and whose shares among the listed columns are multinomial."""

    amount: np.ndarray  # (year, column), 0 where not listed
    listed: np.ndarray  # (year, column), 1 where observed and 0 elsewhere
    log_sd: np.ndarray  # (year,)
    sample_size: np.ndarray  # (year,)


class _Year(NamedTuple):
    amount: np.ndarray  # (column,), NaN where not observed
    errors: np.ndarray  # (source, column), whose cross-product is the covariance of `amount`


def pool_survey(stock: Stock, effective: bool) -> PooledSeries:
    """The mean density over each year's tows. Columns are the survey's categories."""
    survey = stock.survey
    density = np.full((len(survey.tow_year), len(survey.category_size)), np.nan)
    density[survey.tow, survey.category] = survey.number / survey.tow_swept[survey.tow]
    years = []
    for year in range(len(stock.years)):
        of_year = density[survey.tow_year == year]
        years.append(_mean_and_errors(of_year, np.ones(len(of_year))))
    return _series(years, _SURVEY_SD, None if effective else _tows(stock))


def pool_catch(stock: Stock, effective: bool) -> dict[str, PooledSeries]:
    """Whichever there are of landings and discards, as numbers by size class and as total weight."""
    catch, series = stock.catch, {}
    assert catch is not None
    by_size = np.arange(len(stock.life.midpoints))
    for name, discarded in (("landed", False), ("discarded", True)):
        for measure, sizes in (("number", by_size), ("weight", np.array([TOTAL_WEIGHT]))):
            rows = (catch.discarded == discarded) & np.isin(catch.size, sizes)
            if (catch.amount[rows] > 0).any():
                years = [
                    _catch_of_year(catch, stock.mesh.area, rows & (catch.year == year), year, sizes)
                    for year in range(len(stock.years))
                ]
                series[f"{name} {measure}"] = _series(years, _CATCH_SD, None if effective else _tows(stock))
    return series


def _catch_of_year(
    catch: CatchData, area: np.ndarray, rows: np.ndarray, year: int, sizes: np.ndarray
) -> _Year:
    """A year's catch per km2. Regions without a report yield as much per km2 as those with one."""
    open_area = area * np.append(catch.is_open[year], False)[catch.unit]
    region_area = catch.region_vertices @ open_area
    amounts = np.full((len(region_area), len(sizes)), np.nan)
    amounts[catch.region[rows], np.searchsorted(sizes, catch.size[rows])] = catch.amount[rows]
    used = _without_overlap(
        catch.region_vertices & (open_area > 0), np.isfinite(amounts).any(axis=1), region_area
    )
    per_area = amounts[used] / region_area[used, None] * open_area.sum() / area.sum()
    pooled = _mean_and_errors(per_area, region_area[used])
    if catch.log_sd is None and used.sum() >= _ENOUGH_REGIONS:
        return pooled
    # Every row has its own lognormal error, so a column's errors add in quadrature.
    parts = np.nan_to_num(per_area) * _shares(per_area, region_area[used])
    return _Year(pooled.amount, np.diag((catch.log_sd or _CATCH_SD) * np.linalg.norm(parts, axis=0)))


def _without_overlap(vertices: np.ndarray, reported: np.ndarray, area: np.ndarray) -> np.ndarray:
    """The reported regions, largest first, leaving out any that would count a knot twice."""
    used, covered = np.zeros(len(area), bool), np.zeros(vertices.shape[1], bool)
    for region in np.argsort(-area, kind="stable"):
        if reported[region] and area[region] > 0 and not (covered & vertices[region]).any():
            used[region], covered = True, covered | vertices[region]
    return used


def _shares(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    counted = np.isfinite(values) * weights[:, None]
    return counted / np.maximum(counted.sum(axis=0), np.finfo(float).tiny)


def _mean_and_errors(values: np.ndarray, weights: np.ndarray) -> _Year:
    """The weighted mean of each column, passing over blanks, and its sampling error."""
    shares, count = _shares(values, weights), np.isfinite(values).sum(axis=0)
    mean = (shares * np.nan_to_num(values)).sum(axis=0)
    errors = shares * np.nan_to_num(values - mean) * np.sqrt(count / np.maximum(count - 1, 1))
    return _Year(np.where(count > 0, mean, np.nan), errors)


def _tows(stock: Stock) -> np.ndarray:
    """Tows by year; a year without a survey gets the mean, for the sake of its catch."""
    survey = stock.survey
    tows = np.bincount(survey.tow_year[np.unique(survey.tow)], minlength=len(stock.years))
    return np.where(tows > 0, tows, tows[tows > 0].mean())


def _series(years: list[_Year], fallback_sd: float, sample_size: np.ndarray | None) -> PooledSeries:
    amount = np.array([year.amount for year in years])
    listed = np.isfinite(amount) & (np.nansum(amount, axis=1, keepdims=True) > 0)
    amount = np.where(listed, amount, 0.0)
    total = np.where(listed.any(axis=1), amount.sum(axis=1), 1.0)
    cv = np.array([np.linalg.norm(year.errors.sum(axis=1)) for year in years]) / total
    known = listed.any(axis=1) & (cv > 0)
    cv = np.where(known, cv, cv[known].max() if known.any() else fallback_sd)
    if sample_size is None:
        sample_size = np.full(len(years), _effective_size([years[at] for at in np.flatnonzero(known)]))
    log_sd = np.maximum(np.sqrt(np.log1p(cv**2)), _SMALLEST_SD)
    return PooledSeries(amount, listed.astype(float), log_sd, sample_size.astype(float))


def _effective_size(years: list[_Year]) -> float:
    """The size of the multinomial sample whose shares would vary as much as these do, over all years."""
    multinomial, actual = 0.0, np.finfo(float).eps
    for amount, errors in years:
        total = np.nansum(amount)
        share = np.nan_to_num(amount) / total
        multinomial += (share * (1 - share)).sum()
        actual += (((errors - np.outer(errors.sum(axis=1), share)) / total) ** 2).sum()
    return float(np.clip(multinomial / actual, *_SAMPLE_SIZE_LIMITS))

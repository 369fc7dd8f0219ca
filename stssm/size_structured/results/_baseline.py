"""What a spatial model has to beat: one mean density for each year and class."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stssm.densities import FAMILIES, Family

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import SurveyData

_STEP = 1e-6
_LIMIT = 12.0  # of the log dispersion and log shape


def baseline_scores(survey: SurveyData, held_out: np.ndarray) -> np.ndarray:
    """The log density of the `held_out` rows, with means, dispersion and shape fitted to the others."""
    family, scores = FAMILIES[survey.family], np.full(len(survey.number), np.nan)
    year, log_swept = survey.tow_year[survey.tow], np.log(survey.tow_swept[survey.tow])
    for category in np.unique(survey.category[held_out]):
        seen, unseen = ((survey.category == category) & rows for rows in (~held_out, held_out))
        if seen.any():
            log_density, *spread = _fit(
                family, survey.number[seen], log_swept[seen], year[seen], year.max() + 1
            )
            log_mean = log_density[year[unseen]] + log_swept[unseen]
            scores[unseen] = _log_density(family, survey.number[unseen], log_mean, *spread)
    return scores[held_out]


def _log_density(family: Family, number: np.ndarray, log_mean: np.ndarray, *spread: float) -> np.ndarray:
    if family.row_effect:
        return family.log_predictive(number, log_mean, 0.0, *spread)
    return family.log_density(number, log_mean, *spread)


def _fit(
    family: Family, number: np.ndarray, log_swept: np.ndarray, year: np.ndarray, years: int
) -> tuple[np.ndarray, float, float]:
    """Maximum likelihood. A year that caught nothing gets half an animal; one without tows, the mean year."""
    from scipy import optimize

    tows, swept = np.bincount(year, minlength=years), np.bincount(year, np.exp(log_swept), years)
    floor = np.log(min(number[number > 0].min(initial=1.0), 1.0) / 2 / np.where(tows > 0, swept, 1.0))
    start = np.maximum(
        np.log(np.bincount(year, number, years) / np.where(tows > 0, swept, 1.0) + 1e-300), floor
    )
    # In these units every parameter has a curvature near 1.
    scale = np.sqrt(np.r_[np.maximum(tows, 1) / 4, len(number), len(number) / 4])

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        log_density, (dispersion, shape) = np.split(scaled / scale, [years])
        log_mean = log_density[year] + log_swept
        rows = _log_density(family, number, log_mean, dispersion, shape)
        gains = np.zeros(years + 2)
        gains[:years] = np.bincount(
            year, _log_density(family, number, log_mean + _STEP, dispersion, shape) - rows, years
        )
        if family.dispersion:
            gains[-2] = (_log_density(family, number, log_mean, dispersion + _STEP, shape) - rows).sum()
        if family.shape:
            gains[-1] = (_log_density(family, number, log_mean, dispersion, shape + _STEP) - rows).sum()
        return -rows.sum(), -gains / _STEP / scale

    typical = np.log(np.median(number[number > 0])) if family.shape == "group size" and number.any() else 0.0
    bounds = optimize.Bounds(
        np.r_[floor, -_LIMIT, -_LIMIT] * scale, np.r_[start + 20, _LIMIT, _LIMIT] * scale
    )
    found = optimize.minimize(
        objective, np.r_[start, 0.0, typical] * scale, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-8
    )
    log_density, (dispersion, shape) = np.split(found.x / scale, [years])
    return np.where(tows > 0, log_density, log_density[tows > 0].mean()), dispersion, shape

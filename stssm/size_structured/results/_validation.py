"""Refitting with data withheld: retrospective runs, and cross-validation over tows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from stssm._base.errors import FitError, InputError
from stssm._base.threads import numerics
from stssm.assessment import Progress
from stssm.densities import FAMILIES
from stssm.io.store import Group
from stssm.io.tables import whole_number
from stssm.size_structured.inputs import Stock, without_last_years, without_tows
from stssm.size_structured.population import Population
from stssm.size_structured.results._baseline import baseline_scores
from stssm.size_structured.results._residuals import expected_catch, family_parameters, row_arrays, tow_matrix
from stssm.size_structured.results._solve import scored_survey, solve
from stssm.size_structured.results._totals import stock_totals

_COMPARED = ("total_abundance", "spawning_biomass", "recruitment", "fishing_mortality")
_MOST_FOLDS = 100


def checked_peels(stock: Stock, peels: Any) -> int:
    most = len(stock.years) - max(3, stock.survey.tow_year.min() + 1)
    if most < 1:
        raise InputError("Retrospective runs must leave 3 years and a survey. This model has too few years.")
    return whole_number(peels, "The number of retrospective peels", minimum=1, maximum=most)


def checked_folds(stock: Stock, kind: str, folds: Any) -> int:
    if kind.startswith("implicit"):
        raise InputError(f"The {kind} model does not predict single tows. Cross-validate a spatial one.")
    most = min(len(stock.survey.tow_year), _MOST_FOLDS)
    return whole_number(folds, "The number of cross-validation folds", minimum=2, maximum=most)


def retrospective(
    stock: Stock, groups: Mapping[str, Group], start: Mapping[str, np.ndarray], peels: int, progress: Progress
) -> Group:
    """Peel 0 is the full fit. Runs that did not converge are kept, and left out of Mohn's rho."""
    summary, years = groups["summary"].attrs, len(stock.years)
    names = [name for name in _COMPARED if name in groups]
    estimate = np.full((peels + 1, years, len(names)), np.nan)
    estimate[0] = np.column_stack([groups[name]["estimate"] for name in names])
    verdicts = [(bool(summary["converged"]), summary["message"])]
    for peel in range(1, peels + 1):
        shorter = without_last_years(stock, peel)
        label = f"retrospective run {peel} of {peels}"
        population, verdict = refit(shorter, summary["model"], start, "none", label, progress)
        verdicts.append(verdict)
        if population is not None:
            with numerics():
                totals = stock_totals(shorter, population)
            for place, name in enumerate(names):
                estimate[peel, : years - peel, place] = totals[name]["estimate"] if name in totals else np.nan
    converged, messages = zip(*verdicts, strict=True)
    return Group(
        {
            "peel": (("peel",), np.arange(peels + 1)),
            "year": (("year",), stock.years),
            "quantity": (("quantity",), names),
            "estimate": (("peel", "year", "quantity"), estimate),
            "converged": (("peel",), converged),
            "message": (("peel",), messages),
            "mohns_rho": (("quantity",), mohns_rho(estimate, np.array(converged))),
        }
    )


def mohns_rho(estimate: np.ndarray, converged: np.ndarray) -> np.ndarray:
    """From (peel, year, quantity) estimates. A year in which the full fit has 0, as F may, does not count."""
    peel = np.arange(1, len(estimate))
    with np.errstate(all="ignore"):
        relative = estimate[peel, -1 - peel] / estimate[0, -1 - peel] - 1
        counted = np.isfinite(relative) & converged[1:, None] & converged[0]
        return np.where(counted, relative, 0).sum(axis=0) / counted.sum(axis=0)


def assign_folds(tow_year: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """Deal each year's tows out at random. Models of one survey get the same folds, and so compare."""
    order = np.lexsort([np.random.default_rng(seed).random(len(tow_year)), tow_year])
    return np.argsort(order) % folds


def cross_validation(
    stock: Stock, kind: str, start: Mapping[str, np.ndarray], folds: int, seed: int, progress: Progress
) -> Group:
    survey = scored_survey(stock, kind)
    tow_fold = assign_folds(survey.tow_year, folds, seed)
    row_fold, verdicts = tow_fold[survey.tow], []
    score, baseline, predicted = np.full((3, len(row_fold)), np.nan)
    for fold in range(folds):
        training, held_out = without_tows(stock, tow_fold == fold), row_fold == fold
        label = f"cross-validation fold {fold + 1} of {folds}"
        population, verdict = refit(training, kind, start, "approximate", label, progress)
        verdicts.append(verdict)
        with numerics():
            baseline[held_out] = baseline_scores(survey, held_out)
            if population is not None:
                predicted[held_out], score[held_out] = predict_rows(stock, population, held_out)
    converged, messages = zip(*verdicts, strict=True)
    labels = row_arrays(stock, survey) | {"row_fold": (("row",), row_fold)}
    columns = {"observed": survey.number, "predicted": predicted, "log_score": score, "baseline": baseline}
    arrays = labels | {name: (("row",), values) for name, values in columns.items()}
    arrays |= {"fold": (("fold",), np.arange(folds)), "converged": (("fold",), converged)}
    arrays["message"] = (("fold",), messages)
    gain = score - baseline
    with np.errstate(invalid="ignore"):  # a fold that failed may score -inf
        by_tow = np.bincount(survey.tow, gain - gain.mean())  # the rows of a tow are not independent
    attrs = {
        "mean_log_score": score.mean(),
        "mean_baseline": baseline.mean(),
        "gain": gain.mean(),
        "gain_se": np.sqrt((by_tow**2).sum()) / len(gain),
    }
    return Group(
        arrays, {"seed": seed, **{name: float(value) for name, value in attrs.items()}}, tuple(labels)
    )


def predict_rows(stock: Stock, population: Population, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expected catch of some survey rows, and their log density over the uncertainty of that catch."""
    survey = stock.survey
    expected = expected_catch(survey, population)[rows]
    variance = population.posterior.known_variance(expected.log())
    # The epsilon correction is the first-order change of log(mean), so this is the mean of the log.
    if population.surveys:
        survey = population.surveys[0].banded(survey)[0]
        correction = expected.log().jacobian @ population.extended.mean_shift + variance / 2
    else:
        matrix, density = tow_matrix(survey, population.corrected.shape)[rows], population.density.value
        correction = (matrix @ population.corrected.ravel()) / (matrix @ density.ravel()) - 1
    # Where H is nearly singular the correction is absurd, and one sd is the most that is believed.
    sd = np.sqrt(variance)
    centre = np.log(expected.value) + np.clip(correction - variance / 2, -sd, sd)
    parameters = (values[rows] for values in family_parameters(survey, population))
    family = FAMILIES[survey.family]
    return expected.value, family.log_predictive(survey.number[rows], centre, sd, *parameters)


def refit(
    stock: Stock,
    kind: str,
    start: Mapping[str, np.ndarray],
    standard_errors: str,
    label: str,
    progress: Progress,
) -> tuple[Population | None, tuple[bool, str]]:
    def say(line: str) -> None:
        if progress is not None:
            progress(f"{label}, {line}")

    try:
        population = solve(stock, kind, standard_errors=standard_errors, progress=say, start=start)
    except FitError as error:
        return None, (False, str(error))
    return population, (population.optimum.converged, population.optimum.message)

"""A fitted model as the operating model: new data at the same tows and for the same catches."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stssm._base.errors import InputError
from stssm.densities import FAMILIES
from stssm.io.text import write_csv
from stssm.replicates import Replicate, Study, accuracy
from stssm.size_structured import results
from stssm.size_structured.inputs import SizeStructured, Stock, SurveyData
from stssm.size_structured.population import FittedSurvey
from stssm.size_structured.results import Fit, expected_catch, family_parameters


@dataclass(frozen=True, eq=False)
class _Tows:
    """The distribution of a survey's catches. The family describes totals, each of one row or more."""

    survey: SurveyData
    mean: np.ndarray  # (row,)
    total: np.ndarray  # (row,) which total it is part of
    log_dispersion: np.ndarray  # (total,)
    log_shape: np.ndarray  # (total,)

    @classmethod
    def by_band(cls, survey: SurveyData, fitted: FittedSurvey) -> _Tows:
        """The tows' own likelihood says only where the animals are, so its level gives way to the stock's."""
        (bands, band), mean = fitted.banded(survey), fitted.expected(survey).value
        cell = np.ravel_multi_index((survey.tow_year[survey.tow], survey.category), fitted.at_tows.shape)
        level = np.bincount(cell, mean / survey.tow_swept[survey.tow])[cell] / np.bincount(cell)[cell]
        parameters = (each[bands.category] for each in (fitted.log_dispersion, fitted.log_shape))
        return cls(survey, mean * fitted.at_tows.ravel()[cell] / level, band, *parameters)

    def draw(self, rng: np.random.Generator) -> SurveyData:
        mean = np.bincount(self.total, self.mean)
        with np.errstate(divide="ignore"):
            number = FAMILIES[self.survey.family].sample(
                rng, np.log(mean), self.log_dispersion, self.log_shape
            )
        if len(mean) < len(self.mean):
            order = np.argsort(self.total, kind="stable")
            member = np.argsort(order) - np.searchsorted(self.total[order], self.total)
            shares, animals = np.zeros((len(mean), member.max() + 1)), np.maximum(number.round(), 1)
            shares[self.total, -1 - member] = self.mean / mean[self.total]
            counts = rng.multinomial(animals.astype(np.int64), shares)[self.total, -1 - member]
            number = counts * (number / animals)[self.total]
        return replace(self.survey, number=number)


@dataclass(frozen=True, eq=False)
class _Fitted:
    """The distribution of every observation, given the fitted densities."""

    stock: Stock
    kind: str
    surveys: list[_Tows]
    catches: list[tuple[np.ndarray, float]]  # each fleet's (row,) medians, and their log sd

    @classmethod
    def of(cls, fit: Fit) -> _Fitted:
        if getattr(fit, "kind", None) not in ("two-scale", "spatiotemporal"):
            raise InputError(
                "Only a two-scale or spatiotemporal model predicts every tow. Give a fit of one."
            )
        if not fit.converged:
            raise InputError(f"This fit cannot serve as the truth. {fit.message} Make it converge first.")
        stock, population = fit._stock, fit._population()
        if population.surveys:
            surveys = [_Tows.by_band(*pair) for pair in zip(stock.surveys, population.surveys, strict=True)]
            return cls(
                stock, fit.kind, surveys, [(each.predicted, each.log_sd) for each in population.fleets]
            )
        mean = expected_catch(stock.survey, population).value
        tows = _Tows(stock.survey, mean, np.arange(len(mean)), *family_parameters(stock.survey, population))
        catches = [(fit.catch_fit["predicted"].values, float(fit.catch_fit.log_sd)) for _ in stock.catches]
        return cls(stock, fit.kind, [tows], catches)

    def draw(self, rng: np.random.Generator) -> SizeStructured:
        surveys = [tows.draw(rng) for tows in self.surveys]
        catches = [
            replace(catch, amount=median * rng.lognormal(0, log_sd, len(median)))
            for catch, (median, log_sd) in zip(self.stock.catches, self.catches, strict=True)
        ]
        return SizeStructured.from_stock(self.stock.observed_by(surveys, catches), kind=self.kind)


def resample(fit: Fit, rng: np.random.Generator) -> SizeStructured:
    """The same model with new data drawn around the fit. Its truth is `fit.abundance["estimate"]`."""
    return _Fitted.of(fit).draw(rng)


def self_test(fit: Fit, study: Study) -> pd.DataFrame:
    """Refit data resampled from `fit`. Returns, and writes as summary.csv, the errors by size class."""
    (records,) = study.run("self-test", _refit, {"self-test": _Fitted.of(fit)}).values()
    converged = [record.values for record in records if record.converged]
    estimate, se = (np.array([values[name] for values in converged]) for name in ("abundance", "se"))
    true = fit.abundance["estimate"]
    columns = {
        "size_class": np.arange(true.shape[1]) + 1,
        "size": true["size"].values,
        "replicates": len(records),
        "converged": 100 * len(converged) / len(records),
    }
    summary = pd.DataFrame(columns | accuracy(estimate, se, true.values))
    write_csv(study.folder / "summary.csv", summary)
    return summary


def _refit(fitted: _Fitted, replicate: Replicate) -> dict[str, Any]:
    result = results.fit(fitted.draw(replicate.rng()))
    total = result.abundance
    return {
        "converged": result.converged,
        "message": result.message,
        "abundance": total["corrected"].values,
        "se": (total["se"] * total["corrected"] / total["estimate"]).values,
    }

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
from stssm.size_structured.inputs import SizeStructured, Stock
from stssm.size_structured.results import Fit, expected_catch, family_parameters


@dataclass(frozen=True, eq=False)
class _Fitted:
    """The distribution of every observation, given the fitted densities."""

    stock: Stock
    survey_mean: np.ndarray  # (row,)
    log_dispersion: np.ndarray  # (row,)
    log_shape: np.ndarray  # (row,)
    catch_median: np.ndarray | None  # (row,)
    catch_log_sd: float

    @classmethod
    def of(cls, fit: Fit) -> _Fitted:
        if getattr(fit, "kind", None) != "spatiotemporal":
            raise InputError("Only a fit of the spatiotemporal model predicts every tow. Give one of those.")
        if not fit.converged:
            raise InputError(f"This fit cannot serve as the truth. {fit.message} Make it converge first.")
        stock, population = fit._stock, fit._population()
        median, log_sd = None, 0.0
        if stock.catch is not None:
            median, log_sd = fit.catch_fit["predicted"].values, float(fit.catch_fit.attrs["log_sd"])
        mean = expected_catch(stock.survey, population).value
        return cls(stock, mean, *family_parameters(stock.survey, population), median, log_sd)

    def draw(self, rng: np.random.Generator) -> SizeStructured:
        survey, catch = self.stock.survey, self.stock.catch
        with np.errstate(divide="ignore"):
            log_mean = np.log(self.survey_mean)
        number = FAMILIES[survey.family].sample(rng, log_mean, self.log_dispersion, self.log_shape)
        if catch is not None and self.catch_median is not None:
            catch = replace(
                catch, amount=self.catch_median * rng.lognormal(0, self.catch_log_sd, len(catch.amount))
            )
        return SizeStructured.from_stock(
            replace(self.stock, survey=replace(survey, number=number), catch=catch)
        )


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

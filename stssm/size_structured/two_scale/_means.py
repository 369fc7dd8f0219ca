"""The likelihood of a survey's mean densities, which alone tell the model how many animals there are.

The tows' own likelihood says only where they are. Left to set the totals too, a skewed family misses the
swept-area ones by tens of percent on real surveys, where a few tows hold most of the catch.

A mean m has the variance `single` m + `patchy` m^2: of animals that come one by one, and of their patches.
Patchiness is pooled over the years. A year's own is largest when its mean is too high, and so biases a fit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from stssm._base.arrays import namespace
from stssm.laplace import Gaussian, Take
from stssm.size_structured.inputs import Stock, SurveyData
from stssm.size_structured.shared import Table
from stssm.size_structured.two_scale._layers import known

_SMALL_CATCH = 0.15  # the quantile of a category's catches that stands for one animal, or one group
_TRUSTED = 0.9  # of each sample correlation, so that few tows give a matrix of full rank
_LEAST_PATCHY = 0.01  # the squared CV of one tow
_FEW = 10.0  # a year that caught this many animals has half its weight in the patchiness


@dataclass(frozen=True, eq=False)
class Means:
    """Arrays are by (year, category)."""

    observed: np.ndarray  # whether any tow did
    density: np.ndarray  # the mean over the tows, per km2
    single: np.ndarray
    patchy: np.ndarray
    correlation: np.ndarray  # (category, category)


def find_means(stock: Stock, survey: SurveyData) -> Means:
    """Errors come from the differences between neighbouring tows, since the map explains wider ones."""
    count = len(survey.category_size)
    by_tow = np.full((len(survey.tow_year), count), np.nan)
    by_tow[survey.tow, survey.category] = survey.number / survey.tow_swept[survey.tow]
    is_seen, positive = ~np.isnan(by_tow), by_tow[by_tow > 0]
    least = np.array(
        [np.quantile(each[each > 0] if (each > 0).any() else positive, _SMALL_CATCH) for each in by_tow.T]
    )
    tows, density, variance = np.zeros((3, len(stock.years), count))
    together = 1e-9 * np.eye(count)
    for year in np.unique(survey.tow_year[survey.tow]):
        own = (survey.tow_year == year) & is_seen.any(axis=1)
        values, tows[year] = by_tow[own], is_seen[own].sum(axis=0)
        density[year] = np.nansum(values, axis=0) / np.maximum(tows[year], 1)
        steps = np.nan_to_num(values - values[_neighbours(survey.tow_position[own])])
        variance[year] = (steps**2).sum(axis=0) / np.maximum(2 * tows[year], 1)
        steps /= np.sqrt(np.where(variance[year] > 0, variance[year], 1))
        together += steps.T @ steps
    animals, mean = density * tows / least, np.where(density > 0, density, 1)
    weight = np.maximum(tows - 1, 0) * animals / (animals + _FEW)
    patchy = ((weight * (variance - least * mean) / mean**2).sum(axis=0) + 1) / (weight.sum(axis=0) + 1)
    correlation = _TRUSTED * together / np.sqrt(np.outer(*[np.diag(together)] * 2))
    np.fill_diagonal(correlation, 1)
    share = 1 / np.maximum(tows, 1)
    return Means(tows > 0, density, least * share, np.maximum(patchy, _LEAST_PATCHY) * share, correlation)


def _neighbours(positions: np.ndarray) -> np.ndarray:
    own = np.arange(len(positions))
    two = KDTree(positions).query(positions, k=2)[1] % len(own)
    return np.where(two[:, 1] == own, two[:, 0], two[:, 1])


def _steadied(mean: Any, single: Any, patchy: Any) -> Any:
    """The scale on which every mean, even one of 0, has a variance near 1 (Anscombe 1948)."""
    xp = namespace(mean)
    return 2 * xp.arcsinh(xp.sqrt(patchy * (mean / single + 3 / 8))) / xp.sqrt(patchy)


def sampled(means: Means, density: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The means that the latest survey of each category might find, for a (..., category) true `density`."""
    latest = len(means.observed) - 1 - means.observed[::-1].argmax(axis=0), np.arange(density.shape[-1])
    single, patchy = means.single[latest], means.patchy[latest]
    error = rng.standard_normal(density.shape) @ np.linalg.cholesky(means.correlation).T
    steady = np.maximum(_steadied(density, single, patchy) + error, 0)
    return np.maximum(np.sinh(steady * np.sqrt(patchy) / 2) ** 2 / patchy - 3 / 8, 0) * single


def _whitened_misfit(values: Table, data: Table) -> Any:
    mean = namespace(values["level"]).exp(values["level"])
    return data["whiten"] @ (_steadied(mean, data["single"], data["patchy"]) - data["found"])


def means_term(means: Means, name: str) -> Gaussian:
    """The parameter `name` is the log of the mean that a year's tows could expect."""
    seen, white = means.observed, np.eye(len(means.correlation))
    correlation = np.where(seen[:, :, None] & seen[:, None, :], means.correlation, white)
    data = {
        "whiten": np.linalg.inv(np.linalg.cholesky(correlation)) * seen[:, None, :],
        "found": _steadied(means.density, means.single, means.patchy),
        "single": means.single,
        "patchy": means.patchy,
    }
    inputs = {"level": Take(name, np.where(seen, np.arange(seen.size).reshape(seen.shape), -1))}
    return Gaussian(None, _whitened_misfit, inputs, data, components=known(white), name="survey means")

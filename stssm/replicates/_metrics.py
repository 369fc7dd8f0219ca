"""How far estimates lie from the truth, in percent."""

import numpy as np
from numpy.typing import ArrayLike

from stssm._base.intervals import interval


def relative_error(estimate: ArrayLike, true: ArrayLike) -> np.ndarray:
    return 100 * (np.asarray(estimate) / np.asarray(true) - 1)


def accuracy(estimate: np.ndarray, se: np.ndarray, true: np.ndarray) -> dict[str, np.ndarray]:
    """Errors over replicates and years, from (replicate, year, ...) estimates and a (year, ...) truth.

    `rmse` and `rb` are the root mean square and the mean of the relative error, and `rb_se` the Monte Carlo
    standard error of `rb`. `median_rmse` is the median over replicates of each one's own RMSE. `coverage`
    is how often the 95% interval holds the truth. Without replicates, all are NaN.
    """
    count, blank = len(estimate), np.full(true.shape[1:], np.nan)
    if not count:
        return dict.fromkeys(("rmse", "median_rmse", "rb", "rb_se", "coverage"), blank)
    error = relative_error(estimate, true)
    low, high = interval(estimate, se)
    return {
        "rmse": np.sqrt((error**2).mean(axis=(0, 1))),
        "median_rmse": np.median(np.sqrt((error**2).mean(axis=1)), axis=0),
        "rb": error.mean(axis=(0, 1)),
        "rb_se": error.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else blank,
        "coverage": 100 * ((low <= true) & (true <= high)).mean(axis=(0, 1)),
    }

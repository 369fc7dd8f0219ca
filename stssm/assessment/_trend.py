"""A result over the years as a chart."""

from typing import Any

import numpy as np

from stssm.io.store import Group
from stssm.plots import Chart

NORMAL_95 = 1.959964


def interval(estimate: np.ndarray, se: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A 95% interval for a quantity that cannot be negative, symmetric on the log scale."""
    spread = np.exp(NORMAL_95 * se / np.where(estimate > 0, estimate, 1.0))
    return estimate / spread, estimate * spread


def trend(group: Group, title: str, *place: int, y_label: str = "Number", factor: float = 1.0) -> Chart:
    """`place` indexes the axes after the year."""
    index: Any = (slice(None), *place)
    years = group["year"]
    estimate, chart = factor * group["estimate"][index], Chart(title, y_label=y_label)
    low, high = interval(estimate, factor * group["se"][index])
    corrected = factor * group["corrected"][index] if "corrected" in group else estimate
    if np.allclose(corrected, estimate, rtol=1e-9, atol=0):
        return chart.line(years, estimate, low=low, high=high)
    ratio = corrected / estimate
    chart.line(years, corrected, "Bias-corrected", low=low * ratio, high=high * ratio)
    return chart.line(years, estimate, "Uncorrected", dashed=True, colour="#566170")

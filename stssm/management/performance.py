"""Yield, stability and risk over the replicates of closed loops."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from stssm.management.dynamics import ratio

_PERIOD = 10  # years
_KEYS = ["scenario", "procedure", "period", "measure"]


def measures(series: Mapping[str, np.ndarray]) -> list[tuple[str, str, float]]:
    """Period, measure and value, for one result of `run_loop`."""
    rebuilding, is_rebuilding = [], False
    for low, status in zip(series["below_limit"], series["b_ratio"], strict=True):
        is_rebuilding = low or (is_rebuilding and status < 1)
        rebuilding.append(is_rebuilding)
    periods = {"all": slice(None)}
    if len(rebuilding) > _PERIOD:
        periods |= {f"first {_PERIOD}": slice(_PERIOD), f"last {_PERIOD}": slice(-_PERIOD, None)}
    found = []
    for period, years in periods.items():
        part = {name: values[years] for name, values in series.items()}
        landings, error = part["landings"], part["quota"] - part["right_quota"]
        values = {
            "landings": landings.mean(),
            "catch_variation": ratio(abs(np.diff(landings)).sum(), landings[1:].sum()),
            "closed": np.mean(landings == 0),
            "b_ratio": np.median(part["b_ratio"]),
            "below_limit": part["below_limit"].mean(),
            "ever_below_limit": part["below_limit"].any(),
            "overfishing": part["overfishing"].mean(),
            "years_rebuilding": sum(rebuilding[years]),
            "lowest_area": part["lowest_area"].mean(),
            "quota_error": ratio(abs(error).sum(), part["right_quota"].sum()),
            "quota_bias": ratio(error.sum(), part["right_quota"].sum()),
            "failed_fits": np.mean(part["failure"] != ""),
        }
        found += [(period, name, float(value)) for name, value in values.items()]
    return found


def summarised(values: pd.DataFrame, keys: list[str] = _KEYS) -> pd.DataFrame:
    """The mean of `value` over replicates, and its Monte Carlo error."""
    return (
        values.groupby(keys, sort=False)["value"].agg(mean="mean", se="sem", replicates="count").reset_index()
    )


def paired(values: pd.DataFrame) -> pd.DataFrame:
    """Each procedure less each earlier one, over the replicates that both have."""
    both = values.merge(
        values.rename(columns={"procedure": "less", "value": "other"}),
        on=["scenario", "period", "measure", "replicate"],
    )
    pairs = list(combinations(values["procedure"].unique(), 2))
    both = both[pd.MultiIndex.from_frame(both[["less", "procedure"]]).isin(pairs)]
    return summarised(both.assign(value=both["value"] - both["other"]), [*_KEYS[:2], "less", *_KEYS[2:]])

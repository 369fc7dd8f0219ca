"""Results with their intervals, and as the columns of plain tables."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stssm._base.intervals import NORMAL_95, interval
from stssm.io.store import Group


def with_interval(group: Group, scale: str = "log") -> Group:
    """The result with 95% limits, `low` and `high`, symmetric on the "log", "logit" or "linear" scale.

    They lie about the bias-corrected estimate where there is one.
    """
    if "se" not in group or "low" in group:
        return group
    axes, estimate = group.arrays["estimate"]
    with np.errstate(all="ignore"):
        if scale == "linear":
            low, high = estimate - NORMAL_95 * group["se"], estimate + NORMAL_95 * group["se"]
        else:
            low, high = interval(estimate, group["se"], scale == "logit")
        for limit in (low, high) if "corrected" in group else ():
            limit *= np.where(estimate > 0, group["corrected"] / estimate, 1.0)
    return replace(group, arrays={**group.arrays, "low": (axes, low), "high": (axes, high)})


def long_form(group: Group) -> dict[str, np.ndarray]:
    """One row for each element of `estimate`: its labels, then every array over those axes or the first."""
    axes = group.arrays["estimate"][0]
    places = dict(zip(axes, np.indices(group["estimate"].shape).reshape(len(axes), -1), strict=True))
    names = [*axes, *(name for name in group.arrays if name not in axes)]
    return {name: group[name][tuple(places[axis] for axis in group.arrays[name][0])] for name in names}


def series(groups: Mapping[str, Group], names: Iterable[str]) -> dict[str, np.ndarray]:
    """Those of the named results that exist, one below the other. A column that one lacks is NaN."""
    parts: list[dict[str, Any]] = []
    for name in filter(groups.__contains__, names):
        group = groups[name]
        units = {"units": group.attrs.get("units", "")}
        parts.append({"quantity": name} | long_form(group) | units | long_form(with_interval(group)))
    return {
        column: np.concatenate([np.broadcast_to(part.get(column, np.nan), len(part["se"])) for part in parts])
        for column in parts[0]
    }


def records(group: Group, key: str) -> dict[str, dict[str, Any]]:
    """A table by the label of each row, as summary.json has it."""
    fields = [field for field in group.arrays if field not in (key, "role")]
    return {
        str(name): {field: group[field][row].item() for field in fields}
        for row, name in enumerate(group[key])
    }

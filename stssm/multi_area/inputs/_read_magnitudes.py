"""Magnitudes within a multi-area model's tables. Their units are free, but each must keep to one."""

import numpy as np

from stssm.io.tables import Table, caution, group_rows

# Units differ by a factor of 1,000, less the ordinary spread of a series. Catches spread the most.
_GAP = {"catch": 200.0, "index": 50.0}
_BETWEEN_AREAS = 5.0
_BETWEEN_AGES = 100.0


def check_series(table: Table, column: str, gear: str) -> None:
    """Warn if the values of one area and gear fall into two groups that lie a unit apart."""
    values = table.values(column)
    labels = [table.labels(name) for name in ("area", gear) if table.has(name)]
    series, first = group_rows(np.zeros(len(table)), *labels)
    for index in range(len(first)):
        rows = (series == index) & (values > 0)
        ranked = np.sort(values[rows])
        steps = ranked[1:] / ranked[:-1]
        if steps.max(initial=0) < _GAP[column]:
            continue
        below = int(steps.argmax()) + 1
        if column == "catch" and below < min(3, len(ranked) / 2):
            continue  # a year or two of token catch is common
        is_low = values < ranked[below]
        odd = rows & (is_low if below <= len(ranked) / 2 else ~is_low)
        caution(
            f"{table.locate(odd, column)}: about {np.median(values[odd]):.3g}, against "
            f"{np.median(values[rows & ~odd]):.3g} in the other years. Check that all are in one unit.",
            table.notes,
        )


def check_weights(table: Table, weight: np.ndarray, ages: np.ndarray) -> None:
    """Warn of weights, (area, age), that jump between areas or between ages."""
    between_areas = weight.max(axis=0) / weight.min(axis=0)
    growth = weight[:, 1:] / weight[:, :-1]
    jumps = (growth < 1 / _BETWEEN_AREAS) | ((growth > _BETWEEN_AGES) & (ages[None, 1:] > 2))
    if np.median(between_areas) > _BETWEEN_AREAS:
        problem = f"differ {np.median(between_areas):,.0f}-fold between areas"
    elif jumps.any():
        problem = f"jump at age {ages[1:][jumps.any(axis=0)][0]}"
    else:
        return
    caution(f"The weights in {table.name} {problem}. Check that all are in one unit.", table.notes)

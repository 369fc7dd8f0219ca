"""Magnitudes within a multi-area model's tables. Their units are free, but each must keep to one."""

import numpy as np

from stssm.io.tables import Table, a_unit_apart, caution, group_rows, listing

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
        odd = a_unit_apart(np.where(rows, values, 0), _GAP[column], token=2 * (column == "catch"))
        if not odd.any():
            continue
        caution(
            f"{table.locate(odd, column)}: about {np.median(values[odd]):.3g}, against "
            f"{np.median(values[rows & ~odd]):.3g} in the other years. Check that all are in one unit.",
            table.notes,
        )


def check_areas(catch: np.ndarray, index: np.ndarray, areas: tuple[str, ...], notes: list[str]) -> None:
    """Warn if the catch over a survey's index, both (year, area, gear), is a unit apart between areas."""

    def usual(series: np.ndarray) -> np.ndarray:
        return np.array([np.median(each[each > 0]) if each.any() else np.nan for each in series.T])

    for survey in np.moveaxis(index, 2, 0):
        ratio = usual(catch.sum(axis=2)) / usual(survey)
        if (odd := a_unit_apart(ratio, _GAP["catch"])).any():
            factor = np.median(ratio[odd]) / np.nanmedian(ratio[~odd])
            caution(
                f"The catch over the survey's index in {listing(np.array(areas)[odd])} is {factor:.3g} times "
                "that of the other areas. Check that all catches are in one unit, and all indices.",
                notes,
            )
            return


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

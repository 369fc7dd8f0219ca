"""The year of a date. Days and months may come in any order, since neither is used."""

import re

import numpy as np

from stssm.io.tables._cells import label

_YEAR, _PART, _MARK = r"((?:1[89]|20)\d\d)", r"(?:\d\d?|[^\W\d]{3,9}\.?)", r"(?:[-/]|[.,]? |\.)"
_DATE = re.compile(
    rf"(?:{_YEAR}(?:{_MARK}{_PART}{_MARK}\d\d?|[01]\d[0-3]\d)|{_PART}{_MARK}{_PART}{_MARK}{_YEAR})([ T].*)?"
)


def years_of_dates(cells: np.ndarray) -> np.ndarray:
    """The cells with each date replaced by its year. Other cells are left to be read or refused later."""
    dates = {cell: match for cell in set(cells.tolist()) if (match := _DATE.fullmatch(label(cell)[:60]))}
    if not dates:
        return cells
    years = {cell: match[1] or match[2] for cell, match in dates.items()}
    return np.array([years.get(cell, cell) for cell in cells.tolist()], object)

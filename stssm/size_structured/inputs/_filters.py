"""What the key `where` does to a survey's tows: it may hide some, or turn them into zeros."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stssm.io.tables import Table, choose_rows, listing, varies_within
from stssm.size_structured.inputs._repeats import SPECIES_NAME
from stssm.size_structured.inputs._sizes import SIZE_COLUMNS
from stssm.size_structured.inputs._source import within_years
from stssm.size_structured.inputs._tows import tow_groups

OF_ANIMALS = (*SIZE_COLUMNS, "sex", "maturity", "number")


def describes_animals(column: str) -> bool:
    return column in OF_ANIMALS or bool(SPECIES_NAME.fullmatch(column))


def rules_on_tows(table: Table, rules: Mapping[str, Any], tow: np.ndarray) -> dict[str, Any]:
    """The rules that choose whole tows, as against those that choose among a tow's animals."""
    return {
        column: rule
        for column, rule in rules.items()
        if not describes_animals(column) and not varies_within(tow, table.labels(column, blanks=True)).any()
    }


def passing(table: Table, rules: Mapping[str, Any], span: tuple[int, int] | None = None) -> np.ndarray:
    """Whether each row meets the rules and lies within the years. Nothing is noted."""
    return is_among(table, within_years(choose_rows(replace(table, notes=[]), rules), span, []))


def is_among(table: Table, part: Table) -> np.ndarray:
    return np.isin(table.rows, part.rows)


def hidden_tows(
    every: Table, kept: Table, rules: Mapping[str, Any], span: tuple[int, int] | None
) -> str | None:
    """A warning, if a choice among animals has left tows without a row: they caught none of those."""
    if not rules or len(kept) == len(every):
        return None
    tow = tow_groups(every)
    on_tows = rules_on_tows(every, rules, tow)
    hidden = np.setdiff1d(tow[passing(every, on_tows, span)], tow[is_among(every, kept)])
    if not len(hidden):
        return None
    columns = listing(every.title(column) for column in rules if column not in on_tows)
    return (
        f"Choosing by {columns} leaves {len(hidden):,} tows of {every.name} without a row, so they are not "
        "in the survey. If they caught none of those animals, that inflates abundance: give a table that "
        "lists every tow as survey.tows. A table with sizes will do, such as the survey's own file."
    )

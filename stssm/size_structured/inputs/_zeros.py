"""Whether a tow and class without a row is a zero, or was not observed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stssm.io.tables import caution, choice
from stssm.size_structured.inputs._counts import Counts
from stssm.size_structured.inputs._hauls import Hauls
from stssm.size_structured.inputs._sizes import AtSize
from stssm.size_structured.inputs._tows import Tows

_GAPS_PER_ZERO = 2  # with more, a table is taken to list only what was caught


def settle_gaps(
    counts: Counts,
    hauls: Hauls,
    at_size: AtSize,
    tows: Tows,
    observed: Callable[[Counts], np.ndarray],
    unlisted: str | None,
    takes_zeros: bool,
) -> Counts:
    """The counts with all their zeros. `observed` tells what a version of them observes, (tow, state)."""
    table, is_long = hauls.counts, bool(at_size.keys)
    rule = None if unlisted is None else choice(unlisted, "survey.unlisted", ("missing", "zero"))
    counts = _with_empty_tows(counts, np.unique(tows.of_row[hauls.is_empty]), tows.year)
    covered = counts.listed.any(axis=(0, 1, 2)) | is_long  # a wide table says nothing beyond its columns
    filled = replace(counts, listed=np.broadcast_to(covered, counts.listed.shape))
    if hauls.lists_every_tow and rule != "missing":
        return filled

    seen = observed(counts)
    gaps = observed(filled) & ~seen
    has_catch = np.nan_to_num(counts.number).any(axis=(0, 2, 3))
    is_zero = np.bincount(at_size.row, at_size.amount != 0, len(table)) == 0
    is_zero &= np.bincount(at_size.row, minlength=len(table)) > 0
    zeros = int((is_zero & has_catch[tows.of_row[hauls.tow_row]]).sum())
    # A class that a whole year lacks may not have been recorded, and is no sign either way.
    scattered = int((gaps & _in_same_year(seen, tows.year)).sum())
    lacks_zeros = scattered > _GAPS_PER_ZERO * zeros or (
        is_long and gaps.any() and not zeros and has_catch.all()
    )
    if hauls.hidden and rule != "missing" and (lacks_zeros or has_catch.all()):
        caution(hauls.hidden, table.notes)
    if rule == "zero":
        return filled
    absent = f"{gaps.sum():,} combinations of tow and class have no row"
    if rule is None and lacks_zeros:
        remedy = 'Confirm it with survey.unlisted = "zero", or set "missing" if they were not recorded.'
        if has_catch.all():
            remedy = (
                "Tows that caught nothing at all are still missing, which inflates abundance: list every tow "
                "in a table, and give it as survey.tows."
            )
        caution(
            f"Zeros seem to be absent from {table.name}: {absent}. "
            f"These were taken as {'zeros' if takes_zeros else 'not observed'}. {remedy}",
            table.notes,
        )
        return filled if takes_zeros else counts
    if gaps.any():
        table.notes.append(f"{table.name}: {absent}: not observed.")
    return counts


def _with_empty_tows(counts: Counts, empty: np.ndarray, year: np.ndarray) -> Counts:
    """A tow that caught nothing is a zero for all that its year observes, or else that any year does."""
    if not len(empty):
        return counts
    listed = np.moveaxis(counts.listed, 1, 0).copy()
    usual = _in_same_year(listed, year)[empty]
    listed[empty] = np.where(usual.any(axis=(1, 2, 3), keepdims=True), usual, listed.any(axis=0))
    return replace(counts, listed=np.moveaxis(listed, 0, 1))


def _in_same_year(by_tow: np.ndarray, year: np.ndarray) -> np.ndarray:
    """For each tow, what holds in any tow of its year. Tows are sorted by year."""
    _, first, index = np.unique(year, return_index=True, return_inverse=True)
    return np.logical_or.reduceat(by_tow, first)[index]

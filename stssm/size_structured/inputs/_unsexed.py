"""Animals whose sex was not recorded, shared between the sexes."""

import numpy as np

from stssm.io.tables import Table, caution
from stssm.size_structured.inputs._categories import year_totals
from stssm.size_structured.inputs._source import UNKNOWN, describe_years
from stssm.size_structured.inputs._stock import LifeHistory

_ENOUGH = 20  # sexed animals that settle a ratio, however many are unsexed
_BARELY_SEXED = 0.05


def share_unsexed(
    number: np.ndarray, listed: np.ndarray, year: np.ndarray, life: LifeHistory, table: Table
) -> tuple[np.ndarray, np.ndarray]:
    """From (sex, tow, maturity, size) of males, females and unsexed to the same of males and females.

    The ratio is that of the class in the same tow, or else the year, or else all years; failing all, that of
    the recruits. A few sexed animals never decide for many unsexed ones.
    """
    by_sex = np.moveaxis(np.nan_to_num(number).sum(axis=2), 0, 1)  # (tow, sex, size)
    in_year = year_totals(by_sex, year)
    male = np.array(life.recruit_share[life.sex == "male"].sum() if len(set(life.sex)) > 1 else 0.5)
    for pool in (by_sex.sum(axis=0, keepdims=True), in_year, by_sex):
        sexed = pool[:, :UNKNOWN].sum(axis=1)
        decides = (sexed > 0) & (sexed >= np.minimum(pool[:, UNKNOWN], _ENOUGH))
        male = np.where(decides, pool[:, 0] / np.where(decides, sexed, 1), male)
    if unsexed := by_sex[:, UNKNOWN].sum():
        table.notes.append(
            f"{table.name}: unsexed animals, {100 * unsexed / by_sex.sum():.2g}% of all, were shared between "
            "the sexes like the rest of their class."
        )
    if (barely := in_year[:, :UNKNOWN].sum(axis=(1, 2)) < _BARELY_SEXED * in_year.sum(axis=(1, 2))).any():
        remedy = (
            "Fit the sum of the sexes with survey.by = [], if" if len(set(life.sex)) > 1 else "Check whether"
        )
        caution(
            f"Hardly any animal of {table.name} was sexed in {describe_years(np.unique(year[barely]))}, so "
            f"the numbers by sex then rest on an assumed ratio. {remedy} that matters.",
            table.notes,
        )
    # An unsexed zero speaks for both sexes only where neither has a row of its own.
    has_own_row = np.asarray(listed[:UNKNOWN].any(axis=(0, 2)))[:, None]
    stands_in = listed[UNKNOWN] & ((number[UNKNOWN] != 0) | ~has_own_row)
    shares = np.stack([male, 1 - male])[:, :, None]
    return number[:UNKNOWN] + shares * number[UNKNOWN], listed[:UNKNOWN] | stands_in

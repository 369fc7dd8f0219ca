"""From counts by sex, maturity and class to the categories of states that a survey observes."""

from dataclasses import dataclass

import numpy as np

from stssm.io.tables import listing
from stssm.size_structured.inputs._sizes import class_label
from stssm.size_structured.inputs._source import UNKNOWN
from stssm.size_structured.inputs._stock import LifeHistory

_TOO_MANY_TO_GUESS = 10


@dataclass(frozen=True, eq=False)
class Category:
    label: str
    size: int
    states: np.ndarray  # (state,) boolean
    number: np.ndarray  # (tow,) NaN where not observed


def categories_of_sex(
    counts: np.ndarray,
    listed: np.ndarray,
    summed: np.ndarray,
    sex: str,
    life: LifeHistory,
    notes: list[str],
) -> list[Category]:
    """The categories of one sex, or of "all" together, that were observed at least once.

    `counts` and `listed` are (tow, maturity, size), with maturity immature, mature and unknown. Where
    `summed`, (tow, size), both maturities are observed as one number.
    """
    of_sex = (life.sex == sex) | (sex == "all")
    sizes = np.unique(life.size[of_sex])
    counts = _fold_unreachable(counts, sizes, sex, life, notes)
    total = np.where(listed.any(axis=1), counts.sum(axis=1), np.nan)
    found: dict[str, list[Category]] = {"all": [], "immature": [], "mature": []}
    recast = []
    for size in sizes.tolist():
        states = of_sex & (life.size == size)
        possible = np.unique(life.maturity[states]).tolist()
        if len(possible) == 1:
            numbers = {possible[0]: total[:, size]}
            if (
                possible != ["all"]
                and (counts[~summed[:, size], int(possible == ["immature"]), size] > 0).any()
            ):
                recast.append(f"{class_label(life.size_edges, size)} as {possible[0]}")
        else:
            apart = np.where(
                listed[:, :UNKNOWN, size] & ~summed[:, size, None], counts[:, :UNKNOWN, size], np.nan
            )
            numbers = {
                "all": np.where(summed[:, size], total[:, size], np.nan),
                "immature": apart[:, 0],
                "mature": apart[:, 1],
            }
        for maturity, number in numbers.items():
            if not np.isnan(number).all():
                words = [word for word in (sex, maturity) if word != "all"]
                label = " ".join([*words, class_label(life.size_edges, size)])
                chosen = states & ((life.maturity == maturity) | (maturity == "all"))
                found[maturity].append(Category(label, size, chosen, number))
    if recast:
        who = "animals" if sex == "all" else f"{sex}s"
        notes.append(
            f"The survey has {who} of a maturity that biology.maturity rules out at their size. They were "
            f"counted in class {listing(recast)}."
        )
    return [category for group in found.values() for category in group]


def _fold_unreachable(
    counts: np.ndarray, sizes: np.ndarray, sex: str, life: LifeHistory, notes: list[str]
) -> np.ndarray:
    """One sex may stop growing below the last class: its largest class is then its plus group."""
    counts = counts.copy()
    for size in np.setdiff1d(np.arange(counts.shape[2]), sizes):
        target, moved = sizes[np.abs(sizes - size).argmin()], np.nan_to_num(counts[:, :, size])
        counts[:, :, target] += moved
        if moved.any():
            notes.append(
                f"In the model no {sex} reaches class {class_label(life.size_edges, size)}. The "
                f"{moved.sum():,.0f} caught there were counted in {class_label(life.size_edges, target)}."
            )
    return counts


def settle_unknown(
    counts: np.ndarray, listed: np.ndarray, year: np.ndarray, rule: str, sex: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The counts of one sex, and where, by (tow, size), its maturities are observed only as a sum.

    A sum is fitted where maturity was not recorded. The odd unknown animal is instead shared out, unless
    the rule is "sum": fitting a sum only when something was caught would make sums never zero.
    """
    known, unknown = np.nan_to_num(counts[:, :UNKNOWN]), np.nan_to_num(counts[:, UNKNOWN])
    known_in_year, unknown_in_year = year_totals(known, year), year_totals(unknown, year)
    staged = known_in_year.sum(axis=1) > 0
    summed = listed[:, UNKNOWN] & ~listed[:, :UNKNOWN].any(axis=1)
    summed |= ~staged.any(axis=1, keepdims=True) & unknown_in_year.any(axis=1, keepdims=True)
    summed |= ~staged & (unknown_in_year >= _TOO_MANY_TO_GUESS)
    summed |= ~staged.any(axis=0) & unknown.any(axis=0)
    if rule == "sum":
        summed |= unknown.any(axis=1, keepdims=True)
    who = "animals" if sex == "all" else f"{sex}s"
    if tows := int(summed.any(axis=1).sum()):
        notes.append(f"In {tows:,} tows the maturity of some {who} is unknown, and the sum is fitted.")
    if not unknown[~summed].any():
        return counts, summed
    percent = 100 * unknown[~summed].sum() / (unknown.sum() + known.sum())
    notes.append(f"Unknown maturity, {percent:.2g}% of {who}, was shared out like the rest of their class.")
    # The same tow decides the shares; failing that the year, and then all years.
    share = np.zeros(known.shape)
    for pool in (known.sum(axis=0, keepdims=True), known_in_year, known):
        total = pool.sum(axis=1, keepdims=True)
        share = np.where(total > 0, pool / np.where(total > 0, total, 1), share)
    moved = np.where(summed, 0.0, unknown)[:, None]
    return counts + np.concatenate([share * moved, -moved], axis=1), summed


def year_totals(by_tow: np.ndarray, year: np.ndarray) -> np.ndarray:
    """For each tow, the sum over all tows of its year."""
    totals = np.zeros((np.ptp(year) + 1, *by_tow.shape[1:]))
    np.add.at(totals, year - year.min(), by_tow)
    return totals[year - year.min()]

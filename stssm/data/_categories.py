"""From counts by sex, maturity and class to the categories of states that a survey observes."""

from dataclasses import dataclass

import numpy as np

from stssm.data._sizes import class_label
from stssm.data._source import UNKNOWN
from stssm.data._stock import LifeHistory
from stssm.tables import listing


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

    `counts` and `listed` are (tow, maturity, size), with maturity immature, mature and unknown. In the
    tows marked `summed`, both maturities are observed as one number.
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
            if possible != ["all"] and (counts[~summed, int(possible == ["immature"]), size] > 0).any():
                recast.append(f"{class_label(life.size_edges, size)} as {possible[0]}")
        else:
            apart = np.where(listed[:, :UNKNOWN, size] & ~summed[:, None], counts[:, :UNKNOWN, size], np.nan)
            numbers = {
                "all": np.where(summed, total[:, size], np.nan),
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


def share_unknown(counts: np.ndarray, year: np.ndarray, summed: np.ndarray) -> np.ndarray:
    """Share animals of unknown maturity as the known ones of their class are shared.

    Those of the same tow decide; failing that those of the year, and then those of all years.
    """
    known = np.nan_to_num(counts[:, :UNKNOWN])
    by_year = np.zeros((year.max() + 1, *known.shape[1:]))
    np.add.at(by_year, year, known)
    share = np.full(known.shape, 0.5)
    for pool in (known.sum(axis=0, keepdims=True), by_year[year], known):
        total = pool.sum(axis=1, keepdims=True)
        share = np.where(total > 0, pool / np.where(total > 0, total, 1), share)
    unknown = np.where(summed[:, None], 0.0, np.nan_to_num(counts[:, UNKNOWN]))
    shared = counts.copy()
    shared[:, :UNKNOWN] += share * unknown[:, None]
    shared[:, UNKNOWN] -= unknown
    return shared

"""From the rows of a survey table to numbers by tow and category: what is summed, filled in or missing."""

import warnings
from dataclasses import dataclass

import numpy as np

from stssm._base.errors import InputError, StssmWarning
from stssm.io.tables import Table, choice, name_list
from stssm.size_structured.inputs._categories import Category, categories_of_sex, settle_unknown
from stssm.size_structured.inputs._sizes import AtSize
from stssm.size_structured.inputs._source import SEXES, UNKNOWN, read_sex, refuse_repeated_rows
from stssm.size_structured.inputs._stock import LifeHistory

_MATURITY_CODES = {
    **dict.fromkeys(["immature", "i", "imm", "0", "false"], 0),
    **dict.fromkeys(["mature", "m", "mat", "1", "true"], 1),
    **dict.fromkeys(["unknown", "u", "all", "both"], UNKNOWN),
}


@dataclass(frozen=True, eq=False)
class Counts:
    sexes: list[str]  # those observed apart, or "all"
    by_maturity: bool
    number: np.ndarray  # (sex, tow, maturity, size), with maturity immature, mature and unknown
    listed: np.ndarray  # the same shape: whether the table has a row for it

    def categories(
        self, year: np.ndarray, unknown: str, life: LifeHistory, notes: list[str]
    ) -> list[Category]:
        found = []
        for sex, number, listed in zip(self.sexes, self.number, self.listed, strict=True):
            summed = np.ones(number[:, 0].shape, bool)
            if self.by_maturity:
                number, summed = settle_unknown(number, listed, year, unknown, sex, notes)
            found += categories_of_sex(number, listed | (number > 0), summed, sex, life, notes)
        return found


def tally(
    table: Table,
    at_size: AtSize,
    tow_of_row: np.ndarray,
    tows: int,
    life: LifeHistory,
    notes: list[str],
    *,
    by: object,
    sum_over: object,
) -> Counts:
    apart = _kept_apart(by, table, life)
    sexes, sex = _sex_groups(table, life, apart, notes)
    keys = {"tow_id" if table.has("tow_id") else "tow": tow_of_row, **at_size.keys}
    keys |= {"sex": read_sex(table)} if table.has("sex") else {}
    maturity = np.full(len(table), UNKNOWN)
    if "maturity" in apart:
        remedy = "Use immature or mature, I or M, or U if unknown."
        keys["maturity"] = maturity = table.choices("maturity", _MATURITY_CODES, remedy=remedy)
    elif table.has("maturity"):
        keys["maturity"] = np.char.lower(table.labels("maturity", blanks=True))
    refuse_repeated_rows(table, keys, sum_over, "survey")

    # Adding in order of value makes the sums the same to the last bit, however the rows were ordered.
    entry = np.argsort(at_size.amount)
    entry = entry[sex[at_size.row[entry]] >= 0]
    row = at_size.row[entry]
    cell = (sex[row], tow_of_row[row], maturity[row], at_size.size[entry])
    number = np.zeros((len(sexes), tows, UNKNOWN + 1, len(life.midpoints)))
    listed = np.zeros(number.shape, bool)
    np.add.at(number, cell, at_size.amount[entry])
    listed[cell] = True
    if np.isnan(number).any():
        notes.append(f"{table.name}: blank numbers were taken as not observed.")
    return Counts(sexes, "maturity" in apart, number, listed)


def _kept_apart(by: object, table: Table, life: LifeHistory) -> set[str]:
    modelled = {"sex": len(set(life.sex)) > 1, "maturity": "all" not in life.maturity}
    if by is None:
        return {column for column, has_states in modelled.items() if has_states and table.has(column)}
    apart = {choice(column, "survey.by", list(modelled)) for column in name_list(by, "survey.by")}
    for column in sorted(apart):
        table.require(column)
        if not modelled[column]:
            raise InputError(f"survey.by names {column!r}, but [biology] has no states for it. Remove it.")
    return apart


def _sex_groups(
    table: Table, life: LifeHistory, apart: set[str], notes: list[str]
) -> tuple[list[str], np.ndarray]:
    """The sexes observed apart, or "all", and each row's index among them; -1 if not modelled."""
    modelled = list(dict.fromkeys(life.sex.tolist()))
    groups = modelled if "sex" in apart or len(modelled) == 1 else ["all"]
    if not table.has("sex"):
        return groups, np.zeros(len(table), int)
    sex = read_sex(table)
    if groups == ["all"]:
        if sex.min() != sex.max():
            notes.append(f"{table.name}: the sexes were added together; a sex with no row counts as zero.")
        return groups, np.zeros(len(table), int)
    remedy = "Share these animals between the sexes, or leave them out with the key 'where'."
    table.refuse(sex == UNKNOWN, "sex", "is neither male nor female", remedy)
    group = np.array([groups.index(name) if name in groups else -1 for name in SEXES])[sex]
    if (group < 0).any():
        notes.append(
            f"{table.name}: only {groups[0]}s are modelled; {(group < 0).sum():,} rows were left out."
        )
    return groups, group


def with_zeros(counts: Counts, *, every_class: bool) -> Counts:
    """Take what has no row for a zero: in every class, or only in those that the table has a column for."""
    covered = counts.listed.any(axis=(0, 1, 2)) | every_class
    return Counts(
        counts.sexes, counts.by_maturity, counts.number, np.broadcast_to(covered, counts.listed.shape)
    )


def warn_of_absent_zeros(table: Table, absent: int, filled: bool, notes: list[str]) -> None:
    action = "were taken as zeros" if filled else "were taken as not observed"
    message = (
        f"Zeros seem to be absent from {table.name}: it has none, and {absent:,} combinations of tow and "
        f"class have no row. These {action}. Tows that caught nothing at all are still missing, which "
        "inflates abundance: list every tow in a table, and give it as survey.tows."
    )
    notes.append(message)
    warnings.warn(message, StssmWarning, stacklevel=2)

"""From the rows of a survey table to numbers by tow and category: what is summed, filled in or missing."""

from dataclasses import dataclass

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, choice, name_list
from stssm.size_structured.inputs._categories import Category, categories_of_sex, settle_unknown
from stssm.size_structured.inputs._hauls import Hauls
from stssm.size_structured.inputs._repeats import refuse_repeated_rows
from stssm.size_structured.inputs._sizes import AtSize
from stssm.size_structured.inputs._source import SEXES, UNKNOWN, read_sex, sex_labels
from stssm.size_structured.inputs._stock import LifeHistory
from stssm.size_structured.inputs._subsamples import FACTOR_COLUMNS
from stssm.size_structured.inputs._tows import Tows
from stssm.size_structured.inputs._unsexed import share_unsexed

_MATURITY_CODES = {
    **dict.fromkeys(["immature", "i", "imm", "0", "false"], 0),
    **dict.fromkeys(["mature", "m", "mat", "1", "true"], 1),
    **dict.fromkeys(["unknown", "u", "all", "both", "-9", "na", ""], UNKNOWN),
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
    hauls: Hauls,
    at_size: AtSize,
    tows: Tows,
    life: LifeHistory,
    notes: list[str],
    *,
    by: object,
    sum_over: object,
    whole: bool,
) -> Counts:
    """With `whole`, the family is one of counts, and no animal may be shared out."""
    table, tow_of_row = hauls.counts, tows.of_row[hauls.tow_row]
    apart = _kept_apart(by, table, life)
    is_zero = np.bincount(at_size.row, at_size.amount != 0, len(table)) == 0
    of_any_sex, of_any_maturity = (is_zero & _is_blank(table, column) for column in ("sex", "maturity"))
    sexes, sex = _sex_groups(table, life, apart, notes)
    groups = 1 if sex is None else UNKNOWN + 1
    if sex is None:
        sex = np.zeros(len(table), int)
    elif whole:
        problem = "is neither male nor female, and a family of counts cannot share animals out"
        remedy = "Choose another survey.family, or model the sexes together."
        table.refuse((sex == UNKNOWN) & ~is_zero, "sex", problem, remedy)
    keys = {"tow_id" if table.has("tow_id") else "tow": tow_of_row, **at_size.keys}
    keys |= {"sex": sex_labels(table)} if table.has("sex") else {}
    maturity = np.full(len(table), UNKNOWN)
    if "maturity" in apart:
        remedy = "Use immature or mature, I or M, or U if unknown; or map it under 'codes'."
        keys["maturity"] = maturity = table.choices("maturity", _MATURITY_CODES, remedy=remedy)
    elif table.has("maturity"):
        keys["maturity"] = np.char.lower(table.labels("maturity", blanks=True))
    keys |= {column: table.labels(column, blanks=True) for column in FACTOR_COLUMNS if column in table.mapped}
    if not hauls.rows_add_up:
        refuse_repeated_rows(table, keys, sum_over, "survey")

    # Adding in order of value makes the sums the same to the last bit, however the rows were ordered.
    entry = np.argsort(at_size.amount)
    row, size = at_size.row[entry], at_size.size[entry]
    number = np.zeros((groups, len(tows.year), UNKNOWN + 1, len(life.midpoints)))
    listed = np.zeros(number.shape, bool)
    for group, stage in np.ndindex(groups, UNKNOWN + 1):
        chosen = (((sex == group) | of_any_sex) & ((maturity == stage) | of_any_maturity))[row]
        cell = (tow_of_row[row[chosen]], size[chosen])
        np.add.at(number[group, :, stage], cell, at_size.amount[entry[chosen]])
        listed[group, :, stage][cell] = True
    if groups > 1:
        modelled = [SEXES.index(name) for name in sexes]
        number, listed = (each[modelled] for each in share_unsexed(number, listed, tows.year, life, table))
    if np.isnan(number).any():
        notes.append(f"{table.name}: blank numbers were taken as not observed.")
    return Counts(sexes, "maturity" in apart, number, listed)


def _is_blank(table: Table, column: str) -> np.ndarray:
    return table.matches(column, ["", "NA"]) if table.has(column) else np.zeros(len(table), bool)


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
) -> tuple[list[str], np.ndarray | None]:
    """The sexes observed apart, or "all"; and each row's sex, if it matters."""
    modelled = list(dict.fromkeys(life.sex.tolist()))
    groups = modelled if "sex" in apart or len(modelled) == 1 else ["all"]
    if not table.has("sex"):
        if len(modelled) > 1:
            notes.append(f"{table.name} has no column 'sex', so the sum of the sexes is fitted.")
        return groups, None
    if groups == ["all"]:
        if len(np.unique(sex_labels(table))) > 1:
            notes.append(f"{table.name}: the sexes were added together; a sex with no row counts as zero.")
        return groups, None
    sex = read_sex(table)
    if table.matches("sex", [1, 2]).any():
        notes.append(
            f"{table.name}: sex 1 was read as male and 2 as female; the key 'codes' can say otherwise."
        )
    present = [name for code, name in enumerate(SEXES) if (sex == code).any()]
    if (sex == UNKNOWN).any() and (lacking := [name for name in groups if name not in present]):
        table.refuse(
            (sex == UNKNOWN) & ~_is_blank(table, "sex") if present else sex == UNKNOWN,
            "sex",
            f"is neither male nor female, and no row is {lacking[0]}",
            'Say what it means, as in codes = { sex = { 0 = "female" } }, or set columns = { sex = false }.',
        )
    if others := int(np.isin(sex, [code for code, name in enumerate(SEXES) if name not in groups]).sum()):
        notes.append(f"{table.name}: only {groups[0]}s are modelled; {others:,} rows were left out.")
    return groups, sex

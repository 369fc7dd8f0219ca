"""What the survey and the catch share: how their tables are read, and which years and sexes count."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import TABLE_KEYS, Table, TableSource, listing

MAX_YEARS = 500
SEXES = ("male", "female")
UNKNOWN = 2  # the code of an unrecorded sex or maturity
_SEX_CODES = {
    **dict.fromkeys(["male", "m", "males", "1"], 0),
    **dict.fromkeys(["female", "f", "females", "2"], 1),
    **dict.fromkeys(["unknown", "u", "unsexed", "all", "both", "0", "3", "4", "9", "-9", "na", ""], UNKNOWN),
}


@dataclass(frozen=True, eq=False, repr=False)
class SizedSource:
    file: TableSource
    _: KW_ONLY
    columns: dict[str, Any] | None = None
    units: dict[str, str | float] | None = None
    where: dict[str, Any] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    codes: dict[str, dict[Any, Any]] | None = None
    missing: Any = None
    size_columns: str | list[str] | None = None
    sizes_below: str = "refuse"
    sizes_above: str = "refuse"
    blanks: str = "refuse"
    sum_over: str | list[str] | tuple[str, ...] = ()

    def table_options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in TABLE_KEYS}


def read_years(table: Table) -> np.ndarray:
    return table.integers("year", minimum=0, maximum=1e6)


def within_years(table: Table, span: tuple[int, int] | None, notes: list[str]) -> Table:
    if span is None or not table.has("year"):
        return table
    year = read_years(table)
    keep = (year >= span[0]) & (year <= span[1])
    if not keep.any():
        raise InputError(
            f"{table.name} covers {year.min()}-{year.max()}, and has no row in the model's years, "
            f"{span[0]}-{span[1]}. Change 'years'."
        )
    if not keep.all():
        notes.append(f"{table.name}: {(~keep).sum():,} rows outside {span[0]}-{span[1]} were left out.")
    return table.take(keep)


def year_span(tables: list[Table]) -> tuple[int, int]:
    """From the first year of any table to the last. A year far from all others is taken for a typo."""
    by_table = [read_years(table) for table in tables]
    everything = np.concatenate(by_table)
    distinct = np.unique(everything)
    era = np.searchsorted(distinct[1:][np.diff(distinct) > 50], everything, side="right")
    usual = everything[era == np.bincount(era).argmax()]
    for table, year in zip(tables, by_table, strict=True):
        stray = (year < usual.min()) | (year > usual.max())
        problem = f"is far from the other years, {usual.min()}-{usual.max()}"
        table.refuse(stray, "year", problem, "Correct it, or choose the years with the key 'years'.")
    return int(distinct[0]), int(distinct[-1])


def describe_years(years: np.ndarray) -> str:
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return listing(f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)


def read_sex(table: Table) -> np.ndarray:
    remedy = 'Use male or female, M or F, 1 or 2, or U if unsexed; or map it: codes = { sex = { B = "F" } }.'
    return table.choices("sex", _SEX_CODES, remedy=remedy)


def sex_labels(table: Table) -> np.ndarray:
    """What tells rows apart by sex. Any code will do, since the model may have no use for it."""
    labels, index = np.unique(np.char.lower(table.labels("sex", blanks=True)), return_inverse=True)
    codes = [_SEX_CODES.get(text.removesuffix(".0"), UNKNOWN) for text in labels]
    return np.array(
        [text if code == UNKNOWN else SEXES[code] for text, code in zip(labels, codes, strict=True)]
    )[index]

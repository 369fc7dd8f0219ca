"""A survey's one or two tables, whatever their form, as rows of sizes that each belong to a tow."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import (
    Table,
    TableSource,
    by_column,
    caution,
    choose_rows,
    flag,
    name_list,
    open_table,
    require_used,
    table_options,
)
from stssm.size_structured.inputs import _datras
from stssm.size_structured.inputs._filters import hidden_tows, is_among, rules_on_tows
from stssm.size_structured.inputs._join import Chosen, Joined, join
from stssm.size_structured.inputs._repeats import columns_named, warn_of_mixed_species
from stssm.size_structured.inputs._sizes import SIZE_COLUMNS, has_size_bins, is_long, is_wide, size_column
from stssm.size_structured.inputs._source import SizedSource, describe_years, read_years, within_years
from stssm.size_structured.inputs._subsamples import (
    FACTOR_COLUMNS,
    factor_columns,
    sampling_factors,
    warn_of_unused_factors,
)
from stssm.size_structured.inputs._totals import (
    TOTAL_COLUMNS,
    measured_by_tow,
    raising_to_totals,
    tow_columns,
    unmeasured_by_totals,
)
from stssm.size_structured.inputs._tows import tow_groups
from stssm.size_structured.inputs._unsized import settle_unsized
from stssm.space import POSITION_COLUMNS

_OF_TOWS = ("year", "tow_id", *POSITION_COLUMNS, "area_swept", *TOTAL_COLUMNS)
_COLUMNS = (*_OF_TOWS, *SIZE_COLUMNS, "sex", "maturity", "number", *FACTOR_COLUMNS)
_COUNT_NAME = re.compile(
    r"(\w+_)?(n|no|nb|nr|num\w*|counts?|freq\w*|qty|quantity|abund\w*|antall?|anzahl)(_\w+)?"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurveyTables(SizedSource):
    tows: TableSource = None
    specimens: bool | None = None
    catchability_by: str | None = None


@dataclass(frozen=True, eq=False)
class Hauls:
    counts: Table  # only rows with a size
    tows: Table  # one or more rows for each tow that was observed
    tow_row: np.ndarray  # (row of counts,) its row in `tows`
    raising: np.ndarray  # (row of counts,) multiplies its numbers
    is_empty: np.ndarray  # (row of tows,) marked as having caught nothing
    lists_every_tow: bool
    rows_add_up: bool  # whether rows may repeat a tow, size, sex and maturity
    hidden: str | None  # a warning of tows that 'where' has hidden, for a table that turns out to lack zeros


def read_hauls(source: SurveyTables, span: tuple[int, int] | None, notes: list[str]) -> Hauls:
    every_count, count_rules, listed = _open(source, notes)
    if listed is not None and _datras.is_datras(every_count):
        every_count, every_tow = _datras.name_hauls(every_count, listed[0])
        listed = every_tow, listed[1]
    counts = Chosen(
        every_count, within_years(choose_rows(every_count, count_rules), span, notes), count_rules
    )
    if listed is None:
        table = tows = counts.kept
        tow_row, tow = np.arange(len(table)), tow_groups(table)
        by_tow, tow_of_every = tow_columns(table, tow, source), _kept_tows(counts, tow)
    else:
        chosen = _choose_tows(*listed, span, is_datras=_datras.is_datras(every_count))
        joined, tows = join(counts, chosen), chosen.kept
        table, tow_row, tow = _with_factors_of_tows(joined, tows), joined.tow, np.arange(len(tows))
        by_tow, tow_of_every = tows, joined.tow_of_every
    for column in _summed(source):
        table.require(table.key_of(column))
    if _datras.is_datras(table):
        table, rows_add_up = _datras.numbers_by_haul(table, tows, tow_row, _summed(source)), True
    else:
        table, rows_add_up = _as_specimens(table, tow[tow_row], source)
        warn_of_unused_factors(table, *[tows] * (listed is not None))
        warn_of_mixed_species(table, source.sum_over, "survey")

    unsized = settle_unsized(table, tow[tow_row], len(by_tow), source)
    measured, has_animals = measured_by_tow(counts, tow_of_every, len(by_tow), source)
    raising = unsized.raising * raising_to_totals(table, by_tow, measured)[tow[tow_row]]
    unmeasured = unobserved = unsized.is_unmeasured | unmeasured_by_totals(by_tow, measured, has_animals)
    if listed is not None:
        unobserved = unmeasured | joined.unwanted
        _warn_of_years_without_rows(table, tows, np.isin(tow, tow_of_every) | unobserved)
    if unmeasured.any():
        notes.append(
            f"{unmeasured.sum():,} tows caught animals that were not measured. They were left out, and are "
            "no zeros; abundance is too low if they are a large share of the tows with a catch."
        )
    observed = ~unobserved[tow]
    keep = unsized.is_sized & observed[tow_row]
    table.refuse(
        np.full(len(table), not keep.any()), None, "no row has an animal with a size", "Check the selection."
    )
    return Hauls(
        counts=table.take(keep),
        tows=tows.take(observed),
        tow_row=(np.cumsum(observed) - 1)[tow_row[keep]],
        raising=raising[keep],
        is_empty=unsized.is_empty[tow][observed],
        lists_every_tow=listed is not None,
        rows_add_up=rows_add_up,
        hidden=None if listed else hidden_tows(counts.every, counts.kept, count_rules, span),
    )


def _summed(source: SurveyTables) -> tuple[str, ...]:
    return name_list(source.sum_over, "survey.sum_over")


def _open(
    source: SurveyTables, notes: list[str]
) -> tuple[Table, dict[str, Any], tuple[Table, dict[str, Any]] | None]:
    """Every row of the counts and the rules of 'where' for them; and the same for any table of tows."""
    options = table_options(source.table_options(), "survey")
    expect = (*_COLUMNS, *_summed(source), *[str(source.catchability_by)] * bool(source.catchability_by))
    counts = open_table(options, "survey", expect=expect, notes=notes, usual_name="HL")
    count_rules = by_column(options["where"], counts)
    if source.tows is None and not _datras.is_datras(counts):
        require_used(options, counts)
        return counts, count_rules, None
    given = options["file"] if source.tows is None else source.tows
    tow_options = _tow_options(options, given, counts)
    tows = open_table(tow_options, "tows", expect=expect, notes=notes, usual_name="HH")
    for settings in (options, table_options(given, "tows")):
        require_used(settings, counts, tows)
    return counts, count_rules, (tows, by_column(tow_options["where"], tows))


def _tow_options(shared: Mapping[str, Any], given: TableSource, counts: Table) -> dict[str, Any]:
    """The survey's settings, unless the tows have their own: those replace all that the counts can use."""
    own, stated = table_options(given, "tows"), given if isinstance(given, dict) else {"file": given}
    options = {**shared, "sheet": None, **{key: own[key] for key in stated}}
    options["where"] = {
        name: rule for name, rule in options["where"].items() if "where" in stated or rule != "HL"
    }
    for key in {"columns", "units", "where", "codes"} & set(stated):
        options[key] = {name: value for name, value in shared[key].items() if not counts.knows(name)} | own[
            key
        ]
    return options


def _choose_tows(
    every: Table, rules: dict[str, Any], span: tuple[int, int] | None, *, is_datras: bool
) -> Chosen:
    tow = tow_groups(every)
    if is_long(every) or has_size_bins(every):  # a table of animals serves by the first row of each tow
        rules = rules_on_tows(every, rules, tow)
        every = every.take(np.sort(np.unique(tow, return_index=True)[1]))
        cells = {name: cells for name, cells in every.cells.items() if name != "number"}
        unused = every.unused if set(TOTAL_COLUMNS) & every.mapped else every.unused | {"total"}
        every = replace(every, cells=cells, unused=unused, mapped=every.mapped - set(FACTOR_COLUMNS))
    kept = within_years(choose_rows(every, rules), span, every.notes)
    if hidden := hidden_tows(every, kept, rules, span):
        caution(hidden, every.notes)
    return Chosen(every, _datras.usable_hauls(kept, rules) if is_datras else kept, rules)


def _with_factors_of_tows(joined: Joined, tows: Table) -> Table:
    """The counts with those sampling factors that only the table of tows has."""
    table = joined.counts
    for column in set(FACTOR_COLUMNS) & tows.mapped - table.mapped:
        table = table.with_column(column, tows.values(column)[joined.tow], tows.title(column))
        table = replace(table, mapped=table.mapped | {column}, factors=table.factors | {column: 1.0})
    return table


def _as_specimens(table: Table, tow: np.ndarray, source: SurveyTables) -> tuple[Table, bool]:
    """The table with a column of numbers, and whether it has a row for each measured animal."""
    declared = None if source.specimens is None else flag(source.specimens, "survey.specimens")
    if declared is False or not is_long(table) or is_wide(table, source):
        return table, bool(declared)
    factors = factor_columns(table)
    if table.has("number"):
        number = table.loose_values("number")
        return table, declared or "number" in factors or bool(
            (number[number > 0] == 1).all() and (number == 1).mean() > 0.5
        )
    named = bool(set(FACTOR_COLUMNS) & table.mapped)
    if not declared and (columns_named(table, _COUNT_NAME) or not (named or factors)):
        guess = [*map(table.title, columns_named(table, _COUNT_NAME)), "its name"][0]
        raise InputError(
            f"{table.name} has no column 'number'; it has {table.describe_columns()}. Say which one it is "
            f'with columns = {{ number = "{guess}" }}. If a row is one animal, set survey.specimens = true.'
        )
    if factors and not named and not set(FACTOR_COLUMNS) & table.unused:
        column = FACTOR_COLUMNS["fraction" in factors[0]]
        table = table.with_column(column, table.cells[factors[0]], table.title(factors[0]))
        table = replace(table, mapped=table.mapped | {column})
    used = [table.title(column) for column in FACTOR_COLUMNS if column in table.mapped]
    table.notes.append(f"{table.name}: each row is one animal{f', raised by {used[0]!r}' if used else ''}.")
    # A row with nothing on it, as a join leaves it, is a tow without animals.
    is_bare = ~(table.loose_values(size_column(table)) > 0) & (np.bincount(tow)[tow] == 1)
    is_bare &= ~(sampling_factors(table) > 0) if used else np.isnan(table.loose_values(size_column(table)))
    return table.with_column("number", np.where(is_bare, 0.0, 1.0)), True


def _kept_tows(counts: Chosen, tow: np.ndarray) -> np.ndarray:
    """For every row of a survey in one table, its tow among the kept rows' `tow`, or -1."""
    group = tow_groups(counts.every)
    of_group = np.full(group.max() + 1, -1)
    of_group[group[is_among(counts.every, counts.kept)]] = tow
    return of_group[group]


def _warn_of_years_without_rows(counts: Table, tows: Table, accounted: np.ndarray) -> None:
    year = read_years(tows)
    if len(absent := np.setdiff1d(year, year[accounted])):
        caution(
            f"{counts.name} has no row in {describe_years(absent)}, so every tow of {tows.name} then "
            "counts as a zero. If those counts are missing, leave the tows out with the key 'where'.",
            counts.notes,
        )

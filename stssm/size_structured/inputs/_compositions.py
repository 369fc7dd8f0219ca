"""Catch as a total weight with sizes beside it, which may be the whole catch, a sample or shares."""

from dataclasses import replace

import numpy as np

from stssm.io.tables import Table, caution, group_rows, varies_within
from stssm.size_structured.inputs._catch_rows import TOTAL_WEIGHT, CatchRows, CatchTable
from stssm.size_structured.inputs._sizes import SIZE_COLUMNS, is_long, is_wide, size_column
from stssm.size_structured.inputs._source import describe_years
from stssm.size_structured.inputs._stock import LifeHistory
from stssm.size_structured.inputs._subsamples import FACTOR_COLUMNS
from stssm.size_structured.inputs._swept import mean_weight
from stssm.space import POSITION_COLUMNS

_AGREE_WITHIN = 2.0  # weights by class are rough


def split_off_totals(source: CatchTable, table: Table, life: LifeHistory) -> list[tuple[CatchTable, Table]]:
    """A table of numbers at size and total weights as two tables; any other as it is."""
    wide, columns = is_wide(table, source), ["year", "area", "weight"]
    has_numbers = wide or (is_long(table) and table.has("number"))
    if (
        not (has_numbers and table.has("weight"))
        or life.weight is None
        or any(map(table.has, POSITION_COLUMNS))
    ):
        return [(source, table)]
    keys = [table.labels(name, blanks=True) for name in ("year", "area") if table.has(name)]
    weight, (group, first) = table.values("weight"), group_rows(np.zeros(len(table)), *keys)
    sized = np.ones(len(table), bool) if wide else ~np.isnan(table.values(size_column(table)))
    is_total = ~np.isnan(weight) & (wide | ~sized)
    if wide or not sized.all():
        columns = [name for name in table.cells if name not in SIZE_COLUMNS and not name[-1].isdigit()]
    elif len(first) < len(table) and not varies_within(group, np.nan_to_num(weight)).any():
        is_total = np.isin(np.arange(len(table)), first) & ~np.isnan(
            weight
        )  # repeated on each row of its year
    if not is_total.any() or not sized.any():
        return [(source, table)]
    table.notes.append(
        f"{table.name}: {table.title('weight')!r} was read as the total of the sizes beside it."
    )
    totals = table.take(is_total)
    totals = replace(
        totals, cells={name: totals.cells[name] for name in columns if totals.has(name)}, mapped=frozenset()
    )
    totals = replace(totals, unused=frozenset(FACTOR_COLUMNS))
    summed = [name for name in np.atleast_1d(source.sum_over).tolist() if totals.knows(name)]
    return [
        (source, table.take(sized | ~is_total)),
        (replace(source, size_columns=None, sum_over=summed), totals),
    ]


def raise_to_totals(rows: CatchRows, life: LifeHistory, fished: np.ndarray, notes: list[str]) -> CatchRows:
    """Sizes that weigh far less than their totals are a sample of the catch, and are raised to it."""
    is_total, amount = rows.size == TOTAL_WEIGHT, np.nan_to_num(rows.amount)
    if is_total.all() or not is_total.any():
        return rows
    group, first = group_rows(rows.year, rows.place, rows.discarded)
    total = np.bincount(group, amount * is_total)
    at_size = np.bincount(
        group, np.where(is_total, 0, amount * np.nan_to_num(mean_weight(life, fished))[rows.size])
    )
    season, _ = group_rows(rows.year[first], rows.discarded[first])
    is_stated = total > 0
    total = np.where((rows.place[first] == "0") & ~is_stated, np.bincount(season, total)[season], total)
    keep, factor = np.ones(len(first), bool), np.ones(len(first))
    for fate, name in ((False, "landings"), (True, "discards")):
        sized = (rows.discarded[first] == fate) & (at_size > 0)
        both = sized & (total > 0)
        share = np.median(at_size[both] / total[both]) if both.any() else 1.0
        if share < 1 / _AGREE_WITHIN:
            factor[both], keep[sized & ~both] = total[both] / at_size[both], False
            notes.append(
                f"The {name} at size weigh {100 * share:.2g}% of their totals, so they were taken as a "
                "sample, and raised to the totals."
            )
        elif share > _AGREE_WITHIN and (both & is_stated).any():
            caution(
                f"The {name} at size weigh {share:,.3g} times their totals. Check the units of both, as in "
                'units = { weight = "t" }, and biology.weight.',
                notes,
            )
    if len(years := np.unique(rows.year[first][~keep])):
        notes.append(f"The sizes of {describe_years(years)} have no total, and were left out.")
    return replace(rows, amount=rows.amount * np.where(is_total, 1, factor[group])).take(
        keep[group] | is_total
    )

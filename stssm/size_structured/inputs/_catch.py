"""The [catch] section: what was landed and thrown back, over any set of knots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import (
    Table,
    TableSource,
    build,
    caution,
    choice,
    flag,
    group_rows,
    listing,
    name_list,
    number,
    read_table,
)
from stssm.size_structured.inputs._biology import logistic_curve
from stssm.size_structured.inputs._catch_rows import (
    TOTAL_WEIGHT,
    CatchRows,
    CatchTable,
    place_label,
    read_catch_rows,
)
from stssm.size_structured.inputs._compositions import raise_to_totals, split_off_totals
from stssm.size_structured.inputs._maps import effort_map
from stssm.size_structured.inputs._regions import knots_of_areas
from stssm.size_structured.inputs._seasons import find_seasons
from stssm.size_structured.inputs._sizes import SIZE_COLUMNS, class_label
from stssm.size_structured.inputs._source import within_years
from stssm.size_structured.inputs._stock import CatchData, LifeHistory
from stssm.size_structured.inputs._subsamples import FACTOR_COLUMNS
from stssm.space import POSITION_COLUMNS, Mesh

_TOTAL_LOG_SD = 0.05
_AMOUNTS = ("number", "weight", "discard_number", "discard_weight")
_COLUMNS = ("year", "area", *POSITION_COLUMNS, *SIZE_COLUMNS, "sex", *_AMOUNTS, *FACTOR_COLUMNS)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Catch(CatchTable):
    """Catch by year, at size in numbers or as a total weight; by position, named area or whole stock.

    A row that is absent is a missing catch, not a zero. docs/model-file.md describes every key, and
    docs/data.md the tables.
    """

    log_sd: float | None = None
    more_tables: Sequence[Mapping[str, Any]] = ()
    unlisted: str = "missing"
    closed: Any = ()
    sexes: str | list[str] | tuple[str, ...] | None = None
    minimum_size: float | None = None
    selectivity: Mapping[str, float] | None = None
    retention: Mapping[str, float] | None = None
    handling_mortality: float | None = None
    effort: TableSource = None
    field: bool = False
    local_selectivity: bool | None = None
    name: str | None = None
    bycatch: bool = False


def read_catch(
    catch: Catch, span: tuple[int, int] | None, notes: list[str]
) -> list[tuple[CatchTable, Table]]:
    if not isinstance(catch.more_tables, list | tuple):
        raise InputError("catch.more_tables must be a list. Head each one [[catch.more_tables]].")
    sources = [catch, *(build(CatchTable, more, "[[catch.more_tables]]") for more in catch.more_tables)]
    tables = [
        read_table(
            source.table_options(),
            "catch",
            expect=(*_COLUMNS, *name_list(source.sum_over, "catch.sum_over")),
            notes=notes,
        )
        for source in sources
    ]
    return [(source, within_years(table, span, notes)) for source, table in zip(sources, tables, strict=True)]


def catch_data(
    catch: Catch,
    tables: list[tuple[CatchTable, Table]],
    years: np.ndarray,
    mesh: Mesh,
    life: LifeHistory,
    notes: list[str],
) -> CatchData | None:
    """None if nothing was ever caught."""
    fished = _fished_states(catch, life, notes)
    tables = [part for source, table in tables for part in split_off_totals(source, table, life)]
    read = [read_catch_rows(source, table, mesh, life, fished, notes) for source, table in tables]
    rows = _without_double_counts([part for part, _ in read], [table.name for _, table in tables])
    rows = raise_to_totals(rows, life, fished, notes)
    if not (rows.amount > 0).any():
        notes.append("Every catch is zero or missing, so the model has no fishing.")
        return None
    unlisted_is_zero = choice(catch.unlisted, "catch.unlisted", ("missing", "zero")) == "zero"
    rows = _with_unlisted_classes(rows, life.size[fished]) if unlisted_is_zero else rows
    areas = knots_of_areas({name: inside for _, used in read for name, inside in used.items()}, mesh, notes)
    effort = None if catch.effort is None else effort_map(catch.effort, years, mesh, notes)
    seasons = find_seasons(rows, years, mesh, areas, effort, catch.closed, unlisted_is_zero, notes)
    vulnerable = fished & ~_never_caught(rows, life, notes)
    keep = (seasons.region >= 0) & np.isin(rows.size, [TOTAL_WEIGHT, *life.size[vulnerable]])
    unit = seasons.unit
    discarding = bool(rows.discarded[keep].any()) or catch.retention is not None
    if catch.selectivity is None and (rows.size[keep] == TOTAL_WEIGHT).all():
        notes.append("The catch has no sizes, so only the survey informs selectivity; see catch.selectivity.")
    return CatchData(
        region_vertices=seasons.vertices,
        region_label=seasons.labels,
        ground=seasons.ground,
        unit=unit,
        is_open=seasons.is_open,
        effort=_relative_effort(effort, unit, len(years), mesh),
        field=flag(catch.field, "catch.field"),
        vulnerable=vulnerable,
        log_sd=None if catch.log_sd is None else number(catch.log_sd, "catch.log_sd", positive=True),
        selectivity=None
        if catch.selectivity is None
        else logistic_curve(catch.selectivity, "catch.selectivity"),
        discarding=discarding,
        retention=None if catch.retention is None else logistic_curve(catch.retention, "catch.retention"),
        handling_mortality=_handling_mortality(catch, discarding),
        year=rows.year[keep] - years[0],
        region=seasons.region[keep],
        size=rows.size[keep],
        discarded=rows.discarded[keep],
        amount=rows.amount[keep],
        bycatch=flag(catch.bycatch, "catch.bycatch"),
        local_selectivity=_local_selectivity(catch),
        total_log_sd=_TOTAL_LOG_SD if catch.log_sd is None else None,
    )


def _local_selectivity(catch: Catch) -> bool | None:
    if catch.local_selectivity is not None:
        return flag(catch.local_selectivity, "catch.local_selectivity")
    return None if catch.log_sd is None and catch.selectivity is None else False


def _fished_states(catch: Catch, life: LifeHistory, notes: list[str]) -> np.ndarray:
    modelled = list(dict.fromkeys(life.sex.tolist()))
    sexes = modelled[:1]
    if catch.sexes is not None:
        if modelled == ["all"]:
            raise InputError(
                "catch.sexes needs sexes in the model. Name them in biology.sexes, or remove it."
            )
        sexes = [choice(sex, "catch.sexes", modelled) for sex in name_list(catch.sexes, "catch.sexes")]
    elif len(modelled) > 1 and "mature" not in life.maturity and life.pulse is None:  # no crab fishery
        caution(
            'Only males are fished in the model. If females are caught too, set catch.sexes = ["male", '
            '"female"]; if not, "male".',
            notes,
        )
    fished = np.isin(life.sex, sexes)
    if catch.minimum_size is not None:
        fished &= life.size_edges[life.size + 1] > number(catch.minimum_size, "catch.minimum_size")
    if not fished.any():
        raise InputError("catch.sexes and catch.minimum_size leave nothing to be fished. Change them.")
    return fished


def _without_double_counts(parts: list[CatchRows], names: list[str]) -> CatchRows:
    rows = CatchRows.join(parts)
    rows = rows.take(np.argsort(np.isnan(rows.amount), kind="stable"))
    group, first = rows.groups()
    twice = first[np.bincount(group, ~np.isnan(rows.amount)) > 1]
    if len(twice):
        raise InputError(
            f"The catch of {rows.year[twice[0]]} ({place_label(rows.place[twice[0]])}) is in more than one "
            f"of {listing(names)}. Keep it in one, for instance with the key 'where'."
        )
    return rows.take(first)


def _with_unlisted_classes(rows: CatchRows, sizes: np.ndarray) -> CatchRows:
    """Add a zero for each class that is absent from a catch at size."""
    at_size, classes = rows.take(rows.size != TOTAL_WEIGHT), np.unique(sizes)
    _, first = group_rows(at_size.year, at_size.place, at_size.discarded)
    zeros = at_size.take(np.repeat(first, len(classes)))
    both = CatchRows.join(
        [rows, replace(zeros, size=np.tile(classes, len(first)), amount=np.zeros(len(zeros.size)))]
    )
    return both.take(both.groups()[1])


def _never_caught(rows: CatchRows, life: LifeHistory, notes: list[str]) -> np.ndarray:
    """The states of the classes whose catch is reported, and always as zero."""
    landed = rows.size[~np.isnan(rows.amount) & ~rows.discarded]
    sizes = np.setdiff1d(landed, [TOTAL_WEIGHT, *np.unique(rows.size[rows.amount > 0])])
    if len(sizes):
        labels = listing(class_label(life.size_edges, size) for size in sizes)
        notes.append(f"The catch of class {labels} is always zero, so it is not fished in the model.")
    return np.isin(life.size, sizes)


def _relative_effort(effort: np.ndarray | None, unit: np.ndarray, years: int, mesh: Mesh) -> np.ndarray:
    relative = np.ones((years, len(unit)))
    if effort is not None:
        for index in range(unit.max() + 1):
            part = effort[:, unit == index]
            part = np.where(part.any(axis=1, keepdims=True), part, part.mean(axis=0))
            mean = np.average(part, axis=1, weights=mesh.area[unit == index])
            relative[:, unit == index] = part / mean[:, None]
    return relative


def _handling_mortality(catch: Catch, discarding: bool) -> float:
    if discarding and catch.handling_mortality is None:
        raise InputError(
            "With discards, catch.handling_mortality is needed: the share that die, from 0 to 1."
        )
    if catch.handling_mortality is None:
        return 1.0
    if not discarding:
        raise InputError(
            "catch.handling_mortality has no effect, because nothing is discarded. Add a column "
            "'discard_number' or 'discard_weight', or a catch.retention curve."
        )
    return number(catch.handling_mortality, "catch.handling_mortality", minimum=0, maximum=1)

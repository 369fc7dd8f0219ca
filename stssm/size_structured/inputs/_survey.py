"""The [survey] section: numbers at size by tow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.densities import FAMILIES
from stssm.io.tables import Table, TableSource, choice, listing, name_list, number, number_array, read_table
from stssm.size_structured.inputs._biology import share_at_size
from stssm.size_structured.inputs._categories import Category
from stssm.size_structured.inputs._counts import Counts, tally, warn_of_absent_zeros, with_zeros
from stssm.size_structured.inputs._gears import read_gears
from stssm.size_structured.inputs._sizes import SIZE_COLUMNS, AtSize, class_label, read_at_size
from stssm.size_structured.inputs._source import (
    SizedSource,
    describe_years,
    within_years,
)
from stssm.size_structured.inputs._stock import LifeHistory, SurveyData
from stssm.size_structured.inputs._tows import Tows, match_rows, read_tows
from stssm.space import POSITION_COLUMNS, Mesh

_COLUMNS = ("year", "tow_id", *POSITION_COLUMNS, "area_swept", *SIZE_COLUMNS, "sex", "maturity", "number")
_MAX_OBSERVATIONS = 10_000_000
_FAR_FROM_KNOT = 1.5  # in widths of a knot's area


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Survey(SizedSource):
    """Numbers at size by tow, from a path, a pandas DataFrame or an xarray Dataset.

    The table is long (a row per tow and size) or wide (a column per size bin). If it lists only what was
    caught, `tows` lists every tow. docs/model-file.md describes every key, and docs/data.md the tables.
    """

    family: str = "poisson-link-gamma"
    tows: TableSource = None
    by: str | list[str] | tuple[str, ...] | None = None
    unknown_maturity: str | None = None
    group_size: Any = None
    catchability: Any = None
    catchability_log_sd: Any = None
    catchability_by: str | None = None
    catchability_periods: Any = None
    catchability_change_log_sd: float = 0.5
    name: str | None = None
    time: float = 0.0


def read_survey(survey: Survey, span: tuple[int, int] | None, notes: list[str]) -> tuple[Table, Table | None]:
    """The table of numbers, and the table of tows if there is one, cut to the model's years."""
    options = survey.table_options()
    table = read_table(options, "survey", expect=_COLUMNS, strict=survey.tows is None)
    notes.extend(table.notes)
    table = within_years(table, span, notes)
    if survey.tows is None:
        return table, None
    own = survey.tows if isinstance(survey.tows, dict) else {"file": survey.tows}
    options = {**options, "sheet": None, **own}
    tows = read_table(options, "tows", expect=_COLUMNS, strict=False)
    _require_named_columns(survey, own, table, tows)
    notes.extend(tows.notes)
    tows = within_years(tows, span, notes)
    unmatched = match_rows(table, tows) < 0
    if unmatched.any():
        every_tow = read_table({**options, "where": None}, "tows", expect=_COLUMNS, strict=False)
        column = "tow_id" if table.has("tow_id") else "year"
        table.refuse(match_rows(table, every_tow) < 0, column, f"is of no tow in {tows.name}", "Add the tow.")
        if unmatched.all():
            raise InputError(f"No row of {table.name} is of a tow that was kept. Check 'where' and 'years'.")
    return table.take(~unmatched), tows


def _require_named_columns(survey: Survey, own: Mapping[str, Any], table: Table, tows: Table) -> None:
    for options in (survey.table_options(), own):
        named = [*(options.get("columns") or {}).values(), *(options.get("where") or {})]
        for column in [*named, *(name for name in options.get("units") or {} if name not in _COLUMNS)]:
            if not (table.knows(column) or tows.knows(column)):
                raise InputError(
                    f"Neither {table.name} nor {tows.name} has the column {column!r}. They have "
                    f"{table.describe_columns()}; and {tows.describe_columns()}."
                )


def survey_data(
    survey: Survey,
    tables: tuple[Table, Table | None],
    years: np.ndarray,
    mesh: Mesh,
    life: LifeHistory,
    notes: list[str],
) -> SurveyData:
    table, tow_table = tables
    family = choice(survey.family, "survey.family", list(FAMILIES))
    tows = read_tows(table if tow_table is None else tow_table, mesh)
    tow_of_row = tows.of_row if tow_table is None else tows.of_row[match_rows(table, tow_table)]
    if len(tows.year) * len(life.size) > _MAX_OBSERVATIONS:
        raise InputError(
            f"{len(tows.year):,} tows of {len(life.size)} states exceed the limit of {_MAX_OBSERVATIONS:,} "
            "observations. Use fewer years or wider classes."
        )
    at_size = read_at_size(table, "number", life.size_edges, survey, "survey", notes)
    categories = _observe(survey, family, table, at_size, tows, tow_of_row, life, notes)
    if not any((category.number > 0).any() for category in categories):
        raise InputError(f"{table.name} has no animal of the model's sizes and sexes. Check the selection.")
    numbers = np.column_stack([category.number for category in categories])
    _require_family_fits(family, numbers, table, at_size, tow_of_row)
    _note_gaps(categories, tows, years, mesh, life, notes)
    tow, category = np.nonzero(~np.isnan(numbers))
    category_size = np.array([each.size for each in categories])
    vertices, weights = mesh.locate(tows.position)
    catchability, log_sd = _catchability(survey, life.size_edges)
    group_size = _group_size(survey, family, len(life.midpoints))
    gear, gear_label = read_gears(
        table if tow_table is None else tow_table, tows, survey.catchability_by, survey.catchability_periods
    )
    return SurveyData(
        name="survey" if survey.name is None else name_list([survey.name], "survey.name")[0],
        time=number(survey.time, "survey.time", minimum=0, maximum=1),
        catchability_given=survey.catchability is not None,
        tow_gear=gear,
        gear_label=gear_label,
        gear_log_sd=number(
            survey.catchability_change_log_sd, "survey.catchability_change_log_sd", positive=True
        ),
        family=family,
        group_size=None if group_size is None else group_size[category_size],
        catchability=catchability,
        catchability_log_sd=log_sd,
        category_states=np.array([each.states for each in categories]),
        category_size=category_size,
        category_label=tuple(each.label for each in categories),
        tow_year=tows.year - years[0],
        tow_position=tows.position,
        tow_swept=tows.swept,
        tow_vertices=vertices,
        tow_weights=weights,
        tow=tow,
        category=category,
        number=numbers[tow, category],
    )


def _observe(
    survey: Survey,
    family: str,
    table: Table,
    at_size: AtSize,
    tows: Tows,
    tow_of_row: np.ndarray,
    life: LifeHistory,
    notes: list[str],
) -> list[Category]:
    """The numbers by category, once it is settled whether an absent row is a zero or was not observed."""
    unknown = survey.unknown_maturity or ("sum" if FAMILIES[family].counts else "share")
    unknown = choice(unknown, "survey.unknown_maturity", ("share", "sum"))
    counts = tally(
        table, at_size, tow_of_row, len(tows.year), life, notes, by=survey.by, sum_over=survey.sum_over
    )
    is_long = bool(at_size.keys)
    filled = with_zeros(counts, every_class=is_long)
    if survey.tows is not None:
        return filled.categories(tows.year, unknown, life, notes)

    def unobserved(version: Counts) -> int:
        found = version.categories(tows.year, unknown, life, [])
        seen = sum(~np.isnan(each.number)[:, None] & each.states for each in found)
        return len(tows.year) * len(life.size) - int(np.count_nonzero(seen))

    absent = unobserved(counts) - unobserved(filled)
    if absent > 0 and is_long and not (at_size.amount == 0).any():
        warn_of_absent_zeros(table, absent, FAMILIES[family].zeros, notes)
        counts = filled if FAMILIES[family].zeros else counts
    elif absent > 0:
        notes.append(f"{table.name}: {absent:,} combinations of tow and class have no row: not observed.")
    return counts.categories(tows.year, unknown, life, notes)


def _require_family_fits(
    family: str, numbers: np.ndarray, table: Table, at_size: AtSize, tow_of_row: np.ndarray
) -> None:
    options = [name for name, other in FAMILIES.items() if other.zeros]
    if not FAMILIES[family].zeros:
        faulty, entries = numbers == 0, at_size.amount == 0
        problem = f"zeros, which the {family} family cannot fit"
    elif FAMILIES[family].counts:
        faulty, entries = np.abs(numbers - np.round(numbers)) > 1e-9, at_size.amount % 1 > 0
        problem = f"fractions, but the {family} family is for counts"
        options = [name for name in options if not FAMILIES[name].counts]
    else:
        return
    if faulty.any():
        rows = np.isin(np.arange(len(table)), at_size.row[entries]) & faulty.any(axis=1)[tow_of_row]
        place = table.locate(rows, "number" if at_size.keys else None) if rows.any() else table.name
        raise InputError(
            f"{place}: the survey has {problem}. Set survey.family to "
            f"{listing(map(repr, options), last='or')}."
        )


def _note_gaps(
    categories: list[Category], tows: Tows, years: np.ndarray, mesh: Mesh, life: LifeHistory, notes: list[str]
) -> None:
    if len(unsurveyed := np.setdiff1d(years, tows.year)):
        notes.append(
            f"There is no survey in {describe_years(unsurveyed)}; the dynamics carry the stock across."
        )
    if never := [category.label for category in categories if not (category.number > 0).any()]:
        notes.append(f"The survey never caught class {listing(never)}.")
    unseen = np.setdiff1d(life.size, [category.size for category in categories])
    if len(unseen):
        labels = listing(class_label(life.size_edges, size) for size in unseen)
        notes.append(f"The survey has no data on class {labels}, which rests on the dynamics alone.")
    caught = np.nansum([category.number for category in categories], axis=0) > 0
    if len(empty := np.setdiff1d(tows.year, tows.year[caught])):
        notes.append(f"No tow caught anything in {describe_years(empty)}. Check that no counts are missing.")
    knot = mesh.nearest_knot(tows.position)
    reach = _FAR_FROM_KNOT * np.sqrt(np.maximum(mesh.area[knot], mesh.area[mesh.knots].mean()))
    if far := int((np.linalg.norm(tows.position - mesh.vertices[knot], axis=1) > reach).sum()):
        notes.append(f"{far:,} tows lie well outside the area of the knots, and are fitted to the nearest.")
    stations = len(np.unique(np.round(tows.position, 1), axis=0))
    if stations < len(mesh.knots):
        notes.append(
            f"The mesh has {len(mesh.knots)} knots for {stations} distinct stations; fewer would do."
        )


def _catchability(survey: Survey, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    given = 1.0 if survey.catchability is None else survey.catchability
    at_size = share_at_size(given, "survey.catchability", edges, maximum=np.inf)
    at_size = number_array(at_size, "survey.catchability", positive=True)
    if survey.catchability_log_sd is None:
        return at_size, None
    log_sd = number_array(
        survey.catchability_log_sd, "survey.catchability_log_sd", length=len(at_size), minimum=0
    )
    return at_size, log_sd if log_sd.any() else None


def _group_size(survey: Survey, family: str, classes: int) -> np.ndarray | None:
    if survey.group_size is None:
        return None
    if not FAMILIES[family].groups:
        raise InputError(f"The {family} family has no group size. Remove survey.group_size.")
    return number_array(survey.group_size, "survey.group_size", length=classes, positive=True)

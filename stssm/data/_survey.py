"""The [survey] section: numbers at size by tow."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stssm._errors import InputError, StssmWarning
from stssm.data._biology import share_at_size
from stssm.data._categories import Category, categories_of_sex, share_unknown
from stssm.data._sizes import SIZE_COLUMNS, AtSize, class_label, read_at_size
from stssm.data._source import (
    SEXES,
    UNKNOWN,
    SizedSource,
    describe_years,
    read_sex,
    refuse_repeated_rows,
    within_years,
)
from stssm.data._stock import LifeHistory, SurveyData
from stssm.data._tows import Tows, match_rows, read_tows
from stssm.space import POSITION_COLUMNS, Mesh
from stssm.tables import Table, TableSource, choice, listing, name_list, number_array, read_table

_WITH_GROUPS = ("poisson-link-lognormal", "poisson-link-gamma")
_COUNTS = ("poisson", "lognormal-poisson", "negative-binomial")
FAMILIES = ("lognormal", *_WITH_GROUPS, *_COUNTS, "tweedie")
_COLUMNS = ("year", "tow_id", *POSITION_COLUMNS, "area_swept", *SIZE_COLUMNS, "sex", "maturity", "number")
_MATURITY_CODES = {
    **dict.fromkeys(["immature", "i", "imm", "0", "false"], 0),
    **dict.fromkeys(["mature", "m", "mat", "1", "true"], 1),
    **dict.fromkeys(["unknown", "u", "all", "both"], UNKNOWN),
}
_MAX_OBSERVATIONS = 10_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Survey(SizedSource):
    """Numbers at size by tow, from a path, a pandas DataFrame or an xarray Dataset.

    The table is long (a row per tow and size) or wide (a column per size bin). If it lists only what was
    caught, `tows` lists every tow. docs/model-file.md describes every key, and docs/data.md the tables.
    """

    family: str = "poisson-link-lognormal"
    tows: TableSource = None
    by: str | list[str] | tuple[str, ...] | None = None
    unknown_maturity: str | None = None
    group_size: Any = None
    catchability: Any = 1.0
    catchability_log_sd: Any = None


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
    family = choice(survey.family, "survey.family", FAMILIES)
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
    return SurveyData(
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


def _kept_apart(survey: Survey, table: Table, life: LifeHistory) -> set[str]:
    modelled = {"sex": len(set(life.sex)) > 1, "maturity": "all" not in life.maturity}
    if survey.by is None:
        return {column for column, has_states in modelled.items() if has_states and table.has(column)}
    apart = {choice(column, "survey.by", list(modelled)) for column in name_list(survey.by, "survey.by")}
    for column in apart:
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
        if len(np.unique(sex)) > 1:
            notes.append(f"{table.name}: the sexes were added together.")
        return groups, np.zeros(len(table), int)
    remedy = "Share these animals between the sexes, or leave them out with the key 'where'."
    table.refuse(sex == UNKNOWN, "sex", "is neither male nor female", remedy)
    group = np.array([groups.index(name) if name in groups else -1 for name in SEXES])[sex]
    if (group < 0).any():
        notes.append(
            f"{table.name}: only {groups[0]}s are modelled; {(group < 0).sum():,} rows were left out."
        )
    return groups, group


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
    apart = _kept_apart(survey, table, life)
    sexes, sex = _sex_groups(table, life, apart, notes)
    keys = {"tow_id" if table.has("tow_id") else "tow": tow_of_row, **at_size.keys}
    keys |= {"sex": read_sex(table)} if table.has("sex") else {}
    maturity = np.full(len(table), UNKNOWN)
    if "maturity" in apart:
        remedy = "Use immature or mature, I or M, or U if unknown."
        keys["maturity"] = maturity = table.choices("maturity", _MATURITY_CODES, remedy=remedy)
    elif table.has("maturity"):
        keys["maturity"] = np.char.lower(table.labels("maturity", blanks=True))
    refuse_repeated_rows(table, keys, survey.sum_over, "survey")

    # Adding in order of value makes the sums the same to the last bit, however the rows were ordered.
    entry = np.argsort(at_size.amount)
    entry = entry[sex[at_size.row[entry]] >= 0]
    row = at_size.row[entry]
    cell = (sex[row], tow_of_row[row], maturity[row], at_size.size[entry])
    counts = np.zeros((len(sexes), len(tows.year), UNKNOWN + 1, len(life.midpoints)))
    listed = np.zeros(counts.shape, bool)
    np.add.at(counts, cell, at_size.amount[entry])
    listed[cell] = True
    if np.isnan(counts).any():
        notes.append(f"{table.name}: blank numbers were taken as not observed.")

    def categorise(listed: np.ndarray, notes: list[str]) -> list[Category]:
        found = []
        for index, name in enumerate(sexes):
            shared, summed = _settle_unknown(survey, family, counts[index], tows.year, apart, name, notes)
            found += categories_of_sex(shared, listed[index], summed, name, life, notes)
        return found

    # A wide table, or a table with zeros in it, lists all that was observed.
    everything = np.ones_like(listed)
    if survey.tows is not None:
        if not at_size.keys:
            everything &= listed.any(axis=(0, 1, 2), keepdims=True)
        return categorise(everything, notes)
    absent = _observed(categorise(everything, [])) - _observed(categorise(listed, []))
    if absent and at_size.keys and not (at_size.amount == 0).any():
        fill = family != "lognormal"
        _warn_of_absent_zeros(table, absent, fill, notes)
        return categorise(everything if fill else listed, notes)
    if absent:
        notes.append(f"{table.name}: {absent:,} combinations of tow and class have no row: not observed.")
    return categorise(listed, notes)


def _observed(categories: list[Category]) -> int:
    return sum(int((~np.isnan(category.number)).sum()) for category in categories)


def _warn_of_absent_zeros(table: Table, absent: int, filled: bool, notes: list[str]) -> None:
    action = "were taken as zeros" if filled else "were taken as not observed"
    message = (
        f"Zeros seem to be absent from {table.name}: it has none, and {absent:,} combinations of tow and "
        f"class have no row. These {action}. Tows that caught nothing at all are still missing, which "
        "inflates abundance: list every tow in a table, and give it as survey.tows."
    )
    notes.append(message)
    warnings.warn(message, StssmWarning, stacklevel=2)


def _settle_unknown(
    survey: Survey,
    family: str,
    counts: np.ndarray,
    year: np.ndarray,
    apart: set[str],
    sex: str,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The counts of one sex, and the tows in which its maturities are observed only as a sum."""
    rule = survey.unknown_maturity or ("sum" if family in _COUNTS else "share")
    rule = choice(rule, "survey.unknown_maturity", ("share", "sum"))
    if "maturity" not in apart:
        return counts, np.ones(len(year), bool)
    unknown, known = np.nansum(counts[:, UNKNOWN], axis=1), np.nansum(counts[:, :UNKNOWN], axis=(1, 2))
    summed = np.isin(year, np.setdiff1d(year[unknown > 0], year[known > 0]))
    who = "animals" if sex == "all" else f"{sex}s"
    if rule == "sum":
        summed |= unknown > 0
    elif unknown[~summed].any():
        share = 100 * unknown[~summed].sum() / (unknown + known).sum()
        notes.append(
            f"Unknown maturity, {share:.2g}% of {who}, was shared out as among the rest of their tow and class."
        )
        counts = share_unknown(counts, year - year.min(), summed)
    if summed.any():
        notes.append(
            f"In {summed.sum():,} tows the maturity of {who} is not fully known, and their sum is fitted."
        )
    return counts, summed


def _require_family_fits(
    family: str, numbers: np.ndarray, table: Table, at_size: AtSize, tow_of_row: np.ndarray
) -> None:
    if family == "lognormal":
        faulty, entries = numbers == 0, at_size.amount == 0
        problem, options = "zeros, which the lognormal family cannot fit", FAMILIES[1:]
    elif family in _COUNTS:
        faulty, entries = np.abs(numbers - np.round(numbers)) > 1e-9, at_size.amount % 1 > 0
        problem, options = f"fractions, but the {family} family is for counts", (*_WITH_GROUPS, "tweedie")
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
    stations = len(np.unique(np.round(tows.position, 1), axis=0))
    if stations < len(mesh.knots):
        notes.append(
            f"The mesh has {len(mesh.knots)} knots for {stations} distinct stations; fewer would do."
        )


def _catchability(survey: Survey, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    at_size = share_at_size(survey.catchability, "survey.catchability", edges, maximum=np.inf)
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
    if family not in _WITH_GROUPS:
        raise InputError(f"The {family} family has no group size. Remove survey.group_size.")
    return number_array(survey.group_size, "survey.group_size", length=classes, positive=True)

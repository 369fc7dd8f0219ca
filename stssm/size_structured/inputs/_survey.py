"""The [survey] section: numbers at size by tow."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.densities import FAMILIES
from stssm.io.tables import Table, choice, listing, name_list, number, number_array
from stssm.size_structured.inputs._biology import share_at_size
from stssm.size_structured.inputs._categories import Category
from stssm.size_structured.inputs._counts import Counts, tally
from stssm.size_structured.inputs._gears import known_catchability, read_gears, varies_by_tow
from stssm.size_structured.inputs._hauls import Hauls, SurveyTables
from stssm.size_structured.inputs._magnitudes import check_swept_areas
from stssm.size_structured.inputs._sizes import AtSize, class_label, read_at_size
from stssm.size_structured.inputs._source import describe_years
from stssm.size_structured.inputs._stock import LifeHistory, SurveyData
from stssm.size_structured.inputs._subsamples import warn_of_rates
from stssm.size_structured.inputs._tows import Tows, read_tows
from stssm.size_structured.inputs._zeros import settle_gaps
from stssm.space import Mesh

_MAX_OBSERVATIONS = 10_000_000
_FAR_FROM_KNOT = 1.5  # in widths of a knot's area


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Survey(SurveyTables):
    """Numbers at size by tow, from a path, a pandas DataFrame or an xarray Dataset.

    The table is long (a row per tow and size) or wide (a column per size bin). If it lists only what was
    caught, `tows` lists every tow. docs/model-file.md describes every key, and docs/data.md the tables.
    """

    family: str = "poisson-link-gamma"
    unlisted: str | None = None
    by: str | list[str] | tuple[str, ...] | None = None
    unknown_maturity: str | None = None
    group_size: Any = None
    catchability: Any = None
    catchability_log_sd: Any = None
    catchability_periods: Any = None
    catchability_change_log_sd: float = 0.5
    name: str | None = None
    time: float = 0.0


def survey_data(
    survey: Survey,
    hauls: Hauls,
    years: np.ndarray,
    mesh: Mesh,
    life: LifeHistory,
    notes: list[str],
) -> SurveyData:
    table = hauls.counts
    family = choice(survey.family, "survey.family", list(FAMILIES))
    tows = read_tows(hauls.tows, mesh)
    tow_of_row = tows.of_row[hauls.tow_row]
    warn_of_rates(table, tows.swept)
    if len(tows.year) * len(life.size) > _MAX_OBSERVATIONS:
        raise InputError(
            f"{len(tows.year):,} tows of {len(life.size)} states exceed the limit of {_MAX_OBSERVATIONS:,} "
            "observations. Use fewer years or wider classes."
        )
    at_size = read_at_size(table, "number", life.size_edges, survey, "survey", notes)
    at_size = replace(at_size, amount=at_size.amount * hauls.raising[at_size.row])
    categories = _observe(survey, family, hauls, at_size, tows, life, notes)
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
    swept, estimated_by = tows.swept, survey.catchability_by
    if varies_by_tow(survey.catchability):
        swept = swept * known_catchability(hauls.tows, tows, survey.catchability, survey.catchability_by)
        notes.append(f"{table.name}: each tow's area swept was multiplied by its catchability.")
        estimated_by = None
    gear, gear_label = read_gears(hauls.tows, tows, estimated_by, survey.catchability_periods)
    check_swept_areas(tows.swept, tows.year, gear, notes)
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
        tow_swept=swept,
        tow_vertices=vertices,
        tow_weights=weights,
        tow=tow,
        category=category,
        number=numbers[tow, category],
    )


def _observe(
    survey: Survey,
    family: str,
    hauls: Hauls,
    at_size: AtSize,
    tows: Tows,
    life: LifeHistory,
    notes: list[str],
) -> list[Category]:
    unknown = survey.unknown_maturity or ("sum" if FAMILIES[family].counts else "share")
    unknown = choice(unknown, "survey.unknown_maturity", ("share", "sum"))
    counts = tally(
        hauls,
        at_size,
        tows,
        life,
        notes,
        by=survey.by,
        sum_over=survey.sum_over,
        whole=FAMILIES[family].counts,
    )

    def observed(version: Counts) -> np.ndarray:
        found = version.categories(tows.year, unknown, life, [])
        nothing = np.zeros((len(tows.year), len(life.size)), bool)
        return sum((~np.isnan(each.number)[:, None] & each.states for each in found), nothing)

    counts = settle_gaps(counts, hauls, at_size, tows, observed, survey.unlisted, FAMILIES[family].zeros)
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
    is_by_size = survey.catchability is not None and not varies_by_tow(survey.catchability)
    given = survey.catchability if is_by_size else 1.0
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

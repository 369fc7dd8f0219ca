"""A stock with part of its data withheld, for retrospective runs and cross-validation."""

from dataclasses import replace

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import whole_number
from stssm.size_structured.inputs._gears import order_gears
from stssm.size_structured.inputs._stock import CatchData, Stock, SurveyData


def without_tows(stock: Stock, withheld: np.ndarray) -> Stock:
    """Drop the numbers of the tows in a (tow,) mask. The tows stay, so that they can be predicted."""
    survey, mask = stock.survey, np.asarray(withheld)
    if mask.dtype != bool or mask.shape != survey.tow_year.shape:
        raise InputError(f"Give true or false for each of the {len(survey.tow_year)} tows.")
    keep = ~mask[survey.tow]
    if not keep.any():
        raise InputError("Every tow would be withheld. Keep some to fit to.")
    rows = {name: getattr(survey, name)[keep] for name in ("tow", "category", "number")}
    return replace(stock, survey=replace(survey, **rows))


def without_last_years(stock: Stock, count: int) -> Stock:
    """The stock as it was known `count` years earlier. Covariates keep their scale."""
    most = len(stock.years) - max(2, stock.survey.tow_year.min() + 1)
    end = len(stock.years) - whole_number(count, "The number of years to remove", minimum=0, maximum=most)
    process = stock.process
    surveys = [_survey_before(survey, end) for survey in stock.surveys if survey.tow_year.min() < end]
    catches = [earlier for catch in stock.catches if (earlier := _catch_before(catch, end)) is not None]
    shorter = replace(
        stock.observed_by(surveys, catches),
        years=stock.years[:end],
        life=replace(stock.life, natural_mortality=stock.life.natural_mortality[:end]),
        process=replace(
            process,
            recruitment_covariates={
                name: maps[:end] for name, maps in process.recruitment_covariates.items()
            },
            density_covariates={name: maps[:end] for name, maps in process.density_covariates.items()},
        ),
    )
    # Labels by category or error group lose their meaning if the survey's categories have changed.
    return (
        shorter if surveys[0].category_label == stock.survey.category_label else replace(shorter, shared={})
    )


def _survey_before(survey: SurveyData, end: int) -> SurveyData:
    tows = survey.tow_year < end  # the first ones, since tows are sorted by year
    rows = tows[survey.tow]
    seen, category = np.unique(survey.category[rows], return_inverse=True)
    by_tow = ("tow_year", "tow_position", "tow_swept", "tow_vertices", "tow_weights")
    if survey.tow_gear is not None:
        survey = _with_gears_of(survey, tows)
    return replace(
        survey,
        **{name: getattr(survey, name)[tows] for name in by_tow},
        group_size=None if survey.group_size is None else survey.group_size[seen],
        category_states=survey.category_states[seen],
        category_size=survey.category_size[seen],
        category_label=tuple(survey.category_label[index] for index in seen),
        tow=survey.tow[rows],
        category=category,
        number=survey.number[rows],
    )


def _with_gears_of(survey: SurveyData, tows: np.ndarray) -> SurveyData:
    assert survey.tow_gear is not None
    gear, order = order_gears(survey.tow_gear[tows], survey.tow_year[tows])
    if len(order) == 1:
        return replace(survey, tow_gear=None, gear_label=())
    return replace(survey, tow_gear=gear, gear_label=tuple(survey.gear_label[each] for each in order))


def _catch_before(catch: CatchData, end: int) -> CatchData | None:
    """Units that were first fished later become unfished: nothing would inform their level of f."""
    rows = catch.year < end
    fished = catch.region_vertices[catch.region[rows & (catch.amount > 0)]].any(axis=0)
    if not fished.any():
        return None
    units = np.unique(catch.unit[fished])
    regions = (catch.region_vertices & fished).any(axis=1)
    rows &= regions[catch.region]
    return replace(
        catch,
        **{name: getattr(catch, name)[rows] for name in ("year", "size", "discarded", "amount")},
        region=(np.cumsum(regions) - 1)[catch.region[rows]],
        region_vertices=(catch.region_vertices & fished)[regions],
        region_label=tuple(np.array(catch.region_label)[regions].tolist()),
        ground=None if catch.ground is None else catch.ground[regions],
        unit=np.where(fished, np.searchsorted(units, catch.unit), -1),
        is_open=catch.is_open[:end, units],
        effort=catch.effort[:end],
    )

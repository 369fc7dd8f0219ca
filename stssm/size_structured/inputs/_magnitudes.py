"""Magnitudes held against each other, to catch a wrong unit before it becomes a converged, wrong fit."""

import numpy as np

from stssm.io.tables import caution
from stssm.size_structured.inputs._sizes import class_label
from stssm.size_structured.inputs._source import describe_years
from stssm.size_structured.inputs._stock import CatchData, LifeHistory, SurveyData
from stssm.size_structured.inputs._swept import exploitation, swept_area_numbers
from stssm.space import Mesh, nearest_point

_LARGEST_TRAWL_KM2 = 1.0
_BETWEEN_YEARS = 3.0  # a square nautical mile is 3.43 km2; halving the time of tows is common
_WITHIN_YEAR = 8.0
_SOME_UNSURVEYED, _MUCH_UNSURVEYED = 0.1, 0.2
_LOWEST_RATE = 1e-3  # tonnes or thousands read as kg or ones bring any real rate below this
_HIGHEST_USUAL_RATE, _HIGHEST_RATE = 2.0, 10.0  # surveys miss animals, so real rates may pass 1
_HEAVIEST_KG = 700.0
_HEAVIEST_CRAB_KG = 15.0  # a crab measured in cm is stouter than any fish
# Kg over size cubed: about 1e-8 for a fish in mm, 5e-7 for a crab in mm and 1e-5 for a fish in cm.
_LEANEST, _STOUTEST = 6e-10, 1e-4


def check_weights(life: LifeHistory, notes: list[str]) -> None:
    """Warn of weights that no animal of that size has, whether sizes are in mm or in cm."""
    if life.weight is None:
        return
    state = life.weight.argmax()
    kg, size = life.weight[state], life.midpoints[life.size[state]]
    label = class_label(life.size_edges, life.size[state])
    is_length = "-" in label and size > 10  # and no age, nor metres
    if kg > _HEAVIEST_KG or (
        is_length and (kg > max(_STOUTEST * size**3, _HEAVIEST_CRAB_KG) or kg < _LEANEST * size**3)
    ):
        caution(
            f"An animal of class {label} weighs {kg:.3g} kg. Check biology.weight: it must give kg, and not "
            "grams or tonnes, from sizes in the unit of size_edges.",
            notes,
        )


def check_surveys(surveys: list[SurveyData], years: np.ndarray, mesh: Mesh, notes: list[str]) -> None:
    """Warn of swept areas in a wrong or changing unit, and of parts of the domain that have no tows."""
    for survey in surveys:
        _check_swept_areas(survey.tow_swept, years[survey.tow_year], notes)
    _check_coverage(np.concatenate([survey.tow_position for survey in surveys]), mesh, notes)


def _check_swept_areas(swept: np.ndarray, year: np.ndarray, notes: list[str]) -> None:
    remedy = 'Check the unit of area_swept, and declare it as in units = { area_swept = "ha" }.'
    surveyed, index = np.unique(year, return_inverse=True)
    by_year = np.array([np.median(swept[index == at]) for at in range(len(surveyed))])
    usual = np.sort(by_year)[(len(by_year) - 1) // 2]
    if usual > _LARGEST_TRAWL_KM2:
        caution(f"A tow sweeps {usual:.3g} km2 as a rule, which is more than a trawl does. {remedy}", notes)
    if (odd := _factor(by_year, usual) > _BETWEEN_YEARS).any():
        caution(
            f"In {describe_years(surveyed[odd])} a tow sweeps {np.median(by_year[odd]):.3g} km2 as a rule, "
            f"and in the other years {usual:.3g}. Unless the gear changed, give area_swept in one unit.",
            notes,
        )
    if (odd := _factor(swept, by_year[index]) > _WITHIN_YEAR).any():
        worst = _factor(swept, by_year[index]).argmax()
        caution(
            f"The area_swept of {odd.sum():,} tows in {describe_years(np.unique(year[odd]))} is far from "
            f"the rest of their year: {swept[worst]:.3g} km2, say, against {by_year[index[worst]]:.3g}. "
            "Look for another unit, a slipped decimal mark or a code for a missing value.",
            notes,
        )


def _factor(values: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return np.maximum(values / usual, usual / values)


def _check_coverage(positions: np.ndarray, mesh: Mesh, notes: list[str]) -> None:
    """Far is beyond where stations spread at random would leave any gap, and a fair way across the domain."""
    stations = np.unique(np.round(positions, 1), axis=0)
    area = mesh.area[mesh.knots] if mesh.cells is None else mesh.cells.area
    reach = np.sqrt(area.sum()) * max(1.5 / np.sqrt(len(stations)), 0.1)
    reach = max(reach, 2 * np.ptp(mesh.domain, axis=0).max() / len(stations))  # for a narrow strip
    gap = np.linalg.norm(mesh.domain - stations[nearest_point(mesh.domain, stations)], axis=1)
    share = area[gap > reach].sum() / area.sum()
    note = (
        f"{share:.0%} of the domain's area is over {reach:.3g} km from any tow of any year, so its "
        "abundance is extrapolated. Cut the grid to the surveyed area, or report totals by named area."
    )
    if share > _MUCH_UNSURVEYED:
        caution(note, notes)
    elif share > _SOME_UNSURVEYED:
        notes.append(note)


def check_catch(
    catch: CatchData, survey: SurveyData, years: np.ndarray, mesh: Mesh, life: LifeHistory, notes: list[str]
) -> None:
    """Warn of landings that are out of all proportion to the survey's swept-area total."""
    rate = exploitation(catch, swept_area_numbers(survey, years, mesh, life), life)
    fished = rate > 0
    if not fished.any():
        return
    usual = np.median(rate[fished])
    units = 'the unit of the catch, as in units = { weight = "t" } or { number = "thousands" }'
    others = "the units of area_swept, of the cells' areas and of biology.weight, and survey.catchability"
    if rate[fished].max() < _LOWEST_RATE and not catch.bycatch:
        problem = (
            f"only {100 * usual:.2g}% of the survey's swept-area total, so fishing mortality is near zero"
        )
    elif usual > _HIGHEST_USUAL_RATE:
        problem = f"{usual:,.1f} times the survey's swept-area total, more than there is to catch"
    elif (rate > _HIGHEST_RATE).any():
        when = describe_years(years[rate > _HIGHEST_RATE])
        problem = f"up to {rate[fished].max():,.0f} times the survey's swept-area total in {when}"
    else:
        return
    caution(f"The catch is {problem}. Check {units}; then {others}.", notes)

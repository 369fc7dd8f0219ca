"""Magnitudes held against each other, to catch a wrong unit before it becomes a converged, wrong fit."""

import numpy as np

from stssm.io.tables import a_unit_apart, caution
from stssm.size_structured.inputs._sizes import class_label
from stssm.size_structured.inputs._source import describe_years
from stssm.size_structured.inputs._stock import CatchData, LifeHistory, SurveyData
from stssm.size_structured.inputs._swept import exploitation, swept_area_numbers
from stssm.space import Mesh, nearest_point

_SMALLEST_SAMPLE_KM2, _LARGEST_TRAWL_KM2 = 9e-8, 1.0
_CLEAR_GAP = 1.3
# Units differ by a factor of 1,000, less the ordinary spread of a series. Catches spread the most.
_SURVEY_GAP, _CATCH_GAP = 50.0, 200.0
_BETWEEN_GROUPS = 3.0  # a square nautical mile is 3.43 km2; halving the time of tows is common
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


def check_surveys(
    surveys: list[SurveyData], years: np.ndarray, mesh: Mesh, life: LifeHistory, notes: list[str]
) -> None:
    """Warn of years whose numbers are in another unit, and of parts of the domain that have no tows."""
    for survey in surveys:
        total = np.nansum(swept_area_numbers(survey, years, mesh, life), axis=1)
        if (odd := a_unit_apart(total, _SURVEY_GAP)).any():
            caution(
                f"The swept-area total of the {survey.name} is {np.median(total[odd]):.3g} in "
                f"{describe_years(years[odd])}, and {np.median(total[~odd & (total > 0)]):.3g} in the other "
                "years. Check that all numbers are the animals caught in a tow, in one unit.",
                notes,
            )
    _check_coverage(np.concatenate([survey.tow_position for survey in surveys]), mesh, notes)


def check_swept_areas(swept: np.ndarray, year: np.ndarray, gear: np.ndarray | None, notes: list[str]) -> None:
    """Warn of a wrong or changing unit. Tows of different gears are not compared."""
    for index in [0] if gear is None else np.unique(gear):
        chosen = slice(None) if gear is None else gear == index
        _check_one_gear(swept[chosen], year[chosen], notes)


def _check_one_gear(swept: np.ndarray, year: np.ndarray, notes: list[str]) -> None:
    remedy = 'Check the unit of area_swept, and declare it as in units = { area_swept = "ha" }.'
    surveyed, index = np.unique(year, return_inverse=True)
    by_year = np.array([np.median(swept[index == at]) for at in range(len(surveyed))])
    usual = np.sort(by_year)[(len(by_year) - 1) // 2]
    if not _SMALLEST_SAMPLE_KM2 < usual <= _LARGEST_TRAWL_KM2:
        extreme = "more than a trawl does" if usual > _LARGEST_TRAWL_KM2 else "less than a grab does"
        caution(f"A tow sweeps {usual:.3g} km2 as a rule, which is {extreme}. {remedy}", notes)
    if (odd := _factor(by_year, usual) > _BETWEEN_GROUPS).any():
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
    elif split := {at: pair for at in surveyed.tolist() if (pair := _two_groups(swept[year == at]))}:
        low, high = next(iter(split.values()))
        caution(
            f"In {describe_years(np.array(list(split)))} some tows sweep about {low:.3g} km2 and the others "
            f"{high:.3g}. Unless their gears differ, give area_swept in one unit.",
            notes,
        )


def _two_groups(swept: np.ndarray) -> tuple[float, float] | None:
    """The medians of two distinct groups of tows, as when one of two vessels reports square miles."""
    ranked, fewest = np.sort(swept), max(3, len(swept) // 10)
    steps = (ranked[1:] / ranked[:-1])[fewest - 1 : len(ranked) - fewest]
    if steps.max(initial=0) < _CLEAR_GAP:
        return None
    low, high = map(np.median, np.split(ranked, [steps.argmax() + fewest]))
    return (low, high) if high > _BETWEEN_GROUPS * low else None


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
    elif (odd := a_unit_apart(rate, _CATCH_GAP, token=2)).any() and not catch.bycatch:
        problem = (
            f"{100 * np.median(rate[odd]):.2g}% of the survey's swept-area total in "
            f"{describe_years(years[odd])}, and {100 * np.median(rate[fished & ~odd]):.2g}% otherwise"
        )
    else:
        return
    caution(f"The catch is {problem}. Check {units}; then {others}.", notes)

"""Users' tables of tag releases and recaptures, checked against each other."""

from functools import partial

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, choice, flag, number, whole_number
from stssm.multi_area.inputs._options import MIXING
from stssm.multi_area.inputs._problem import TagData
from stssm.multi_area.inputs._read import Frame, by_name
from stssm.multi_area.inputs._sections import Tags

_COHORT = ("release_year", "release_area", "release_age")


def read_tags(section: Tags, frame: Frame, fished: np.ndarray) -> TagData:
    """`fished` is (year, area): where there was a catch."""
    releases = frame.read_amounts(section.releases, "tag releases", _COHORT, "released")
    returns = frame.read_amounts(
        section.recaptures, "tag recaptures", (*_COHORT, "recapture_year", "recapture_area"), "recaptured"
    )
    aged = releases.has("release_age")
    if aged != returns.has("release_age"):
        has, lacks = (releases, returns) if aged else (returns, releases)
        raise InputError(
            f"{has.name} has a column 'release_age' and {lacks.name} has none. Give it in both, or in "
            "neither if the ages of the tagged fish are unknown."
        )
    _refuse_repeats(releases, _COHORT)
    _refuse_repeats(returns, (*_COHORT, "recapture_year", "recapture_area"))
    released = np.zeros((len(frame.areas), len(frame.ages) if aged else 1, len(frame.years)))
    np.add.at(released, _cohorts(releases, frame, aged), releases.numbers("released", minimum=0))
    years = np.flatnonzero(released.any(axis=(0, 1)))
    if not len(years):
        raise InputError(f"{releases.name} releases no tags. Give the numbers released, or leave out [tags].")
    recaptured = _recaptures(returns, frame, released, fished, section.life)
    released = released[..., years]
    sample_size: np.ndarray = released / number(section.overdispersion, "[tags] overdispersion", minimum=1)
    if section.sample_size is not None:
        if section.overdispersion != 1:
            raise InputError("[tags] has both sample_size and overdispersion. Give one of them.")
        sample_size = (released > 0) * number(section.sample_size, "[tags] sample_size", positive=True)
    rate = partial(number, positive=True, maximum=1)
    return TagData(
        years=years,
        released=released,
        recaptured=recaptured[..., years],
        sample_size=sample_size,
        reporting=by_name(section.reporting, frame.areas, "[tags] reporting", rate, np.nan),
        mixing=choice(section.mixing, "[tags] mixing", MIXING),
        tagging_mortality=number(
            section.tagging_mortality, "[tags] tagging_mortality", minimum=0, maximum=0.99
        ),
        shedding=number(section.shedding, "[tags] shedding", minimum=0, maximum=5),
        age_offset=flag(section.age_offset, "[tags] age_offset"),
    )


def _refuse_repeats(table: Table, columns: tuple[str, ...]) -> None:
    present = [column for column in columns if table.has(column)]
    keys = [
        np.char.lower(table.labels(column)) if column.endswith("area") else table.integers(column)
        for column in present
    ]
    table.require("release_year")
    table.refuse_repeats(present, keys=keys, adds_up=True)


def _cohorts(table: Table, frame: Frame, aged: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    years = frame.year_of(table, "release_year")
    return (
        frame.area_of(table, "release_area"),
        frame.age_of(table, "release_age") if aged else 0 * years,
        years,
    )


def _recaptures(
    table: Table, frame: Frame, released: np.ndarray, fished: np.ndarray, life: int | None
) -> np.ndarray:
    """(k, release area, recapture area, age, year of release)"""
    liberty = table.integers("recapture_year") - table.integers("release_year")
    table.refuse(liberty < 0, "recapture_year", "is before the year of release", "Correct one of the years.")
    cohort = source, age, year = _cohorts(table, frame, released.shape[1] > 1)
    area, counts = frame.area_of(table, "recapture_area"), table.numbers("recaptured", minimum=0)
    problem = "no tags were released in that year and area" + ", at that age" * table.has("release_age")
    table.refuse(
        (released[cohort] == 0) & (counts > 0), None, problem, "Add the release, or correct the row."
    )
    total = np.zeros(released.shape)
    np.add.at(total, cohort, counts)
    over = total[cohort] > released[cohort] * (1 + 1e-9)
    if over.any():
        first = over.argmax()
        same = (source == source[first]) & (age == age[first]) & (year == year[first])
        problem = f"{total[cohort][first]:g} tags were recaptured of {released[cohort][first]:g} released"
        table.refuse(same, None, problem, "Correct the recaptures, or the number released.")

    within = year + liberty < len(frame.years)
    unfished = within & (counts > 0) & ~fished[np.where(within, year + liberty, 0), area]
    problem = "tags were recaptured in a year and area with no catch"
    table.refuse(unfished, None, problem, "Only the fleets return tags: give the catch, or remove the row.")
    longest = int(liberty[within & (counts > 0)].max(initial=0)) + 1
    years = longest if life is None else min(whole_number(life, "[tags] life", minimum=1), len(frame.years))
    kept = within & (liberty < years)
    if counts[~kept].any():
        frame.notes.append(
            f"{table.name}: {counts[~kept].sum():,.0f} of {counts.sum():,.0f} tags came back after {years} "
            f"years at liberty or after {frame.years[-1]}. They count as not recaptured while they were "
            "followed."
        )
    recaptured = np.zeros((years, len(frame.areas), *released.shape))
    np.add.at(recaptured, (liberty[kept], source[kept], area[kept], age[kept], year[kept]), counts[kept])
    return recaptured

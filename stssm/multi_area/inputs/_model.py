"""A multi-area assessment as the user states it, in Python or in a model file. Nothing here loads JAX."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import TABLE_KEYS, build, check_keys, choice, listing, number, number_array
from stssm.multi_area.inputs._options import ESTIMATIONS, Movement, Penalties, Recruitment, ReferencePoints
from stssm.multi_area.inputs._pool import as_one_area, with_common_biology
from stssm.multi_area.inputs._problem import Problem
from stssm.multi_area.inputs._read import Frame, by_name, frame_of, read_biology, read_fleets, read_surveys
from stssm.multi_area.inputs._read_magnitudes import check_areas
from stssm.multi_area.inputs._read_rows import read_amounts
from stssm.multi_area.inputs._read_tags import read_tags
from stssm.multi_area.inputs._sections import Biology, Catch, Survey, Tags
from stssm.multi_area.population._checks import as_shares, require_shape
from stssm.multi_area.population._life import NATAL, STRUCTURES, WITHOUT_MOVEMENT

_SECTIONS: dict[str, Any] = {
    "biology": Biology,
    "catch": Catch,
    "survey": Survey,
    "tags": Tags,
    "movement": Movement,
    "recruitment": Recruitment,
    "penalties": Penalties,
    "reference_points": ReferencePoints,
}
_TABLES = ("file", "ages", "releases", "recaptures")


class Model:
    """An age-structured assessment of a stock in several areas. Building it checks every table.

    `structure` is "panmictic", "fleets-as-areas", "spatial-heterogeneity", "metapopulation", "closed",
    "natal-homing" or "natal-return". `estimation` is "random-effects" or "penalised". `areas` sets their
    order, and may name areas without a catch.
    """

    kind = "multi-area"

    def __init__(
        self,
        *,
        structure: str,
        biology: Biology,
        catch: Catch,
        survey: Survey,
        tags: Tags | None = None,
        movement: Movement | None = None,
        recruitment: Recruitment | None = None,
        estimation: str = "random-effects",
        penalties: Penalties | None = None,
        reference_points: ReferencePoints | None = None,
        areas: Sequence[str] | None = None,
    ) -> None:
        given = (biology, catch, survey, tags, movement, recruitment, penalties, reference_points)
        for place, ((name, kind), section) in enumerate(zip(_SECTIONS.items(), given, strict=True)):
            if not isinstance(section, kind) and (section is not None or place < 3):
                raise InputError(
                    f"{name} is a {type(section).__name__}. Give a multi_area.{kind.__name__}(...)."
                )
        structure = choice(structure, "structure", STRUCTURES)
        penalised = choice(estimation, "estimation", ESTIMATIONS) == "penalised"
        if penalties is not None and not penalised:
            raise InputError(
                '[penalties] has no use with random effects. Set estimation = "penalised", or omit it.'
            )
        catches = read_amounts(catch.table, "catch", ("year", "area", "fleet", "log_sd"), ["catch"], [])
        frame = frame_of(catches, areas)
        if len(frame.areas) == 1 and structure != "panmictic":
            raise InputError(
                f"{catches.name} has one area, and a {structure} stock needs several. Give it a column "
                "'area', "
                'or use structure = "panmictic".'
            )
        life = read_biology(biology, frame)
        fleets = read_fleets(catch, catches, frame)
        problem = Problem(
            structure=structure,
            years=frame.years,
            ages=frame.ages,
            areas=frame.areas,
            **life,
            fleets=fleets,
            surveys=read_surveys(survey, frame, by_area=structure != "fleets-as-areas"),
            tags=None if tags is None else read_tags(tags, frame, fleets.totals.sum(axis=2) > 0),
            movement=_checked_movement(movement, structure, frame, penalised),
            recruitment=recruitment or Recruitment(),
            penalties=(penalties or Penalties()) if penalised else None,
        )
        check_areas(problem.fleets.totals, problem.surveys.totals, frame.areas, frame.notes)
        problem = _simplified(replace(problem, recruitment=_checked_recruitment(problem)), frame.notes)
        _ = problem.returning  # checks the settings of natal homing
        self._problem, self._reference_points = problem, reference_points or ReferencePoints()
        self.notes: tuple[str, ...] = (*dict.fromkeys(frame.notes), *_cautions(problem))

    def describe(self) -> str:
        """What was read, and what will be estimated."""
        facts = [f"{name}: {fact}" for name, fact in self._problem.facts().items()]
        return "\n".join([*facts, *(f"Note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        problem = self._problem
        return (
            f"<multi-area model: {problem.structure}, {len(problem.areas)} areas, {len(problem.years)} years>"
        )


def from_settings(settings: dict[str, Any], file: Path) -> Model:
    """The model of a model file, whose paths are relative to `file`."""
    del settings["model"]
    sections = {name: _section(name, settings[name], file.parent) for name in _SECTIONS if name in settings}
    return build(Model, settings | sections, "The model file")


def _section(name: str, settings: Any, folder: Path) -> Any:
    kind = _SECTIONS[name]
    keys = [field.name for field in dataclasses.fields(kind)]
    has_table = keys[0] == "table"
    table_keys = [*TABLE_KEYS, *["sum_over"] * (kind is Catch)]
    check_keys(settings, [*table_keys, *keys[1:]] if has_table else keys, f"[{name}]")
    settings = _with_paths(settings, folder)
    if has_table:
        if "file" not in settings:
            raise InputError(f"[{name}] lacks the key 'file'. Add it: it has no default.")
        table = {key: settings.pop(key) for key in table_keys if key in settings}
        settings["table"] = table
    return build(kind, settings, f"[{name}]")


def _with_paths(settings: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    found = dict(settings)
    for key in set(_TABLES) & set(settings):
        if isinstance(settings[key], str):
            found[key] = folder / os.path.expanduser(settings[key].replace("\\", "/"))
        elif isinstance(settings[key], Mapping):
            found[key] = _with_paths(settings[key], folder)
    return found


def _checked_movement(movement: Movement | None, structure: str, frame: Frame, penalised: bool) -> Movement:
    still = structure in WITHOUT_MOVEMENT
    movement = movement or Movement(form="none" if still else "constant")
    if still and movement.form != "none":
        raise InputError(
            f"A {structure} stock has no movement. Leave out [movement], or choose another structure."
        )
    if penalised and (movement.sd is None) == (movement.form == "random-walk"):
        raise InputError(
            "In the penalised form, [movement] sd goes with a random walk. Give both or neither."
        )
    if (movement.block_years or 0) >= len(frame.years) - (movement.timing == "end"):
        raise InputError('[movement] block_years covers every year. Shorten it, or use form = "constant".')
    if structure == "natal-return" and (movement.timing == "end" or movement.age_groups is not None):
        raise InputError(
            "Under natal return only recruits disperse. Leave out [movement] timing and age_groups."
        )
    groups = _checked_groups(movement, frame.ages)
    routes = movement.closed_routes
    pairs = isinstance(routes, list | tuple) and all(isinstance(route, list | tuple) for route in routes)
    if not pairs or any(
        len(route) != 2 or len(set(map(str, route)) & set(frame.areas)) != 2 for route in routes
    ):
        raise InputError(
            f"[movement] closed_routes is {routes!r}. Give pairs of different areas, from and to, among "
            f"{listing(map(repr, frame.areas))}."
        )
    if len({tuple(map(str, route)) for route in routes}) == len(frame.areas) * (len(frame.areas) - 1) > 0:
        raise InputError('[movement] closed_routes closes every route. Use form = "none".')
    if movement.rates is None:
        return movement
    rates, square = (
        number_array(movement.rates, "[movement] rates", minimum=0, maximum=1),
        (len(frame.areas),) * 2,
    )
    require_shape(
        "[movement] rates", rates, {"(from, to)": square, "(age group, from, to)": (groups, *square)}
    )
    return replace(movement, rates=as_shares("[movement] rates", rates))


def _checked_groups(movement: Movement, ages: np.ndarray) -> int:
    groups, at_end = movement.age_groups, movement.timing == "end"
    if groups is None:
        return 1
    if isinstance(groups, str):
        choice(groups, "[movement] age_groups", ("each",))
        return len(ages) - at_end
    starts = number_array(groups, "[movement] age_groups")
    listed = starts.ndim == 1 and len(starts) > 0 and np.isin(starts, ages).all()
    if not (listed and starts[0] == ages[0] and (np.diff(starts) > 0).all()):
        raise InputError(
            f"[movement] age_groups is {groups!r}. List the first age of each group in rising order, from "
            f"{ages[0]} to at most {ages[-1]}."
        )
    if at_end and ages[1] in starts:
        raise InputError(
            'Recruits do not move when [movement] timing is "end". Put them in the next age group.'
        )
    return len(starts)


def _checked_recruitment(problem: Problem) -> Recruitment:
    recruitment, areas = problem.recruitment, problem.areas
    if recruitment.sd is not None:
        number_array(recruitment.sd, "[recruitment] sd", length=problem.populations)
    elif problem.penalties is not None:
        raise InputError(
            "The penalised form cannot estimate the spread of recruitment. Give [recruitment] sd."
        )
    if recruitment.shares is None:
        equal = dict.fromkeys(areas, 1 / len(areas))
        return replace(recruitment, shares=equal) if problem.structure == "fleets-as-areas" else recruitment
    if problem.structure not in ("fleets-as-areas", "spatial-heterogeneity"):
        raise InputError(f"[recruitment] shares has no use in a {problem.structure} stock. Leave it out.")
    shares = by_name(recruitment.shares, areas, "[recruitment] shares", partial(number, minimum=0, maximum=1))
    return replace(
        recruitment, shares=dict(zip(areas, as_shares("[recruitment] shares", shares), strict=True))
    )


def _simplified(problem: Problem, notes: list[str]) -> Problem:
    if problem.structure not in ("panmictic", "fleets-as-areas") or len(problem.areas) == 1:
        return problem
    if any(
        np.ptp(each, axis=0).any() for each in (problem.weight, problem.maturity, problem.natural_mortality)
    ):
        notes.append(f"A {problem.structure} stock has one biology: the mean of the areas' is used.")
    if problem.structure == "fleets-as-areas":
        return with_common_biology(problem)
    notes.append(f"The data of {listing(problem.areas)} were pooled into one area.")
    return as_one_area(problem)


def _cautions(problem: Problem) -> list[str]:
    tags, form = problem.tags, problem.movement.form
    if tags is None:
        estimated = form not in ("none", "known")
        return ["Without tags, movement is informed only by the ages and indices, and weakly."] * estimated
    cautions = []
    strays = tags.recaptured.sum(axis=(0, 3, 4))[~np.eye(len(problem.areas), dtype=bool)].sum()
    if form == "none" and strays:
        cautions.append(
            f"{strays:,.0f} tags came back from another area, which a model without movement cannot fit."
        )
    if problem.structure in NATAL:
        cautions.append("Tagged fish are taken to be native to the area of their release.")
    return cautions

"""A size-structured model, checked and ready to fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import choice, flag, number_array
from stssm.size_structured.inputs._biology import Biology, life_history
from stssm.size_structured.inputs._catch import Catch, catch_data, read_catch
from stssm.size_structured.inputs._cost import require_room
from stssm.size_structured.inputs._describe import describe
from stssm.size_structured.inputs._estimation import require_trackable, shared_labels
from stssm.size_structured.inputs._hauls import read_hauls
from stssm.size_structured.inputs._magnitudes import check_catch, check_surveys, check_weights
from stssm.size_structured.inputs._process import Process, process_settings
from stssm.size_structured.inputs._source import MAX_YEARS, year_span
from stssm.size_structured.inputs._stock import Stock
from stssm.size_structured.inputs._support import KINDS, TWO_SCALE, check_support
from stssm.size_structured.inputs._survey import Survey, survey_data
from stssm.space import Mesh


class SizeStructured:
    """Reads and checks all input at once; `stock` holds the result, and `stock.notes` what was assumed.

    `years` is the first and the last year; by default the model spans the survey and the catch.
    With `kind="two-scale"`, `survey` and `catch` may be lists: a `Catch` for each fleet.
    """

    stock: Stock
    kind: str

    def __init__(
        self,
        *,
        survey: Survey | Sequence[Survey],
        mesh: Mesh,
        biology: Biology,
        catch: Catch | Sequence[Catch] | None = None,
        process: Process | None = None,
        years: Sequence[int] | None = None,
        penalties: bool = True,
        reml: bool = False,
        shared: Mapping[str, Any] | None = None,
        kind: str = "spatiotemporal",
    ) -> None:
        kind, process = choice(kind, "model", KINDS), Process() if process is None else process
        surveys, catches = (
            _listed(survey, "survey", Survey),
            _listed([] if catch is None else catch, "catch", Catch),
        )
        if not surveys:
            raise InputError("The list of surveys is empty. Give at least one.")
        for part, name, expected in (
            (mesh, "mesh", Mesh),
            (biology, "biology", Biology),
            (process, "process", Process),
        ):
            _listed(part, name, expected)
        stock = _assemble(surveys, mesh, biology, catches, process, _span(years), kind)
        if stock.process.maturity == "tracked" and kind != TWO_SCALE:
            require_trackable(stock)
        switches = {"penalties": flag(penalties, "fit.penalties"), "reml": flag(reml, "fit.reml")}
        self._hold(replace(stock, **switches, shared=shared_labels(shared, stock)), kind)  # type: ignore[arg-type]

    @classmethod
    def from_stock(cls, stock: Stock, *, kind: str = "spatiotemporal") -> SizeStructured:
        model = cls.__new__(cls)
        model._hold(stock, choice(kind, "model", KINDS))
        return model

    def _hold(self, stock: Stock, kind: str) -> None:
        if notes := check_support(stock, kind):
            stock = replace(stock, notes=tuple(dict.fromkeys([*stock.notes, *notes])))
        if not kind.startswith("implicit"):
            require_room(stock, kind)
        self.stock, self.kind = stock, kind

    def describe(self) -> str:
        """What was read, what was assumed, and the memory and time that a fit will need."""
        return describe(self.stock, self.kind)

    def __repr__(self) -> str:
        stock = self.stock
        return (
            f"SizeStructured({self.kind}, {stock.years[0]}-{stock.years[-1]}, {len(stock.life.size)} states, "
            f"{len(stock.mesh.knots)} knots, {len(stock.survey.tow_year):,} tows)"
        )


def _span(years: Sequence[int] | None) -> tuple[int, int] | None:
    if years is None:
        return None
    given = number_array(years, "years", minimum=0, maximum=1e6)
    is_range = given.ndim == 1 and (len(given) == 2 or (len(given) > 2 and (np.diff(given) == 1).all()))
    if not is_range or (given % 1).any() or given[0] > given[-1]:
        raise InputError("'years' must be the first and the last year, as in [1989, 2014].")
    return int(given[0]), int(given[-1])


def _listed(parts: Any, name: str, expected: type) -> list[Any]:
    listed = list(parts) if isinstance(parts, list | tuple) and expected in (Survey, Catch) else [parts]
    for part in listed:
        if not isinstance(part, expected):
            raise InputError(f"{name} is a {type(part).__name__}. Give a stssm.{expected.__name__}.")
    return listed


def _names(parts: Sequence[Survey | Catch], section: str, default: str) -> list[str]:
    numbered = [default + f" {index + 1}" * (len(parts) > 1) for index in range(len(parts))]
    names = [name if part.name is None else part.name for part, name in zip(parts, numbered, strict=True)]
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise InputError(f"Each {section}.name must be a text of its own, but they are {names!r}.")
    return names


def _assemble(
    surveys: list[Survey],
    mesh: Mesh,
    biology: Biology,
    catches: list[Catch],
    process: Process,
    span: tuple[int, int] | None,
    kind: str,
) -> Stock:
    notes = list(mesh.notes)
    survey_tables = [read_hauls(survey, span, notes) for survey in surveys]
    catch_tables = [read_catch(catch, span, notes) for catch in catches]
    dated = [hauls.tows for hauls in survey_tables]
    first, last = span or year_span(dated + [table for tables in catch_tables for _, table in tables])
    if not 2 <= last - first + 1 <= MAX_YEARS:
        raise InputError(f"The model would run from {first} to {last}. It needs 2 to {MAX_YEARS} years.")
    years = np.arange(first, last + 1)
    life = life_history(biology, years, notes, spread_recruits=kind == TWO_SCALE)
    surveyed = [
        replace(survey_data(survey, tables, years, mesh, life, notes), name=name)
        for survey, tables, name in zip(
            surveys, survey_tables, _names(surveys, "survey", "survey"), strict=True
        )
    ]
    fleets = [
        replace(caught, name=name)
        for catch, tables, name in zip(
            catches, catch_tables, _names(catches, "catch", "fishery"), strict=True
        )
        if (caught := catch_data(catch, tables, years, mesh, life, notes)) is not None
    ]
    settings = process_settings(process, years, mesh, len(life.size), notes)
    check_weights(life, notes)
    check_surveys(surveyed, years, mesh, life, notes)
    for fleet in fleets:
        check_catch(fleet, surveyed[0], years, mesh, life, notes)
    stock = Stock(years, mesh, life, surveyed[0], None, settings, True, tuple(dict.fromkeys(notes)))
    return stock.observed_by(surveyed, fleets)

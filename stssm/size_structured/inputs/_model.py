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
from stssm.size_structured.inputs._magnitudes import check_catch, check_survey, check_weights
from stssm.size_structured.inputs._process import Process, process_settings
from stssm.size_structured.inputs._source import MAX_YEARS, year_span
from stssm.size_structured.inputs._stock import Stock
from stssm.size_structured.inputs._survey import Survey, read_survey, survey_data
from stssm.space import Mesh

KINDS = ("spatiotemporal", "implicit", "implicit-flexible")


class SizeStructured:
    """Reads and checks all input at once; `stock` holds the result, and `stock.notes` what was assumed.

    `years` is the first and the last year; by default the model spans the survey and the catch.
    """

    stock: Stock
    kind: str

    def __init__(
        self,
        *,
        survey: Survey,
        mesh: Mesh,
        biology: Biology,
        catch: Catch | None = None,
        process: Process | None = None,
        years: Sequence[int] | None = None,
        penalties: bool = True,
        reml: bool = False,
        shared: Mapping[str, Any] | None = None,
        kind: str = "spatiotemporal",
    ) -> None:
        kind, process = choice(kind, "model", KINDS), Process() if process is None else process
        parts = {"survey": (survey, Survey), "mesh": (mesh, Mesh), "biology": (biology, Biology)}
        parts |= {"process": (process, Process)} | ({} if catch is None else {"catch": (catch, Catch)})  # type: ignore[dict-item]
        for name, (part, expected) in parts.items():
            if not isinstance(part, expected):
                raise InputError(f"{name} is a {type(part).__name__}. Give a stssm.{expected.__name__}.")
        stock = _assemble(survey, mesh, biology, catch, process, _span(years), penalties)
        if stock.process.maturity == "tracked":
            require_trackable(stock)
        self._hold(replace(stock, reml=flag(reml, "fit.reml"), shared=shared_labels(shared, stock)), kind)

    @classmethod
    def from_stock(cls, stock: Stock, *, kind: str = "spatiotemporal") -> SizeStructured:
        model = cls.__new__(cls)
        model._hold(stock, choice(kind, "model", KINDS))
        return model

    def _hold(self, stock: Stock, kind: str) -> None:
        if kind == "spatiotemporal":
            require_room(stock)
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


def _assemble(
    survey: Survey,
    mesh: Mesh,
    biology: Biology,
    catch: Catch | None,
    process: Process,
    span: tuple[int, int] | None,
    penalties: bool,
) -> Stock:
    notes = list(mesh.notes)
    counts, tows = read_survey(survey, span, notes)
    catch_tables = [] if catch is None else read_catch(catch, span, notes)
    first, last = span or year_span([counts if tows is None else tows, *(table for _, table in catch_tables)])
    if not 2 <= last - first + 1 <= MAX_YEARS:
        raise InputError(f"The model would run from {first} to {last}. It needs 2 to {MAX_YEARS} years.")
    years = np.arange(first, last + 1)
    life = life_history(biology, years, notes)
    stock = Stock(
        years=years,
        mesh=mesh,
        life=life,
        survey=survey_data(survey, (counts, tows), years, mesh, life, notes),
        catch=None if catch is None else catch_data(catch, catch_tables, years, mesh, life, notes),
        process=process_settings(process, years, mesh, len(life.size), notes),
        penalties=flag(penalties, "fit.penalties"),
        notes=(),
    )
    check_weights(life, notes)
    check_survey(stock.survey, years, mesh, notes)
    if stock.catch is not None:
        check_catch(stock.catch, stock.survey, years, mesh, life, notes)
    return replace(stock, notes=tuple(dict.fromkeys(notes)))

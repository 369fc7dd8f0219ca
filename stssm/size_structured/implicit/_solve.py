"""Fitting a comparator to a stock."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from stssm._base.linearised import Linearised
from stssm.assessment import Blueprint
from stssm.laplace import Plain
from stssm.laplace.extend import Joint, Optimum, Point, evaluate, kernel, numerics, optimise
from stssm.size_structured.implicit._likelihood import Data, Fishery, negative_log_likelihood, population
from stssm.size_structured.implicit._parameters import declare
from stssm.size_structured.implicit._pooled import PooledSeries, pool_catch, pool_survey
from stssm.size_structured.population import Population
from stssm.size_structured.shared import starting_vector

if TYPE_CHECKING:
    from stssm.size_structured.inputs import Stock


def solve_implicit(
    stock: Stock, *, flexible: bool = False, start: Mapping[str, Any] | None = None, **options: Any
) -> Population[Optimum]:
    """The published comparator or, if `flexible`, the one with process error and varying selectivity.

    Compositions have the number of tows as their sample size; the flexible form uses the effective size.
    """
    model, data = _build(stock, flexible)
    layout = model.layout()
    x = starting_vector(layout, start or {})
    optimum = optimise(Joint(model.all_terms(), layout), start=x, units=model.units(layout), **options)
    return _population(optimum, data, stock.mesh.area.sum())


def implicit_point(stock: Stock, estimate: Mapping[str, Any], *, flexible: bool) -> Point:
    """The likelihood at an earlier fit's estimates."""
    model = _build(stock, flexible)[0]
    model.start = {name: estimate[name] for name in model.start}
    layout = model.layout()
    with numerics():
        return evaluate(Joint(model.all_terms(), layout), layout.start)


def _build(stock: Stock, flexible: bool) -> tuple[Blueprint, Data]:
    survey = pool_survey(stock, effective=flexible)
    catch = {} if stock.catch is None else pool_catch(stock, effective=flexible)
    model, data = declare(stock, survey, catch, flexible), _data(stock, survey, catch)
    model.terms.append(Plain(negative_log_likelihood, data))
    return model, data


def _data(stock: Stock, survey: PooledSeries, catch: dict[str, PooledSeries]) -> Data:
    life, fishery = stock.life, None
    if stock.catch is not None:
        is_open, vulnerable = stock.catch.is_open.any(axis=1), stock.catch.vulnerable
        fishery = Fishery(
            is_open.astype(float), vulnerable.astype(float), stock.catch.handling_mortality, catch
        )
    return Data(
        midpoints=life.midpoints,
        in_class=np.eye(len(life.midpoints))[life.size],
        transition=life.transition,
        custom=None if life.custom is None else jax.tree_util.Partial(life.custom),
        recruit_share=life.recruit_share,
        natural_mortality=np.array(life.natural_mortality),
        pulse=life.pulse,
        weight=np.ones(len(life.size)) if life.weight is None else life.weight,
        catchability=stock.survey.catchability,
        category_states=stock.survey.category_states.astype(float),
        survey=survey,
        fishery=fishery,
    )


def _with_jacobians(x: Any, index: dict[str, Any], data: Data) -> Any:
    def quantities(x: Any) -> tuple[Any, Any]:
        values = population({name: x[places] for name, places in index.items()}, data)
        return {name: each for name, each in values.items() if name not in ("survivors", "foreseen")}, values

    return jax.jacfwd(quantities, has_aux=True)(x)


def _population(optimum: Optimum, data: Data, km2: float) -> Population:
    point = optimum.point
    arguments = jax.tree.map(np.asarray, (point.x, point.layout.index, data))
    jacobians, values = kernel(_with_jacobians, *arguments, optimise=False)(*arguments)
    parts = {name: Linearised(np.asarray(values[name]), np.asarray(jacobians[name])) for name in jacobians}
    corrected = parts["density"].value
    if "log_n" in point.layout.index:
        with numerics():
            corrected = point.mean_of_exp(point.layout.index["log_n"])
    fished: dict[str, Any] = {
        name: parts[name][:, None] for name in ("landed", "discarded") if data.fishery is not None
    }
    return Population(
        optimum=optimum,
        density=parts["density"][:, None],
        corrected=corrected[:, None],
        recruits=parts["recruits"][:, None],
        mortality=parts["mortality"],
        catchability=parts["catchability"],
        foreseen=km2 * np.asarray(values["foreseen"]),
        **fished,
    )

"""Fitting a comparator to a stock."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from stssm.laplace._compile import kernel
from stssm.laplace._inference.linear import Linearised
from stssm.laplace._layout import Layout, make_layout
from stssm.laplace._plain import Plain
from stssm.laplace._search.joint import Joint, numerics
from stssm.laplace._search.optimise import Optimum, optimise
from stssm.size_structured.implicit._likelihood import Data, Fishery, negative_log_likelihood, population
from stssm.size_structured.implicit._parameters import Declared, declare
from stssm.size_structured.implicit._pooled import Series, pool_catch, pool_survey
from stssm.size_structured.population import Population

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock


def solve_implicit(
    stock: Stock,
    *,
    flexible: bool = False,
    standard_errors: str = "exact",
    max_steps: int = 300,
    progress: Callable[[str], None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Population:
    """The published comparator or, if `flexible`, the one with process error and varying selectivity.

    Compositions have the number of tows as their sample size; the flexible form uses the effective size.
    """
    survey = pool_survey(stock, effective=flexible)
    catch = {} if stock.catch is None else pool_catch(stock, effective=flexible)
    declared = declare(stock, survey, catch, flexible)
    data = _data(stock, survey, catch, declared)
    layout = make_layout(declared.start, declared.random, declared.held)
    optimum = optimise(
        Joint([Plain(negative_log_likelihood, data)], layout),
        units=_step_units(layout, np.ptp(stock.life.size_edges)),
        standard_errors=standard_errors,
        max_steps=max_steps,
        progress=progress,
        checkpoint=checkpoint,
    )
    return _population(optimum, data)


def _data(stock: Stock, survey: Series, catch: dict[str, Series], declared: Declared) -> Data:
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
        priors=declared.priors,
    )


def _step_units(layout: Layout, size_span: float) -> np.ndarray:
    units = np.ones(layout.size)
    for name in layout.index.keys() & {"l50", "retention_l50"}:
        units[layout.index[name]] = size_span / 8
    return units[layout.free]


def _with_jacobians(x: Any, index: dict[str, Any], data: Data) -> Any:
    def quantities(x: Any) -> tuple[Any, Any]:
        values = population({name: x[places] for name, places in index.items()}, data)
        del values["survivors"]
        return values, values

    return jax.jacfwd(quantities, has_aux=True)(x)


def _population(optimum: Optimum, data: Data) -> Population:
    point = optimum.point
    arguments = jax.tree.map(np.asarray, (point.x, point.layout.index, data))
    jacobians, values = kernel(_with_jacobians, *arguments, optimise=False)(*arguments)
    parts = {name: Linearised(np.asarray(values[name]), np.asarray(jacobians[name])) for name in values}
    corrected = parts["density"].value
    if "log_density" in point.layout.index:
        with numerics():
            corrected = point.mean_of_exp(point.layout.index["log_density"])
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
        **fished,
    )

"""A fitted comparator as a stock that can be run forward."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from stssm.biology import logistic
from stssm.laplace.extend import kernel
from stssm.size_structured.dynamics import Fleet, Past, SizeDynamics
from stssm.size_structured.implicit._likelihood import Data, population
from stssm.size_structured.implicit._solve import _build

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock

_SELECTIVITY_YEARS = 5


def dynamics(stock: Stock, parameters: Mapping[str, np.ndarray]) -> SizeDynamics:
    """`parameters` have a leading axis of draws. Natural mortality to come is the median of the past."""
    life, area = stock.life, stock.mesh.area.sum()
    data = _build(stock, flexible="log_n" in parameters)[1]
    found = jax.device_get(
        kernel(_populations, dict(parameters), data, optimise=False)(dict(parameters), data)
    )
    past = Past(
        years=stock.years,
        numbers=area * found["density"],
        survivors=area * found["survivors"],
        landed=area * found["landed"],
        natural_mortality=found["mortality"],
        recruits=area * found["recruits"][:, 1:, None] * life.recruit_share,
    )
    error = None
    if "log_sd_process" in parameters:
        error = np.exp(parameters["log_sd_process"])[:, None, None] * np.eye(len(life.size))
    return SizeDynamics(
        numbers=past.numbers[:, -1:],
        transition=life.transition[None],
        natural_mortality=np.median(found["mortality"], axis=1),
        pulse=life.pulse,
        weight=np.ones(len(life.size)) if life.weight is None else life.weight,
        unit="animals" if life.weight is None else "kg",
        fleets=_fleets(stock, parameters),
        past=past,
        process_error=error,
    )


def _populations(parameters: dict[str, Any], data: Data) -> dict[str, Any]:
    return jax.vmap(population, (0, None))(parameters, data)


def _fleets(stock: Stock, parameters: Mapping[str, np.ndarray]) -> tuple[Fleet, ...]:
    """Selectivity that varies by year is held at its mean over the last years."""
    if stock.catch is None:
        return ()

    def curve(l50: str, log_slope: str) -> np.ndarray:
        sizes = stock.life.midpoints[stock.life.size]
        return logistic(sizes, parameters[l50][:, None], np.exp(parameters[log_slope])[:, None])

    selectivity = curve("l50", "log_slope") * stock.catch.vulnerable
    if "selectivity_deviation" in parameters:
        recent = parameters["selectivity_deviation"][:, -_SELECTIVITY_YEARS:].mean(axis=1)
        selectivity = selectivity * np.exp(recent[:, stock.life.size])
    fleet = Fleet(
        selectivity=selectivity,
        past_fishing=np.exp(parameters["log_f"]) * stock.catch.is_open.any(axis=1),
        retention=curve("retention_l50", "log_retention_slope") if "retention_l50" in parameters else 1.0,
        handling_mortality=stock.catch.handling_mortality,
    )
    return (fleet,)

"""Checks of the settings that trade a model's freedom for speed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.densities import FAMILIES
from stssm.io.tables import check_keys, number_array
from stssm.size_structured.inputs._stock import Stock


def _shareable(stock: Stock) -> dict[str, int]:
    """The parameters that have an element for each class, and how many those are."""
    family, categories = FAMILIES[stock.survey.family], len(stock.survey.category_size)
    lengths = {}
    if family.dispersion:
        lengths[family.parameter_names[0]] = categories
    if family.shape == "group size" and stock.survey.group_size is None:
        lengths[family.parameter_names[1]] = categories
    if stock.process.covariance in ("ar1", "diagonal"):
        lengths["log_sd_process"] = stock.error_groups.max() + 1
    if stock.process.recruitment != "published":
        lengths["log_sd_initial"] = len(np.unique(stock.life.size))
    return lengths


def shared_labels(shared: Mapping[str, Any] | None, stock: Stock) -> dict[str, np.ndarray]:
    if shared is None:
        return {}
    lengths = _shareable(stock)
    check_keys(shared, list(lengths), "fit.shared")
    return {
        name: number_array(labels, f"fit.shared.{name}", length=lengths[name])
        for name, labels in shared.items()
    }


def require_trackable(stock: Stock) -> None:
    """Maturity can be tracked only where it makes no difference but to growth."""
    life, catch = stock.life, stock.catch
    first = np.unique(life.pairs, return_index=True)[1][life.pairs]

    def differs(by_state: np.ndarray | None) -> bool:
        return by_state is not None and bool((by_state != by_state[..., first]).any())

    obstacles = {
        "no class has both maturity states": (first == np.arange(len(first))).all(),
        "the survey tells mature animals from immature ones": differs(stock.survey.category_states),
        "natural mortality differs by maturity": differs(life.natural_mortality),
        "the catch is a weight that differs by maturity": differs(life.weight)
        and catch is not None
        and (catch.size < 0).any(),
        "the model has movement": stock.process.movement,
    }
    for obstacle, applies in obstacles.items():
        if applies:
            raise InputError(f'process.maturity cannot be "tracked", because {obstacle}. Remove that key.')

"""A stock changed in one respect: fewer draws or knots, another pattern of fishing, or a closure."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from stssm.management.dynamics import ratio
from stssm.size_structured.dynamics._parts import MapError, Space
from stssm.size_structured.dynamics._stock import SizeArrays

_MOST_HALVINGS = 10  # of the highest effort; all below is one group
Sized = TypeVar("Sized", bound=SizeArrays)


def first_draws(part: Any, count: int) -> Any:
    """Every array of two or more axes begins with the draws."""
    if isinstance(part, np.ndarray):
        return part[:count] if part.ndim > 1 else part
    if isinstance(part, tuple):
        items = [first_draws(each, count) for each in part]
        return MapError(*items) if isinstance(part, MapError) else tuple(items)
    if is_dataclass(part) and not isinstance(part, type):
        return replace(
            part, **{each.name: first_draws(getattr(part, each.name), count) for each in fields(part)}
        )
    return part


def fished_alike(stock: SizeArrays) -> np.ndarray:
    """(draw, knot) the index of a group, in which each fleet's effort varies by a factor of 2 or less."""
    effort = stock.patterns + np.zeros(stock.numbers.shape[1])
    relative = np.maximum(ratio(effort, effort.max(axis=2, keepdims=True, initial=0)), 0.5**_MOST_HALVINGS)
    code = (_MOST_HALVINGS + 1.0) ** np.arange(effort.shape[1]) @ np.floor(-np.log2(relative))
    return np.unique(code, return_inverse=True)[1].reshape(code.shape)


def merged(stock: Sized, group: np.ndarray, numbers: np.ndarray) -> Sized:
    """These `numbers` on groups of knots, each at the mean effort that its exploitable biomass meets."""
    members, fleets = 1.0 * (group[:, None, :] == np.arange(group.max() + 1)[:, None]), []
    for fleet in stock.fleets:
        if fleet.pattern is not None:
            weights = numbers @ (fleet.killing * stock.weight)[:, :, None]
            pattern = ratio(members @ (weights * fleet.pattern[:, :, None]), members @ weights)
            fleet = replace(fleet, pattern=pattern[:, :, 0])
        fleets.append(fleet)
    return replace(stock, numbers=members @ numbers, fleets=tuple(fleets), space=None)


def with_pattern(stock: Sized, pattern: np.ndarray | None = None) -> Sized:
    """The directed fleets on `pattern`, (knot,), or their own, at a mean of 1 over exploitable biomass."""
    fleets = []
    for fleet in stock.fleets:
        if not fleet.bycatch and (pattern is not None or fleet.pattern is not None):
            exploitable = (stock.numbers @ (fleet.landing * stock.weight)[:, :, None])[:, :, 0]
            old = np.ones((1, 1)) if fleet.pattern is None else fleet.pattern
            new = old if pattern is None else pattern[None]
            was, now = (
                ratio((each * exploitable).sum(axis=1), exploitable.sum(axis=1))[:, None]
                for each in (old, new)
            )
            fleet = replace(fleet, pattern=ratio(new, now), past_fishing=fleet.past_fishing * was)
        fleets.append(fleet)
    return replace(stock, fleets=tuple(fleets))


def closing(stock: Sized, share: np.ndarray, effort_kept: bool) -> Sized:
    """Each knot is split into an open and a closed part, because survival is not linear in F.

    The closure binds the directed fleets; bycatch goes on.
    """
    space = stock.space
    assert space is not None
    parts = np.r_[1 - share, share]
    kept = np.flatnonzero(parts > 1e-12)
    knot, part, is_open = kept % len(share), parts[kept], kept < len(share)
    fleets = []
    for fleet in stock.fleets:
        pattern = np.ones((1, len(share))) if fleet.pattern is None else fleet.pattern
        factor = 1.0 if fleet.bycatch else is_open
        if effort_kept and not fleet.bycatch:
            factor = is_open * ratio(pattern @ space.area, pattern @ (space.area * (1 - share)))[:, None]
        fleets.append(replace(fleet, pattern=pattern[:, knot] * factor))
    error = None if space.error is None else space.error._replace(over_knots=space.error.over_knots[:, knot])
    habitat = space.habitat[:, knot] * part[:, None]
    return replace(
        stock,
        numbers=stock.numbers[:, knot] * part[:, None],
        fleets=tuple(fleets),
        space=Space(area=space.area[knot] * part, habitat=habitat, fidelity=space.fidelity, error=error),
    )

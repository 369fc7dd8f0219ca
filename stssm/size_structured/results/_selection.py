"""Which animals, and which part of the domain, a question is about."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import build, choice, listing, name_list, nearest, number
from stssm.size_structured.inputs._sizes import class_label

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import LifeHistory
    from stssm.space import Mesh

MEASURES = ("numbers", "biomass", "spawning biomass")
_AXES = ("size", "sex", "maturity")


@dataclass(frozen=True, eq=False)
class Selection:
    weights: np.ndarray  # (group, state); groups run over `coordinates` in C order
    coordinates: dict[str, np.ndarray]
    units: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.coordinates.values())

    @property
    def arrays(self) -> dict[str, Any]:
        return {axis: ((axis,), values) for axis, values in self.coordinates.items()}


def size_labels(life: LifeHistory) -> list[str]:
    return [class_label(life.size_edges, size) for size in range(len(life.midpoints))]


def class_word(life: LifeHistory) -> str:
    """What the classes are of: an age is labelled by one number, and a size by a range."""
    return "size" if "-" in class_label(life.size_edges, 0) else "age"


def state_labels(life: LifeHistory) -> list[str]:
    sizes = size_labels(life)
    kinds = [names for names in (life.sex, life.maturity) if len(set(names)) > 1]
    return [
        " ".join([*(names[state] for names in kinds), sizes[size]]) for state, size in enumerate(life.size)
    ]


def size_weights(life: LifeHistory) -> np.ndarray:
    """(size, state), 1 where the state is in the class."""
    return (np.arange(len(life.midpoints))[:, None] == life.size).astype(float)


def select_animals(life: LifeHistory, keywords: Mapping[str, Any]) -> Selection:
    """`select` with a user's keywords, which may be misspelt."""
    return build(partial(select, life), keywords, "The question")


def select(
    life: LifeHistory,
    *,
    sizes: Any = None,
    sex: str | None = None,
    maturity: str | None = None,
    by: Any = (),
    measure: str = "numbers",
) -> Selection:
    measure = choice(measure, "measure", MEASURES)
    axes = list(dict.fromkeys(choice(axis, "by", _AXES) for axis in name_list(by, "by")))
    if measure == "spawning biomass":
        if maturity is not None and choice(maturity, "maturity", ("immature", "mature")) == "immature":
            raise InputError('Immature animals have no spawning biomass. Ask for measure="biomass".')
        maturity = "mature"
    shares: dict[str, dict[Any, np.ndarray]] = {
        "size": {life.midpoints[size]: size_weights(life)[size] for size in _classes(life, sizes)}
    }
    for axis, wanted in (("sex", sex), ("maturity", maturity)):
        if wanted is not None or axis in axes:
            options = _sexes(life) if axis == "sex" else _maturities(life)
            names = list(options) if wanted is None else [choice(wanted, axis, list(options))]
            shares[axis] = {name: options[name] for name in names}
    weights = _worth(life, measure)
    for axis in shares.keys() - set(axes):
        weights = weights * sum(shares[axis].values())
    groups = [
        weights * np.prod(parts, axis=0) for parts in itertools.product(*(shares[a].values() for a in axes))
    ]
    coordinates = {axis: np.array(list(shares[axis])) for axis in axes}
    return Selection(np.array(groups), coordinates, "number" if measure == "numbers" else "kg")


def _worth(life: LifeHistory, measure: str) -> np.ndarray:
    """What one animal in each state adds to the measure."""
    if measure == "numbers":
        return np.ones(len(life.size))
    if life.weight is None:
        raise InputError(f"There is no {measure} without a weight at size. Give biology.weight, and refit.")
    return life.weight


def _classes(life: LifeHistory, sizes: Any) -> range:
    edges = life.size_edges
    if sizes is None:
        return range(len(edges) - 1)
    if not isinstance(sizes, tuple | list | np.ndarray) or len(sizes) != 2:
        raise InputError(f"sizes is {sizes!r}. Give (smallest, largest), with None for an open end.")
    ends = []
    for size, open_end in zip(sizes, (0, len(edges) - 1), strict=True):
        if size is None or size == (-np.inf, np.inf)[bool(open_end)]:
            ends.append(open_end)
            continue
        distance = np.abs(edges - number(size, "A limit in sizes"))
        if distance.min() > 0.01 * np.diff(edges).min():
            raise InputError(
                f"sizes has the limit {size:g}, which is not the edge of a class. Refit with an edge there, "
                f"or choose {listing((f'{edge:g}' for edge in edges), limit=40, last='or')}."
            )
        ends.append(int(distance.argmin()))
    if ends[0] >= ends[1]:
        raise InputError(f"sizes is {sizes!r}, which holds no size class. Give (smallest, largest).")
    return range(*ends)


def _sexes(life: LifeHistory) -> dict[str, np.ndarray]:
    if "all" in life.sex:
        raise InputError("This model does not tell the sexes apart. Leave out sex, or fit a two-sex model.")
    return {str(name): (life.sex == name).astype(float) for name in dict.fromkeys(life.sex)}


def _maturities(life: LifeHistory) -> dict[str, np.ndarray]:
    if life.spawning_share is None:
        raise InputError("This model has no maturity at size. Give biology.maturity, and refit.")
    return {"immature": 1 - life.spawning_share, "mature": life.spawning_share}


def select_areas(mesh: Mesh, area: Any) -> dict[str, np.ndarray]:
    """The km2 that each vertex stands for in named areas, in an outline, or in a mapping of outlines."""
    if isinstance(area, str) or (isinstance(area, list | tuple) and all(isinstance(a, str) for a in area)):
        chosen = {name: _named_area(mesh, name) for name in name_list(area, "area")}
    elif isinstance(area, Mapping):
        chosen = {str(name): mesh.area_within(outline) for name, outline in area.items()}
    else:
        chosen = {"the outline": mesh.area_within(area)}
    empty = [name for name, km2 in chosen.items() if not km2.any()]
    if empty or not chosen:
        raise InputError(
            f"No part of the domain lies in {listing(empty) or 'an empty list of areas'}. Give outlines in "
            "the coordinates of the grid, wide enough to hold a cell."
        )
    return chosen


def _named_area(mesh: Mesh, name: str) -> np.ndarray:
    if name not in mesh.areas:
        guess = nearest(name, mesh.areas)
        others = (
            f"The areas are {listing(map(repr, mesh.areas))}." if mesh.areas else "Give its outline instead."
        )
        raise InputError(
            f"The mesh has no area named {name!r}. {f'Did you mean {guess!r}?' if guess else others}"
        )
    return mesh.areas[name]

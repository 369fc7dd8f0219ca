"""Where each named parameter sits in the one vector `x = [random, free fixed, constant]`."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stssm._base.errors import InputError


@dataclass(frozen=True, eq=False)
class Layout:
    index: dict[str, np.ndarray]
    """For each parameter, an array of its shape with each element's position in x."""
    start: np.ndarray
    n_random: int
    n_free: int

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def free(self) -> slice:
        return slice(self.n_random, self.n_random + self.n_free)

    def unpack(self, x: Any) -> dict[str, Any]:
        return {name: x[index] for name, index in self.index.items()}

    def labels(self, positions: np.ndarray) -> list[str]:
        """The names of elements of x, such as `beta[2]`."""
        labels: dict[int, str] = {}
        wanted = np.zeros(self.size, dtype=bool)
        wanted[positions] = True
        for name, index in self.index.items():
            chosen = wanted[index]
            for position, element in zip(index[chosen].tolist(), np.argwhere(chosen).tolist(), strict=True):
                labels.setdefault(position, f"{name}{element or ''}")
        return [labels[position] for position in positions.tolist()]

    def label(self, position: int) -> str:
        return self.labels(np.array([position]))[0]

    def free_labels(self) -> list[str]:
        return self.labels(np.arange(self.free.start, self.free.stop))


def require_known(names: Iterable[str], known: Collection[str], role: str) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name), list(known), n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"The parameters are {', '.join(known)}."
            raise InputError(f"{role} names {name!r}, which is not a parameter. {remedy}")


def broadcast_to_parameter(value: Any, shape: tuple[int, ...], role: str) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(value), shape)
    except ValueError:
        raise InputError(
            f"{role} has shape {np.shape(value)}, but the parameter has shape {shape}. "
            "Give one value, or one for each element."
        ) from None


def _starting_value(name: str, value: Any) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Parameter {name!r} is not numeric. Give a number or an array.") from None
    if not np.isfinite(array).all():
        raise InputError(f"Parameter {name!r} has a non-finite starting value. Start from finite numbers.")
    return array


def make_layout(
    parameters: Mapping[str, Any],
    random: Iterable[str] = (),
    fixed: Mapping[str, Any] | Iterable[str] = (),
    shared: Mapping[str, Any] | None = None,
) -> Layout:
    """Lay out `parameters`.

    `fixed` lists names, or maps them to masks of the elements that keep their starting values.
    `shared` maps names to labels by element: equal labels are one parameter, started at their mean.
    """
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError("`parameters` must be a dict of starting values, with at least one entry.")
    values = {name: _starting_value(name, value) for name, value in parameters.items()}
    random = [random] if isinstance(random, str) else list(dict.fromkeys(random))
    if not isinstance(fixed, Mapping):
        fixed = dict.fromkeys([fixed] if isinstance(fixed, str) else fixed, True)
    shared = shared or {}
    for names, role in ((random, "`random`"), (fixed, "`fixed`"), (shared, "`shared`")):
        require_known(names, values, role)

    index = {name: np.zeros(value.shape, dtype=np.intp) for name, value in values.items()}
    held = {
        name: broadcast_to_parameter(fixed.get(name, False), value.shape, f"`fixed[{name!r}]`").astype(bool)
        for name, value in values.items()
    }
    pieces: list[np.ndarray] = []

    def place(name: str, mask: np.ndarray, labels: Any = None) -> int:
        chosen = values[name][mask]
        group = np.arange(len(chosen))
        if labels is not None:
            labels = broadcast_to_parameter(labels, mask.shape, f"`shared[{name!r}]`")
            group = np.unique(labels[mask], return_inverse=True)[1]
            chosen = np.bincount(group, chosen) / np.bincount(group)
        index[name][mask] = sum(map(len, pieces)) + group
        pieces.append(chosen)
        return len(chosen)

    n_random = sum(place(name, ~held[name], shared.get(name)) for name in random)
    n_free = sum(place(name, ~held[name], shared.get(name)) for name in values if name not in random)
    for name in values:
        place(name, held[name])
    return Layout(index, np.concatenate(pieces), n_random, n_free)

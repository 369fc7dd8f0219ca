"""`fixed` and `shared` as users spell them, as masks and labels. What could be misread is refused."""

import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stssm._base.errors import InputError, StssmWarning
from stssm.laplace._layout import broadcast_to_parameter, require_known

Shapes = Mapping[str, tuple[int, ...]]
_HELD = -1


def names_in(names: Any, role: str) -> list[str]:
    """One name, several or none, as a list."""
    if names is None or names is False:
        return []
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f'{role} is {names!r}. Give the names of parameters, as in ["a", "b"].')
    return listed


def _elements(given: Any) -> np.ndarray:
    """As objects, since NumPy would turn a NaN among text into text."""
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.array(None), given.data.astype(object))
    return np.array(given, dtype=object)


def _is_missing(item: Any) -> bool:
    return item is None or type(item).__name__ in ("NAType", "NaTType") or bool(np.any(item != item))


def _mask(given: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    role, elements = f"`fixed[{name!r}]`", _elements(given)
    are_flags = all(isinstance(item, bool | np.bool_) for item in elements.flat)
    # Shorter or uniform runs of 0 and 1 might as well be positions, or values to hold the parameter at.
    are_zeros_and_ones = (
        elements.size > 2
        and all(isinstance(item, numbers.Real) for item in elements.flat)
        and set(elements.flat) == {0, 1}
    )
    if not (are_flags or are_zeros_and_ones):
        raise InputError(
            f"{role} must be True or False, once or for each element, but is {given!r}. To hold some "
            "positions, write np.isin(np.arange(size), positions). To hold it at a value, start it there. "
            "Labels with NaN, as in TMB's `map`, belong in `shared`."
        )
    return broadcast_to_parameter(elements.astype(bool), shape, role)


def _fault_in_labels(elements: np.ndarray, present: list[Any], name: str, shapes: Shapes) -> str | None:
    if elements.ndim == 0 and elements.item() is None:
        return "is None. Leave the parameter out of `shared`, or name it in `fixed` to hold it"
    if not all(
        isinstance(item, numbers.Number | str | np.bool_) or hasattr(item, "isoformat") for item in present
    ):
        return "must have a number or a text for each element, the same for those that are tied"
    if present and (not shapes[name] or (elements.ndim == 0 and present[0] in shapes)):
        return "cannot tie one parameter to another. Use a single parameter in both places of the function"
    if any(isinstance(item, bool | np.bool_) and not item for item in present):
        return (
            "has False as a label, which would tie those elements to each other too. Give each element "
            "that is on its own a label of its own"
        )
    if any(
        isinstance(item, str) and item.strip() in ("", "NA", "<NA>", "NaN", "nan", "None") for item in present
    ):
        return "has text that looks like a missing label. Write np.nan, without quotes, to hold an element"
    return None


def _labels(given: Any, name: str, shapes: Shapes) -> np.ndarray:
    """Whole numbers in the order of the labels, and `_HELD` for a missing one."""
    role, elements = f"`shared[{name!r}]`", _elements(given)
    missing = np.array([_is_missing(item) for item in elements.flat], dtype=bool).reshape(elements.shape)
    present = list(elements[~missing])
    if fault := _fault_in_labels(elements, present, name, shapes):
        raise InputError(f"{role} {fault}.")
    distinct = sorted(set(present), key=lambda label: (isinstance(label, str), label))
    if distinct[:2] == [-1, 0]:
        warnings.warn(
            f"{role} has the label -1, whose elements are estimated like any others. If that is pandas' "
            "code for a missing value, pass the Categorical itself, or np.nan, to hold them.",
            StssmWarning,
            stacklevel=5,
        )
    number = {label: place for place, label in enumerate(distinct)}
    codes = np.full(elements.shape, _HELD)
    codes[~missing] = [number[label] for label in present]
    return broadcast_to_parameter(codes, shapes[name], role)


def constraints(fixed: Any, shared: Any, shapes: Shapes) -> tuple[dict[str, Any], dict[str, Any]]:
    """Masks and labels by parameter. An element with a missing label is held, as in TMB's `map`."""
    if not isinstance(fixed, Mapping):
        fixed = dict.fromkeys(names_in(fixed, "`fixed`"), True)
    if not isinstance(shared, Mapping):
        if shared is not None and np.size(_elements(shared)):
            raise InputError('`shared` must be a dict of labels by element, as in {"m": [1, 1, 2]}.')
        shared = {}
    require_known(fixed, shapes, "`fixed`")
    require_known(shared, shapes, "`shared`")
    masks = {name: _mask(given, name, shapes[name]) for name, given in fixed.items()}
    labels = {}
    for name, given in shared.items():
        labels[name] = _labels(given, name, shapes)
        masks[name] = masks.get(name, False) | (labels[name] == _HELD)
    return masks, labels

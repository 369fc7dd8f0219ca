"""A growth matrix as the user gives it: rows of numbers, or the name of a builder and its parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.biology import gamma_growth, von_bertalanffy_growth
from stssm.io.tables import build, caution, choice, listing, number, number_array
from stssm.size_structured.inputs._sizes import class_label

_BUILDERS: dict[str, Callable[..., np.ndarray]] = {
    "gamma": gamma_growth,
    "von-bertalanffy": von_bertalanffy_growth,
}
_EXACT_WITHIN = 1e-5
_ROUNDED_WITHIN = 2e-3  # a matrix printed to three decimals
_HARDLY_ANY = 0.005


def growth_matrix(growth: Any, key: str, edges: np.ndarray, notes: list[str]) -> np.ndarray:
    if not isinstance(growth, Mapping):
        return _checked(number_array(growth, key, minimum=0), edges, key, notes)
    builder = _BUILDERS[choice(growth.get("model"), f"{key}.model", list(_BUILDERS))]
    parameters = {
        name: value if name == "start" else number(value, f"{key}.{name}")
        for name, value in growth.items()
        if name != "model"
    }
    return build(builder, {**parameters, "size_edges": edges}, key)


def overshoot(growth: np.ndarray) -> np.ndarray:
    """The classes that animals reach as they grow past the first edge, in steps like the first class's."""
    further = np.append(np.cumsum(growth[:0:-1, 0])[::-1], 0)
    further[further < _HARDLY_ANY * further[0]] = 0
    return further / further.sum()


def warn_of_dead_ends(
    growth: np.ndarray, growing: np.ndarray, largest: int, key: str, edges: np.ndarray, notes: list[str]
) -> None:
    """Warn of those `growing` classes, below the `largest` that is reached, which hardly anything leaves."""
    leaving = 1 - np.diag(growth)
    stuck = [size for size in np.unique(growing) if size < largest and leaving[size] < _HARDLY_ANY]
    if stuck:
        shares = listing(f"{class_label(edges, size)} ({100 * leaving[size]:.2g}%)" for size in stuck)
        caution(
            f"Under {key}, almost nothing leaves class {shares} in a year, so animals pile up there and "
            'hardly reach the larger classes. Check the growth, remove start = "midpoint" if it is set, or '
            "make that class the last.",
            notes,
        )


def _checked(matrix: np.ndarray, edges: np.ndarray, key: str, notes: list[str]) -> np.ndarray:
    classes = len(edges) - 1
    if matrix.shape != (classes, classes):
        raise InputError(
            f"{key} has the shape {matrix.shape}, but the size edges make {classes} classes. Give {classes} "
            f"rows of {classes} numbers."
        )
    sums, shrinks = matrix.sum(axis=0), np.triu(matrix, 1).any()
    wrong = np.abs(sums - 1) > _ROUNDED_WITHIN
    rows_sum_to_one = (np.abs(matrix.sum(axis=1) - 1) <= _ROUNDED_WITHIN).all()
    if shrinks and (not np.tril(matrix, -1).any() or (rows_sum_to_one and wrong.any())):
        raise InputError(
            f"{key} seems to be transposed. Each row is the class grown into and each column the class grown "
            "from, so that the zeros lie above the diagonal: exchange rows and columns."
        )
    if wrong.any():
        found = [f"{sums[size]:.4g} from class {class_label(edges, size)}" for size in np.flatnonzero(wrong)]
        raise InputError(
            f"The columns of {key} do not sum to 1: they sum to {listing(found)}. Each column shares out the "
            "survivors of one class, and the last class keeps all that grow beyond it."
        )
    if shrinks:
        into, out_of = np.argwhere(np.triu(matrix, 1))[0]
        raise InputError(
            f"In {key}, animals shrink from class {class_label(edges, out_of)} to "
            f"{class_label(edges, into)}. Move that share to the diagonal."
        )
    if np.abs(sums - 1).max() <= _EXACT_WITHIN:
        return matrix
    notes.append(f"The columns of {key} were off 1 by up to {np.abs(sums - 1).max():.1g}, and were rescaled.")
    return matrix / sums

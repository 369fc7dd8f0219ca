"""Checks of arrays given as settings."""

import numpy as np

from stssm._base.errors import InputError


def require_shape(name: str, array: np.ndarray, forms: dict[str, tuple[int, ...]]) -> None:
    if array.shape in forms.values():
        return
    options = " or ".join(f"{form} {shape}" if shape else form for form, shape in forms.items())
    raise InputError(f"{name} has shape {array.shape}. Give {options}.")


def as_shares(name: str, array: np.ndarray) -> np.ndarray:
    """`array` with its last axis summing to 1. Coarse rounding is rescaled; four decimals stand as given."""
    totals = array.sum(axis=-1, keepdims=True)
    if (abs(totals - 1) <= 0.011).all():
        return array / np.where(abs(totals - 1) <= 2.5e-4, 1.0, totals)
    worst = totals.flat[abs(totals - 1).argmax()]
    if array.ndim == 1:
        raise InputError(f"{name} sums to {worst:g}. Give shares that sum to 1.")
    if (abs(array.sum(axis=-2) - 1) <= 0.011).all():
        raise InputError(
            f"The columns of {name} sum to 1 but its rows do not. Transpose it: a row is the area left."
        )
    raise InputError(f"A row of {name} sums to {worst:g}. Give rows that sum to 1, with those that stay.")

"""The inputs of a term, worked out in NumPy: for many draws of the parameters, or with their derivatives."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from stssm._base.linearised import Linearised
from stssm.laplace import Take
from stssm.size_structured.shared import Table

_STEP = 1e-5


def drawn(inputs: Table, parameters: Mapping[str, np.ndarray], rank: int) -> Table:
    """Each input with a leading axis of draws, and `rank` axes after it."""
    values = {}
    for role, source in inputs.items():
        if isinstance(source, str):
            value = parameters[source]
        else:
            flat = parameters[source.parameter].reshape(len(parameters[source.parameter]), -1)
            value = np.where(source.index < 0, 0.0, flat[:, source.index])
            value = value if source.weights is None else (value * source.weights).sum(axis=-1)
        values[role] = np.expand_dims(value, tuple(range(1, rank + 2 - value.ndim)))
    return values


def linear(source: Take | str, parameter: Callable[[str], Linearised]) -> Linearised:
    """An input with its Jacobian."""
    if isinstance(source, str):
        return parameter(source)
    whole, index = parameter(source.parameter), source.index
    index = index[..., None] if source.weights is None else index
    weights = (index >= 0) * (1.0 if source.weights is None else source.weights)
    ends = np.arange(0, index.size + 1, index.shape[-1])
    matrix = sparse.csr_array(
        (weights.ravel(), index.clip(0).ravel(), ends), (len(ends) - 1, whole.value.size)
    )
    return whole.mapped(matrix, index.shape[:-1])


def elementwise(function: Callable[[Table], Any], inputs: Mapping[str, Linearised], size: int) -> Linearised:
    """A function that reads one element of each input, differentiated by central differences."""
    values = {role: each.value for role, each in inputs.items()}
    total = Linearised.constant(function(values), size)
    for role, each in inputs.items():
        above, below = (function(values | {role: each.value + step}) for step in (_STEP, -_STEP))
        total += each.chain(0 * total.value, (above - below) / (2 * _STEP))
    return total

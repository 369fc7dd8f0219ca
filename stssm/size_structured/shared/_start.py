"""Starting a fit from the estimates of an earlier one, of more years or fewer."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stssm.laplace.extend import Layout


def starting_vector(layout: Layout, earlier: Mapping[str, Any]) -> np.ndarray:
    """Years that the earlier fit lacks go on from its last one, by the changes that the data suggest."""
    x = layout.start.copy()
    for name, index in layout.index.items():
        value, default = np.asarray(earlier.get(name, np.nan), dtype=float), layout.start[index]
        if value.ndim == index.ndim > 0 and value.shape[1:] == index.shape[1:] and len(value):
            kept = min(len(value), len(index))
            value = np.concatenate([value[:kept], default[kept:] + (value - default[kept - 1])[kept - 1]])
        if value.shape == index.shape:
            usable = (index < layout.free.stop) & np.isfinite(value)
            x[index[usable]] = value[usable]
    return x

"""Which animals the gear catches, and which of those are kept."""

import numpy as np

from stssm._base.arrays import Array, namespace


def logistic(size: Array, l50: Array, slope: Array) -> Array:
    """1 / (1 + exp(-slope (size - l50))), accurate in both tails. Ages serve as well as sizes."""
    if namespace(size, l50, slope) is np:
        return np.exp(-np.logaddexp(0.0, -slope * (size - l50)))
    from jax.nn import sigmoid  # one primitive, whose third derivative compiles several times faster

    return sigmoid(slope * (size - l50))


def retention(size: Array, l50: Array, slope: Array, handling_mortality: Array) -> tuple[Array, Array, Array]:
    """The share of the animals caught that die, and the landings and the discards for each of those deaths.

    A logistic share is kept. The rest is discarded, and `handling_mortality` of it dies.
    """
    kept, returned = logistic(size, l50, slope), logistic(size, l50, -slope)
    dying = kept + handling_mortality * returned
    return dying, kept / dying, returned / dying

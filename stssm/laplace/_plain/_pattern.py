import numpy as np

from stssm.laplace._plain._colour import colour_dense


def dense_colouring(traced, layout, name):
    return colour_dense(np.unique(traced.positions[traced.positions < layout.n_random]), layout.n_random)


def find_colouring(traced, layout, name, check):
    return dense_colouring(traced, layout, name)

"""Sparse matrices, their log determinants and the density of a field, as users call them."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm._base.errors import InputError
from stssm.laplace._sparse._determinant import log_determinant


def sparse(matrix: Any, shape: tuple[int, int] | None = None) -> Any:
    """A sparse matrix that can be added, scaled and multiplied with parameters in a plain function.

    `matrix` is any SciPy sparse or dense matrix, or `(values, (rows, columns))`, whose values may depend on
    parameters. SciPy's matrices in `data` arrive in this form already.
    """
    from stssm.laplace._sparse import _matrix  # JAX's sparse module is slow to import

    if isinstance(matrix, tuple) and len(matrix) == 2 and len(matrix[1]) == 2 and np.ndim(matrix[1][0]):
        values = jnp.asarray(matrix[0]) if isinstance(matrix[0], list) else matrix[0]
        return _matrix.from_entries(values, matrix[1][0], matrix[1][1], shape)
    return _matrix.as_matrix(matrix)


def logdet(precision: Any, *, rank_deficiency: int = 0) -> Any:
    """The log determinant of a symmetric positive-definite matrix, by a sparse Cholesky factor.

    With `rank_deficiency`, that many eigenvalues are zero and are left out. The result is NaN if the matrix
    is not symmetric, has a negative eigenvalue, or has another number of zero ones.
    """
    matrix = sparse(precision)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A precision must be square, and this one has shape {matrix.shape}.")
    if not isinstance(rank_deficiency, int | np.integer) or not 0 <= rank_deficiency < matrix.shape[0]:
        raise InputError(
            f"`rank_deficiency` is {rank_deficiency!r}. Give the number of eigenvalues that are zero: 1 for "
            "a random walk or a connected map of neighbours, 2 for a second-order walk."
        )
    return log_determinant(matrix.pattern, int(rank_deficiency))(jnp.asarray(matrix.data, float))


def gmrf_logpdf(field: Any, *precisions: Any, rank_deficiency: int | tuple[int, ...] = 0) -> Any:
    """The log density of a Gaussian Markov random field with mean zero, with all its constants.

    Give one precision for each of the field's last axes; several stand for their Kronecker product. Earlier
    axes are independent replicates, and the result has their shape. For an intrinsic field,
    `rank_deficiency` is the number of zero eigenvalues, with one number for each precision.
    """
    field, matrices = jnp.asarray(field), [sparse(precision) for precision in precisions]
    axes, sizes = tuple(range(-len(matrices), 0)), tuple(matrix.shape[0] for matrix in matrices)
    if not matrices or field.shape[axes[0] :] != sizes:
        raise InputError(
            f"The field has shape {field.shape}, but its last axes must be {sizes} to match the precisions. "
            "Check the order of the axes."
        )
    deficiencies = np.ravel(rank_deficiency).tolist() if np.any(rank_deficiency) else [0] * len(sizes)
    if len(deficiencies) != len(sizes):
        raise InputError(f"`rank_deficiency` needs one number for each of the {len(sizes)} precisions.")
    ranks = np.subtract(sizes, deficiencies).tolist()
    weighted, total = field, -math.prod(ranks) * math.log(2 * math.pi)
    for axis, matrix, deficiency, rank in zip(axes, matrices, deficiencies, ranks, strict=True):
        total += logdet(matrix, rank_deficiency=deficiency) * (math.prod(ranks) // rank)
        weighted = jnp.moveaxis(jnp.moveaxis(weighted, axis, -1) @ matrix, -1, axis)
    return (total - (field * weighted).sum(axes)) / 2

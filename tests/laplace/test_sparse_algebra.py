"""Sparse matrices with parameters, and the density of a field, against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.stats
from jax.experimental.sparse import BCOO, sparsify

from stssm import laplace
from stssm._base.errors import FitError, InputError
from stssm.laplace._layout import make_layout
from stssm.laplace._plain import Quantities

N = 6
GENERATOR = np.random.default_rng(0)
A, B = GENERATOR.integers(1, 5, (2, N, N)) * (GENERATOR.random((2, N, N)) < 0.4)
LAYOUT = make_layout({"k": 1.5, "u": GENERATOR.normal(size=N)})


def walk(size, order=1):
    differences = np.diff(np.eye(size), order, axis=0)
    return sp.csr_array(differences.T @ differences)


def evaluated(expression, a, b):
    def function(p, data):
        return expression(p["k"], p["u"], *data)

    return Quantities(function, (a, b), LAYOUT, LAYOUT.start).values()


def algebra(k, u, a, b):
    return [
        (k * a + b) @ u,
        u @ (a / k - b * k).T,
        (a @ (k * b) @ a.T) @ jnp.outer(u, u),
        sum([a, -b]) @ u + (np.ones(N) @ a) + (a + k * np.eye(N)) @ u,
        (k * a).diagonal() + a.dot(u),
    ]


def with_wide_indices(matrix):
    matrix = sp.csr_array(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


@pytest.mark.parametrize(
    "forms",
    [
        (sp.csr_array, with_wide_indices),
        (sp.csc_matrix, sp.dia_array),
        (sp.lil_matrix, sp.dok_array),
        (sp.bsr_array, sp.coo_matrix),
        (BCOO.fromdense, laplace.sparse),
    ],
)
def test_algebra_in_any_format(forms):
    expected = np.concatenate([np.ravel(part) for part in algebra(1.5, LAYOUT.start[1:], A, B)])
    np.testing.assert_allclose(evaluated(algebra, forms[0](A), forms[1](B)), expected, rtol=1e-12)


def test_elementwise_products_entries_and_jaxs_own_functions():
    def expression(k, u, a, b):
        diagonal = laplace.sparse((u, (np.arange(N), np.arange(N))))
        own = sparsify(lambda matrix: matrix @ u)(a) + a.sum(1).todense() + a[2].todense()
        return [(a * b + a * u[:, None] + a**2 + diagonal @ laplace.sparse(sp.eye_array(N))).toarray(), own]

    u = LAYOUT.start[1:]
    expected = np.append(A * B + A * u[:, None] + A**2 + np.diag(u), A @ u + A.sum(1) + A[2])
    np.testing.assert_allclose(evaluated(expression, sp.csr_array(A), sp.csr_array(B)), expected)


@pytest.mark.parametrize(
    ("expression", "remedy"),
    [
        (lambda k, u, a, b: (a * u).sum(), "A @ B"),
        (lambda k, u, a, b: a @ u[1:], "shape"),
        (lambda k, u, a, b: sp.csr_array(A) @ u, "laplace.sparse"),
        (lambda k, u, a, b: k * sp.csr_array(A), "laplace.sparse"),
        (lambda k, u, a, b: laplace.sparse((u[:2], ([1, 2], [1, 2])), (2, 2)), "Index 2"),
        (lambda k, u, a, b: laplace.gmrf_logpdf(u[1:], a), "last axes"),
    ],
)
def test_slips_are_explained(expression, remedy):
    with pytest.raises(InputError, match=remedy):
        evaluated(expression, sp.csr_matrix(A), sp.csr_matrix(B))


@pytest.mark.parametrize(
    ("structure", "deficiency"),
    [(walk(60) + sp.eye_array(60), 0), (walk(60, 2), 2), (sp.block_diag([walk(25), walk(35)]), 2)],
)
def test_log_determinant_and_its_derivatives(structure, deficiency):
    stretch, dense = np.linspace(-1, 1, 60), structure.toarray()

    def sparse(a):  # the null space moves with a[1]
        scale = jnp.exp(a[1] * stretch)
        matrix = laplace.sparse(structure) * scale[:, None] * scale * a[0]
        return laplace.logdet(matrix, rank_deficiency=deficiency)

    def by_eigenvalues(a):
        scale = np.exp(a[1] * stretch)
        return np.log(np.linalg.eigvalsh(a[0] * dense * np.outer(scale, scale))[deficiency:]).sum()

    at, steps = np.array([2.0, 0.3]), 1e-3 * np.eye(2)
    both = jax.jit(lambda a: (*jax.value_and_grad(sparse)(a), jax.hessian(sparse)(a)))
    value, gradient, hessian = both(at)
    assert value == pytest.approx(by_eigenvalues(at), abs=1e-7)
    slopes = [(by_eigenvalues(at + step) - by_eigenvalues(at - step)) / 2e-3 for step in steps]
    np.testing.assert_allclose(gradient, slopes, atol=1e-4)
    bends = [(both(at + step)[1] - both(at - step)[1]) / 2e-3 for step in steps]
    np.testing.assert_allclose(hessian, bends, atol=1e-2)


@pytest.mark.parametrize(
    ("matrix", "deficiency"),
    [(walk(70) / 7, 0), (walk(70, 2) / 7, 1), (walk(70), 2), (-walk(70), 1), (sp.triu(walk(70)), 0)],
)
def test_a_matrix_that_is_not_as_stated_has_no_determinant(matrix, deficiency):
    assert np.isnan(laplace.logdet(matrix, rank_deficiency=deficiency))


def test_separable_intrinsic_density_is_scipys():
    time, space = walk(4), walk(5) + sp.eye_array(5)
    field = GENERATOR.normal(size=(3, 4, 5))
    normal = scipy.stats.multivariate_normal(
        cov=np.linalg.pinv(sp.kron(time, space).toarray()), allow_singular=True
    )
    expected = normal.logpdf((field - field.mean(axis=1, keepdims=True)).reshape(3, -1))
    np.testing.assert_allclose(laplace.gmrf_logpdf(field, time, space, rank_deficiency=(1, 0)), expected)


@pytest.mark.parametrize("random", [["u"], ["u", "log_k"]])
def test_a_fit_equals_that_with_a_dense_determinant(random):
    y = np.cumsum(np.random.default_rng(1).normal(size=20))

    def model(density):
        def nll(p, d):
            precision = (jnp.exp(p["log_k"]) * d["C"] + d["G"]) * jnp.exp(p["log_tau"])
            return 2 * ((y - p["u"]) ** 2).sum() + (p["log_k"] + 2) ** 2 - density(p["u"], precision)

        start = {"u": y, "log_k": -2.0, "log_tau": 0.0}
        return laplace.fit(nll, start, random, data={"C": sp.eye_array(20), "G": walk(20)})

    found = model(laplace.gmrf_logpdf)
    dense = model(lambda u, q: jnp.log(jnp.diag(jnp.linalg.cholesky(q.todense()))).sum() - u @ q @ u / 2)
    assert found.converged
    assert found.objective == pytest.approx(dense.objective + 10 * np.log(2 * np.pi), abs=1e-7)
    np.testing.assert_allclose(found.covariance, dense.covariance, rtol=1e-3)


def test_an_intrinsic_field_that_is_not_declared_is_explained():
    def nll(p, structure):
        return (p["u"] ** 2).sum() - laplace.gmrf_logpdf(p["u"], p["tau"] * structure)

    with pytest.raises(FitError, match="rank_deficiency"):
        laplace.fit(nll, {"u": np.zeros(9), "tau": 0.3}, ["u"], data=walk(9))

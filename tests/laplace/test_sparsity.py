"""The detected Hessian pattern, against JAX's dense Hessian at random points."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax import lax
from jax.experimental import sparse
from jax.scipy import special, stats

from stssm.laplace._layout import make_layout
from stssm.laplace._plain._colour import colour_pattern
from stssm.laplace._plain._pattern import detect
from stssm.laplace._plain._trace import trace
from stssm.laplace._plain._values import Value

N = 12
GROUP = np.array([0, 0, 1, 3, 3, 3, 2, 1, 4, 4, 2, 5])
BAND = np.diag(np.arange(2.0, N + 2)) - np.eye(N, k=1) - np.eye(N, k=-1)
COVARIANCE = np.eye(3) + 0.5


def cubes(values):
    return jnp.sum(values**3)


def bcoo(matrix):
    return sparse.BCOO.from_scipy_sparse(scipy.sparse.coo_array(matrix))


def matrices(u):
    return u.reshape(3, 2, 2) + 4 * np.eye(2)[None]


def chain(u, a, reverse=False):
    def step(carry, now):
        before, total = carry
        return (now, total + (now - a * jnp.sin(before)) ** 2), None

    return lax.scan(step, (u[0], 0.0), u[1:], reverse=reverse)[0][1]


def restarts(u, a):
    def step(state, row):
        state = jnp.where(row[1], row[0], a * state + row[0])
        return state, state

    return cubes(lax.scan(step, 0.0, (u, np.arange(N) % 4 == 0))[1])


def nested(u, a):
    return lax.scan(lambda total, row: (total + chain(row, a), None), 0.0, u.reshape(3, 4))[0]


def branch_in_loop(u, a):
    def step(t, total):
        return total + lax.cond(jnp.asarray(GROUP)[t % N] > 2, lambda: u[t] * u[t - 1], lambda: u[t] ** 2)

    return lax.fori_loop(1, len(u), step, 0.0)


@jax.custom_jvp
def bisected_root(value):
    def halve(_, ends):
        middle = (ends[0] + ends[1]) / 2
        low = middle**3 + middle < value
        return jnp.where(low, middle, ends[0]), jnp.where(low, ends[1], middle)

    return lax.fori_loop(0, 50, halve, (jnp.full(value.shape, -9.0), jnp.full(value.shape, 9.0)))[0]


bisected_root.defjvps(lambda tangent, root, _: tangent / (3 * root**2 + 1))


@jax.custom_vjp
def neighbours(u):
    return u[1:] * u[:-1]


neighbours.defvjp(
    lambda u: (neighbours(u), u),
    lambda u, weight: (jnp.pad(weight * u[1:], (0, 1)) + jnp.pad(weight * u[:-1], (1, 0)),),
)

EXACT = {
    "linear": lambda u, a: jnp.sum(a * u / 3 - jnp.abs(u)),
    "differences": lambda u, a: cubes(jnp.diff(u, 2)),
    "bilinear": lambda u, a: jnp.sum(u[:6] * u[6:]) + u[0] / u[3],
    "zero at zero": lambda u, a: a * u[0] * u[5] * u[7],
    "moves": lambda u, a: cubes(jnp.roll(u.reshape(3, 4).T, 1, 0)[::-1, ::2] + jnp.tile(u[:2], (4, 1))),
    "joins": lambda u, a: cubes(jnp.stack(jnp.split(u, 2), 1).ravel() + jnp.concatenate([u[3:], u[:3]])),
    "unstack": lambda u, a: cubes(jnp.unstack(u.reshape(4, 3), axis=1)[1] * u[:4]),
    "pad": lambda u, a: cubes(lax.pad(u[:6], u[11], [(-1, 2, 1)]) + u),
    "reductions": lambda u, a: cubes(u.reshape(3, 4).sum(1)) + jnp.prod(u[::5]),
    "logsumexp": lambda u, a: special.logsumexp(u.reshape(4, 3), axis=0).sum(),
    "cumsum": lambda u, a: jnp.sum(jnp.cumsum(u[:6]) * u[6:]),
    "cumsum backwards": lambda u, a: jnp.sum(lax.cumsum(u[:6], reverse=True) * u[6:]),
    "cumprod": lambda u, a: cubes(jnp.cumprod(u.reshape(4, 3), axis=1)),
    "gather": lambda u, a: cubes(u[GROUP] + u[-1 - GROUP]),
    "gather rows": lambda u, a: cubes(u.reshape(6, 2)[GROUP[:4]] * u.reshape(2, 6)[:, GROUP[4:8]].T),
    "gather with fill": lambda u, a: cubes(u.at[GROUP * 3].get(mode="fill", fill_value=1.0) * u),
    "take along": lambda u, a: cubes(
        jnp.take_along_axis(u.reshape(3, 4), GROUP[2:8].reshape(3, 2), 1).sum(1)
    ),
    "segment sum": lambda u, a: cubes(jax.ops.segment_sum(u, GROUP, 5, mode="drop")),
    "set": lambda u, a: cubes(u.at[np.array([1, 4])].set(u[7:9]).at[10].add(u[0]) + u[::-1]),
    "scatter product": lambda u, a: jnp.sum(
        u[:6].at[np.array([2, 0])].multiply(u[6:8], unique_indices=True) ** 2
    ),
    "dynamic slices": lambda u, a: cubes(
        lax.dynamic_update_slice(u, lax.dynamic_slice(u, (11,), (3,)), (2,)) * u
    ),
    "quadratic form": lambda u, a: u @ (a * jnp.asarray(BAND) + jnp.exp(a) * jnp.eye(N)) @ u,
    "built matrix": lambda u, a: u @ (jnp.diag(jnp.full(N - 2, a), 2) @ jnp.asarray(BAND)) @ u,
    "kronecker": lambda u, a: u @ jnp.kron(a * BAND[:4, :4], jnp.eye(3)) @ u,
    "batched product": lambda u, a: cubes(jnp.einsum("bij,bj->bi", matrices(u), u.reshape(3, 4)[:, :2])),
    "outer diagonal": lambda u, a: jnp.trace(jnp.outer(u, u[::-1])),
    "mask": lambda u, a: jnp.sum(jnp.where(GROUP > 2, u * u[::-1], 0.0)),
    "where": lambda u, a: cubes(jnp.where(u[:4] > 0, u[4:8], 1.0) + u[8:]),
    "cond": lambda u, a: lax.cond(a > 0, lambda: u[0] * u[1], lambda: u[2] * u[3]),
    "switch": lambda u, a: lax.switch(1, [lambda: u[0] * u[1], lambda: u[2] * u[3]]),
    "scan": chain,
    "scan backwards": lambda u, a: chain(u, a, reverse=True),
    "scan with restarts": restarts,
    "nested scan": nested,
    "counter": lambda u, a: lax.fori_loop(2, N, lambda t, total: total + (u[t] - u[t - 2]) ** 4, 0.0),
    "branch in a loop": branch_in_loop,
    "jit and remat": lambda u, a: jax.jit(cubes)(jax.checkpoint(jnp.diff)(u)),
    "custom jvp": lambda u, a: jnp.sum(jnp.logaddexp(u[1:], u[:-1]) + stats.norm.logcdf(u[1:])),
    "bisection": lambda u, a: jnp.sum(bisected_root(jnp.diff(u))),
    "custom vjp": lambda u, a: cubes(neighbours(u)),
    "normal": lambda u, a: jax.vmap(
        lambda row: stats.multivariate_normal.logpdf(row, np.zeros(3), COVARIANCE)
    )(u.reshape(4, 3)).sum(),
    "normal by row": lambda u, a: jax.vmap(
        lambda row: stats.multivariate_normal.logpdf(row[:3], np.zeros(3), jnp.exp(row[3]) * COVARIANCE)
    )(u.reshape(3, 4)).sum(),
    "solve": lambda u, a: cubes(jnp.linalg.solve(matrices(u), np.ones((3, 2, 1)))),
    "solve columns": lambda u, a: cubes(jnp.linalg.solve(jnp.exp(a) * COVARIANCE, u.reshape(3, 4))),
    "determinant": lambda u, a: cubes(jnp.linalg.slogdet(matrices(u), method="lu")[1]),
    "bcoo": lambda u, a: u @ ((a * bcoo(BAND) + bcoo(np.eye(N, k=4))) @ u),
    "bcoo transposed": lambda u, a: cubes((a * bcoo(np.triu(BAND))).T @ u) + cubes(u @ bcoo(np.eye(N, k=3))),
    "bcoo by row": lambda u, a: cubes(
        jax.vmap(lambda row: bcoo(np.triu(BAND)[:4, :4]) @ row)(u.reshape(3, 4))
    ),
    "bcoo to dense": lambda u, a: u @ (a * bcoo(BAND)).todense() @ u,
    "bcsr": lambda u, a: u @ (sparse.BCSR.from_scipy_sparse(scipy.sparse.csr_array(BAND)) @ u),
}

SAFE = {
    "index from a parameter": lambda u, a: u[jnp.argmax(u[:4])] * u[8] + u[jnp.where(a > 0, 5, 6)] * u[9],
    "scatter to a parameter": lambda u, a: cubes(u[:4].at[jnp.argsort(u[4:8])[:2]].set(u[8:10]) * u[4:8]),
    "update at a parameter": lambda u, a: cubes(u[:4].at[jnp.argmax(u[4:8])].set(u[8]) * u[4:8]),
    "sort": lambda u, a: jnp.sum(jnp.sort(u[:4]) * u[4:8]),
    "unknown convolution": lambda u, a: cubes(jnp.convolve(u[:6], u[6:8])),
    "unknown transform": lambda u, a: cubes(jnp.abs(jnp.fft.fft(u[:5]))),
    "complex modulus": lambda u, a: jnp.abs(lax.complex(u[0], u[1])),
}


def detected(function, size=N):
    layout = make_layout({"u": np.zeros(size), "a": 0.0}, ["u"])
    traced = trace(lambda p: function(p["u"], p["a"]), None, layout, "the test")
    return detect(traced, size, [Value.constant(array) for array in traced.arguments]).pattern


def observed(function):
    generator = np.random.default_rng(1)
    points = generator.normal(size=(40, N)), generator.normal(size=40)
    hessians = jax.jit(lambda *at: lax.map(lambda pair: jax.jacrev(jax.grad(function))(*pair), at))
    compiled = hessians.lower(*points).compile({"xla_backend_optimization_level": 0})
    return (np.abs(compiled(*points)) > 1e-12).any(axis=0)


@pytest.mark.parametrize("name", EXACT)
def test_pattern_is_exact(name):
    np.testing.assert_array_equal(detected(EXACT[name]).toarray(), observed(EXACT[name]))


@pytest.mark.parametrize("name", SAFE)
def test_fallback_covers_the_hessian_and_spares_the_rest(name):
    pattern, truth = detected(SAFE[name]).toarray(), observed(SAFE[name])
    assert truth.any()
    assert not (truth & ~pattern).any()
    assert not pattern[10:, 10:].any()


def test_products_too_many_to_list_keep_their_structure():
    def gram(u, a):
        return jnp.sum(u.reshape(60, 50) @ u.reshape(60, 50).T)

    def mixed(u, a):
        return cubes(np.ones((60, 60)) @ u.reshape(60, 50))

    same_column = scipy.sparse.kron(np.ones((60, 60), bool), scipy.sparse.eye_array(50, dtype=bool)).tocsr()
    for function in (gram, mixed):
        assert (detected(function, 3000) != same_column).nnz == 0


@pytest.mark.parametrize("function", [chain, lambda u, a: cubes(u[1:] - a * jnp.sin(u[:-1]))])
def test_long_series_is_tridiagonal(function):
    pattern = detected(function, 100_000)
    assert pattern.nnz == 3 * 100_000 - 2
    assert colour_pattern(pattern).count == 3


def test_branches_in_a_long_loop_do_not_copy_the_series():
    linked = GROUP[np.arange(1, 100_000) % N] > 2
    np.testing.assert_array_equal(detected(branch_in_loop, 100_000).diagonal(1), linked)


def recovered(matrix):
    colouring = colour_pattern(scipy.sparse.csr_array(matrix != 0))
    products = matrix @ (colouring.colour[:, None] == np.arange(colouring.count))
    rows, columns = colouring.rows, colouring.columns
    half = np.zeros(matrix.shape)
    np.add.at(half, (rows, columns), products[rows, colouring.colour[columns]] / (1 + (rows == columns)))
    return half + half.T, colouring.count


@pytest.mark.parametrize("seed", range(20))
def test_colouring_recovers_any_symmetric_matrix(seed):
    generator = np.random.default_rng(seed)
    density = generator.choice([0, 0.01, 0.03, 0.3, 1], size=(60, 1), p=[0.2, 0.5, 0.2, 0.05, 0.05])
    matrix = generator.normal(size=(60, 60)) * (generator.random((60, 60)) < density)
    np.testing.assert_allclose(recovered(matrix + matrix.T)[0], matrix + matrix.T, atol=1e-14)


def test_dense_rows_and_nested_groups_need_few_colours():
    design = np.hstack([np.eye(400), np.repeat(np.eye(20), 20, axis=0), np.ones((400, 2))])
    matrix, count = recovered(design.T @ design)
    np.testing.assert_array_equal(matrix, design.T @ design)
    assert count == 4

"""A function with copies of its random effects has the derivatives that JAX gives the function itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

from stssm import laplace
from stssm.laplace._layout import make_layout
from stssm.laplace._plain import Folded, Plain

RNG = np.random.default_rng(3)
ROWS, LEVELS = 300, 30
A, B = RNG.integers(LEVELS, size=(2, ROWS))
X = RNG.normal(size=ROWS)
CHAIN = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(LEVELS, LEVELS))
START = {"u": RNG.normal(0, 0.3, LEVELS), "w": RNG.normal(0, 0.3, (2, LEVELS)), "s": np.array([0.3, 0.7])}


def poisson(log_mean):
    return jnp.sum(jnp.exp(log_mean) - 2 * log_mean)


def field_in_time(p):
    change = p["w"][1:] - p["s"][0] * p["w"][:-1]
    return -laplace.gmrf_logpdf(change, laplace.sparse(CHAIN) * p["s"][1]).sum() + poisson(p["w"])


SPARSE = {
    "crossed": lambda p: poisson(p["u"][A] + p["w"][0, B] * p["s"][0]),
    "one level twice in a row": lambda p: poisson(p["u"][A] - p["s"][1] * p["u"][B]),
    "scaled first": lambda p: poisson((jnp.exp(p["s"][0]) * p["u"] + X[:LEVELS])[A] + (-p["w"]).T[B, 1]),
    "slopes": lambda p: poisson(p["w"][:, A].T @ jnp.array([1.0, 0.5]) * X),
    "inside jit": jax.jit(lambda p: poisson(jnp.take(p["u"], A) * jnp.take(p["w"][1], B))),
    "beside a fixed effect's index": lambda p: poisson(p["u"][A] + p["u"][B] + p["s"][A % 2]),
    "field": field_in_time,
}
OTHERS = {
    "all rows meet": lambda p: jnp.log(poisson(p["u"][A]) ** 2),
    "a running sum first": lambda p: poisson(jnp.cumsum(p["u"])[A]),
    "out of range on purpose": lambda p: poisson(p["u"].at[A + 5].get(mode="fill", fill_value=0.1)),
}
CONSTRAINTS = {
    "free": {},
    "held and shared": {"fixed": {"u": np.arange(LEVELS) % 4 == 0}, "shared": {"w": np.arange(LEVELS) // 2}},
}


@pytest.mark.parametrize("constraints", CONSTRAINTS)
@pytest.mark.parametrize("name", [*SPARSE, *OTHERS])
def test_three_orders_of_derivatives(monkeypatch, name, constraints):
    monkeypatch.setattr("stssm.laplace._plain._unfold._FEWEST_COPIES", 10)
    function, layout = (SPARSE | OTHERS)[name], make_layout(START, ["u", "w"], **CONSTRAINTS[constraints])
    term, x, count = Plain(function).bind(layout), layout.start, layout.n_random
    assert isinstance(term, Folded) == (name in SPARSE)
    weights = np.random.default_rng(0).normal(size=len(term.rows))
    share = np.where(term.rows == term.columns, 0.5, 1.0)

    def flat(x):
        return function(layout.unpack(x))

    def weighted_entries(x):
        inner = jax.hessian(lambda u: flat(jnp.append(u, x[count:])))(x[:count])
        return weights @ (inner[term.rows, term.columns] * share)

    (value, gradient), hessian, third = jax.jit(
        lambda x: (jax.value_and_grad(flat)(x), jax.hessian(flat)(x), jax.grad(weighted_entries)(x))
    )(x)
    expansion = term.expand(x)
    half = sparse.coo_array((expansion.entries(), (term.rows, term.columns)), (count, count)).toarray()
    assert expansion.value == pytest.approx(float(value))
    np.testing.assert_allclose(expansion.gradient, gradient, atol=1e-9)
    np.testing.assert_allclose(half + half.T, hessian[:count, :count], atol=1e-9)
    np.testing.assert_allclose(
        expansion.times(np.eye(len(x))[:, layout.free]), hessian[:, layout.free], atol=1e-6
    )
    np.testing.assert_allclose(expansion.trace_gradient(weights), third, atol=1e-8)


def test_a_crossed_model_needs_two_colours():
    first, second = (RNG.integers(levels, size=4000) for levels in (200, 50))
    layout = make_layout({"u": np.zeros(200), "v": np.zeros(50)}, ["u", "v"])
    term = Plain(lambda p: poisson(p["u"][first] + p["v"][second])).bind(layout)
    assert term.term.seeds.colouring.count == 2

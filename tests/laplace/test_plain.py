"""A plain function as a term: its derivatives, its compiled code and its errors."""

import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from stssm import laplace
from stssm._base.errors import InputError, StssmWarning
from stssm.laplace._layout import make_layout
from stssm.laplace._plain import Plain

SIZE = 40
SERIES = make_layout({"u": np.linspace(0, 1, SIZE), "a": 0.5}, ["u"])


@jax.custom_vjp
def softened(values):
    return jnp.sin(values)


softened.defvjp(lambda values: (softened(values), values), lambda values, weight: (weight * jnp.cos(values),))


def inner_hessian(term, x, size):
    half = scipy.sparse.coo_array((term.expand(x).entries(), (term.rows, term.columns)), (size, size))
    return (half + half.T).toarray()


@pytest.mark.parametrize(("link", "dense"), [(jnp.sin, False), (jnp.sin, True), (softened, False)])
def test_derivatives_equal_dense_ones_with_shared_and_fixed_elements(link, dense):
    def nll(p):
        return jnp.sum(jnp.exp(p["a"][0] * jnp.diff(p["u"])) * link(p["u"][1:] + p["level"] + p["a"][1]))

    generator = np.random.default_rng(0)
    layout = make_layout(
        {"unused": 1.0, "u": generator.normal(size=80), "a": [0.3, 0.2], "level": 0.1},
        ["level", "u"],
        fixed={"u": np.arange(80) == 7, "a": [False, True]},
        shared={"u": np.arange(80) % 72},
    )
    term, x, count = Plain(nll, dense=dense).bind(layout), layout.start, layout.n_random
    expansion, weights = term.expand(x), generator.normal(size=len(term.rows))
    second = jax.jacrev(jax.grad(lambda at: nll(layout.unpack(at))))
    hessian = np.asarray(jax.jit(second)(x))
    halved = weights / (1 + (term.rows == term.columns))
    third = jax.jit(jax.grad(lambda at: halved @ second(at)[term.rows, term.columns]))(x)
    directions = generator.normal(size=(layout.size, 5))
    directions[layout.free.stop :] = 0

    assert (term.seeds.colouring.count == count) == dense
    np.testing.assert_allclose(inner_hessian(term, x, count), hessian[:count, :count], atol=1e-12)
    np.testing.assert_allclose(expansion.times(directions), hessian @ directions, atol=1e-11)
    np.testing.assert_allclose(expansion.trace_gradient(weights), third, atol=1e-10)


def paired(p, data):
    return jnp.sum(data["weight"] * p["u"] * p["u"][data["partner"]])


def test_new_data_reuse_the_code_but_not_a_stale_pattern():
    generator = np.random.default_rng(1)
    programs = set()
    first, second = generator.permutation(SIZE), generator.permutation(SIZE)
    for partner, weight in [(first, np.arange(SIZE) % 2.0), (first, np.ones(SIZE)), (second, np.ones(SIZE))]:
        term = Plain(paired, {"weight": weight, "partner": partner}).bind(SERIES)
        expected = weight[:, None] * np.eye(SIZE)[partner]
        np.testing.assert_allclose(inner_hessian(term, SERIES.start, SIZE), expected + expected.T)
        programs.add(term.program)
    assert len(programs) == 1


def test_a_changed_closure_is_noticed():
    settings = {"scale": 1.0, "weights": np.ones(SIZE)}

    def nll(p):
        return settings["scale"] * jnp.sum(settings["weights"] * p["u"])

    terms = [Plain(nll).bind(SERIES)]
    settings["scale"] = 2.0
    terms.append(Plain(nll).bind(SERIES))
    settings["weights"] *= 3
    terms.append(Plain(nll).bind(SERIES))
    assert [term.value_and_gradient(SERIES.start)[0] for term in terms] == pytest.approx([20, 40, 120])


def test_compiled_code_dies_with_its_function():
    def nll(p):
        return jnp.sum(p["u"] ** 2)

    program = weakref.ref(Plain(nll).bind(SERIES).program)
    gc.collect()
    assert program() is not None
    del nll
    gc.collect()
    assert program() is None


def test_data_may_hold_sizes_text_series_and_sparse_matrices():
    def nll(p, data):
        assert data["link"] == "identity"
        return jnp.sum((data["matrix"] @ p["u"]).reshape(data["rows"], -1) ** 2) + data["y"] @ p["u"]

    matrix = scipy.sparse.eye_array(SIZE) - scipy.sparse.eye_array(SIZE, k=1)
    data = {"link": "identity", "rows": 4, "matrix": matrix, "y": pd.Series(np.ones(SIZE))}
    term = Plain(nll, data).bind(SERIES)
    assert len(term.rows) == 2 * SIZE - 1
    np.testing.assert_allclose(inner_hessian(term, SERIES.start, SIZE), 2 * (matrix.T @ matrix).toarray())


def test_a_rule_that_contradicts_its_function_falls_back_to_dense():
    @jax.custom_jvp
    def misleading(u):
        return jnp.sum(u**2)

    misleading.defjvps(lambda tangent, _, u: tangent @ (2 * u + u.sum()))
    with pytest.warns(StssmWarning, match="custom derivative"):
        term = Plain(lambda p: misleading(p["u"])).bind(SERIES)
    np.testing.assert_allclose(inner_hessian(term, SERIES.start, SIZE), 2 * np.eye(SIZE) + 1)


@pytest.mark.parametrize(
    ("nll", "cause"),
    [
        (lambda p: p["u"] ** 2, r"shape \(40,\)"),
        (lambda p: None, "NoneType"),
        (lambda p: p["uu"].sum(), "'uu'.*Did you mean 'u'"),
        (lambda p: np.exp(p["a"]), "jax.numpy"),
        (lambda p: p["a"] if p["a"] > 0 else 0.0, "jnp.where"),
    ],
)
def test_unusable_functions_are_explained(nll, cause):
    with pytest.raises(InputError, match=cause):
        Plain(nll).bind(SERIES)


def test_a_hessian_too_dense_to_hold_names_the_operation():
    layout = make_layout({"u": np.zeros(100_000)}, ["u"])
    with pytest.raises(InputError, match=r"100,000 random effects.*fft"):
        Plain(lambda p: jnp.sum(jnp.fft.fft(p["u"]).real ** 2)).bind(layout)


def test_a_long_python_loop_is_named_before_it_is_compiled():
    def walk(p):
        return sum((p["u"][t] - p["u"][t - 1]) ** 2 for t in range(1, 50))

    with pytest.raises(StssmWarning, match=r"test_plain.py:\d+.* runs 49 times in a Python loop.*u\[1:\]"):
        laplace.fit(walk, {"u": np.zeros(50)}, random=["u"])

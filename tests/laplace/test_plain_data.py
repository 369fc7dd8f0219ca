"""Data as users have them: tables, lists, masks, gaps, and indices that are off by one."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm, poisson

from stssm import laplace
from stssm._base.errors import FitError, InputError
from stssm.laplace._layout import make_layout

Y, X = np.array([3.0, np.nan, 1.0, 0.0, 4.0, np.nan]), np.linspace(-1, 1, 6)
GROUP, SEEN = np.array([0, 1, 2, 2, 1, 0]), ~np.isnan(Y)
LAYOUT = make_layout({"u": [0.1, 0.2, 0.3], "b": [0.5, 0.7]}, ["u"])
TABLE = pd.DataFrame({"y": Y, "x": X, "g": GROUP, "site": pd.Categorical(list("abccba")), "note": "text"})


def misfit(p, y, x, group):
    return -poisson.logpmf(y, jnp.exp(p["u"][group] + p["b"][0] * x))


def masked(p, y, x, group):
    return jnp.where(jnp.isnan(y), 0, misfit(p, y, x, group)).sum()


def by_rows(p, d):
    seen = d[d.y.notna()]
    return misfit(p, seen.y.values, seen["x"].to_numpy(), seen.site.cat.codes).sum()


def in_a_loop(p, d):
    return sum(misfit(p, y, x, g) for y, x, g in zip(*d, strict=True) if y is not None and not np.isnan(y))


def in_a_scan(p, d):
    return jax.lax.scan(lambda total, row: (total + masked(p, *row), None), 0.0, d)[0]


FORMS = {
    "table": (lambda p, d: masked(p, d["y"], d.x, d["g"]), TABLE),
    "categorical": (lambda p, d: masked(p, d["y"], d.x, d["site"]), TABLE),
    "nullable columns": (lambda p, d: masked(p, d["y"], d.x, d["g"]), TABLE.convert_dtypes()),
    "rows of a table": (by_rows, TABLE),
    "lists": (lambda p, d: masked(p, *d), ([3, None, 1, 0, 4, None], list(X), GROUP.tolist())),
    "masked array": (lambda p, d: masked(p, *d), (np.ma.array(np.nan_to_num(Y), mask=~SEEN), X, GROUP)),
    "mask in the data": (lambda p, d: misfit(p, *d[:3])[d[3]].sum(), (Y, X, GROUP, SEEN)),
    "mask from the data": (
        lambda p, d: misfit(p, *(part[~np.isnan(d[0])] for part in d)).sum(),
        (Y, X, GROUP),
    ),
    "mask by jax": (lambda p, d: misfit(p, *d)[jnp.isfinite(d[0])].sum(), (Y, X, GROUP)),
    "nansum": (lambda p, d: jnp.nansum(misfit(p, *d) + 0 * d[0]), (Y, X, GROUP)),
    "missing covariate": (lambda p, d: jnp.sum(misfit(p, *d), where=SEEN), (Y, X + 0 * Y, GROUP)),
    "closure": (lambda p: masked(p, Y, X, GROUP), None),
    "loop": (in_a_loop, (Y, X, GROUP)),
    "scan": (in_a_scan, (Y, X, GROUP)),
}


@pytest.mark.parametrize("form", FORMS)
def test_value_and_derivatives_are_those_of_the_complete_rows(form):
    y, x, group = Y[SEEN], X[SEEN], GROUP[SEEN]
    mean = np.exp(LAYOUT.start[group] + 0.5 * x)
    term = laplace.Plain(*FORMS[form]).bind(LAYOUT)
    value, gradient = term.value_and_gradient(LAYOUT.start)
    assert value == pytest.approx((mean - y * np.log(mean)).sum() + np.log(6 * 24))
    np.testing.assert_allclose(gradient, [*np.bincount(group, mean - y), (mean - y) @ x, 0])


def test_a_fit_with_gaps_equals_that_without_them():
    def nll(p, y):
        observed = jnp.where(jnp.isnan(y), 0, norm.logpdf(y, p["mean"] + p["u"], 0.5))
        return -observed.sum() - norm.logpdf(p["u"], 0, jnp.exp(p["log_sd"])).sum()

    result = laplace.fit(nll, {"u": np.zeros(6), "mean": 0.0, "log_sd": 0.0}, ["u"], data=Y)
    assert result.converged
    assert result.objective == pytest.approx(2 * np.log(2 * np.pi * np.nanvar(Y)) + 2)
    assert result.se["mean"] == pytest.approx(np.nanstd(Y) / 2, rel=1e-3)


def test_a_gap_that_is_not_masked_is_named():
    with pytest.raises(FitError, match=r"missing.*data\['y'\], first at \[1\]"):
        laplace.fit(lambda p, d: ((d["y"] - p["a"]) ** 2).sum(), {"a": 0.0}, data=TABLE)


def indexed_in_a_scan(p, d):
    return jax.lax.scan(lambda total, t: (total + p["b"][0] * d["x"][t + 1], None), 0.0, jnp.arange(6))[0]


SLIPS = {
    r"index 3 from data\['g'\].*parameter 'u'": lambda p, d: p["u"][d["g"]].sum(),
    r"index 3 from data\['g'\].*parameter 'b'": lambda p, d: p["b"][d["g"]].sum(),
    r"index 6 from data\['g'\].*data\['x'\]": lambda p, d: p["b"][0] * d["x"][2 * d["g"]].sum(),
    r"index 3 from data\['g'\].*has 3": lambda p, d: jax.ops.segment_sum(p["b"][0] * d["x"], d["g"], 3).sum(),
    r"index 3.*has 3 elements": lambda p, d: p["u"].at[d["g"]].set(1.0).sum(),
    r"index 2.*has 2 elements": lambda p, d: jnp.outer(p["u"], p["b"])[d["g"] - 1, d["g"] - 1].sum(),
    r"index 2.*parameter 'b'": lambda p, d: p["b"][2],
    r"a negative index": lambda p, d: p["u"][-2 * d["g"]].sum(),
    r"index 3.*'u'": lambda p, d: jax.vmap(lambda g: p["u"][g])(d["g"]).sum(),
    r"index 3 .*'u'": lambda p, d: jnp.take(p["u"], d["g"]).sum(),
    r"index 6 .*has 6": indexed_in_a_scan,
    r"index 6 .*'x'": lambda p, d: jnp.where(d["x"][2 * d["g"]] > 0, p["b"][0], 0).sum(),
    r"index 3 from": lambda p, d: p["u"][d["g"]][d["x"] > -1].sum(),
}


@pytest.mark.parametrize("message", SLIPS)
def test_an_index_out_of_range_is_named(message):
    with pytest.raises(InputError, match=message):
        laplace.Plain(SLIPS[message], {"g": GROUP + 1, "x": X}).bind(LAYOUT)


def test_an_index_out_of_range_in_a_derived_quantity_is_named():
    result = laplace.fit(lambda p: (p["b"] ** 2).sum(), {"b": [1.0, 2.0]})
    with pytest.raises(InputError, match=r"derived quantity, index 2.*test_plain_data\.py"):
        result.derive(lambda p: p["b"][np.array([1, 2])])


@pytest.mark.parametrize(
    ("nll", "expected"),
    [
        (lambda p, g: jnp.where(g < 3, p["u"][g], 0).sum(), 1.0),
        (lambda p, g: (p["u"][g] * (g < 3)).sum(), 1.0),
        (lambda p, g: p["u"].at[g].get(mode="fill", fill_value=0).sum(), 1.0),
        (lambda p, g: p["u"].at[g].get(mode="clip").sum(), 1.6),
        (lambda p, g: jax.ops.segment_sum(p["u"][g - 1], g, 3, mode="drop").sum(), 0.6),
        (lambda p, g: p["u"][-g].sum() + jnp.interp(5.0, np.arange(3.0), p["u"]), 1.5),
    ],
)
def test_an_index_that_is_masked_or_has_a_mode_is_allowed(nll, expected):
    term = laplace.Plain(nll, GROUP + 1).bind(LAYOUT)
    assert term.value_and_gradient(LAYOUT.start)[0] == pytest.approx(expected)

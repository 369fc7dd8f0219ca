"""Data that contradict the dynamics give some densities two modes."""

import numpy as np
import pandas as pd
import pytest
from fit_cases import crab_grid

import stssm


def contrary_survey():
    """Maturity is not recorded, and the large females vanish for one year."""
    rng, tables = np.random.default_rng(3), []
    for year in (2001, 2002, 2003, 2005, 2006):
        tows = crab_grid().sample(30, random_state=rng)[["lon", "lat"]]
        level = np.exp(rng.normal(0, 0.2) + 0.8 * (tows.lon + 63) + 0.3 * np.sin(4 * tows.lat + year))
        for sex, size, mean in (("male", 50, 9), ("male", 90, 6), ("female", 50, 8), ("female", 90, 1.5)):
            number = rng.poisson(mean * level * rng.gamma(4, 1 / 4, len(tows))) + (mean == 9)
            number *= (year, mean) != (2002, 1.5)
            tables.append(tows.assign(year=year, area_swept=0.01, sex=sex, size=size, number=number))
    return pd.concat(tables)


@pytest.fixture(scope="module")
def model():
    return stssm.SizeStructured(
        survey=stssm.Survey(contrary_survey(), family="poisson-link-lognormal"),
        mesh=stssm.Mesh.from_grid(crab_grid(), knots=6, areas="zone"),
        biology=stssm.Biology(
            dynamics="terminal-molt",
            sexes=["male", "female"],
            size_edges=[30, 70, 110],
            growth={"male": [[0.4, 0], [0.6, 1]], "female": [[0.9, 0], [0.1, 1]]},
            maturity=[0.2, 1.0],
            natural_mortality=0.3,
        ),
    )


@pytest.fixture(scope="module")
def fit(model):
    return stssm.fit(model)


def test_a_fit_resumed_after_a_prior_ends_where_an_unbroken_one_does(model, fit, tmp_path):
    lines, resumed_lines = [], []

    def interrupt(line):
        lines.append(line)
        _, prior, later = "\n".join(lines).partition("two modes")
        if prior and later.count("\nstep") == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        stssm.fit(model, progress=interrupt, checkpoint=tmp_path / "step.npz")
    resumed = stssm.fit(model, progress=resumed_lines.append, checkpoint=tmp_path / "step.npz")
    assert f"resuming after step {int(lines[-1].split()[1][:-1]) - 1}" in resumed_lines
    assert resumed.steps == fit.steps
    assert resumed.objective == pytest.approx(fit.objective, abs=1e-7)
    np.testing.assert_allclose(resumed.estimate["anchors"], fit.estimate["anchors"], atol=1e-7)


def test_the_fit_converges_says_what_it_did_and_reopens(fit, tmp_path):
    assert fit.converged
    assert "Weak priors hold" in fit.message
    assert "2002" in fit.message
    fit.write(tmp_path)
    reopened = stssm.open_fit(tmp_path / "fit.nc")
    np.testing.assert_allclose(reopened.totals(area="east").se, fit.totals(area="east").se, rtol=1e-4)

"""Advice from a multi-area fit, against that model's own `System`."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stssm
from stssm.management.projection import at_fishing, project
from stssm.management.settings import Settings
from stssm.multi_area.results._advice import assessed


def test_a_saved_fit_gives_advice_for_the_year_after_its_data(fit, tmp_path):
    advice = fit.advise(draws=200, years=3, closures=["north"], catches=[500])
    advice.write(tmp_path)
    assert advice.summary["year"] == 2013
    system = fit.system(steepness=1)
    system._recruits = fit.recruitment.estimate.sel(year=slice(2002, 2011)).mean("year").to_numpy()[:2]
    right = system.target(spr=0.35, pattern=advice.areas.pattern.to_numpy())
    assert_allclose(advice.summary["f_target"] * advice.areas.pattern, right.fishing, rtol=1e-5)
    assert_allclose(advice.areas.depletion_at_target_f, right.depletion, rtol=1e-5)
    assert "MSY" in advice.reference_points.point.tolist()

    past = advice.projection.query("option == 'past'")
    total = fit.spawning_biomass.sel(area="system")
    assert_allclose(past.biomass, total.estimate, rtol=0.02)
    assert_allclose((past.biomass_high - past.biomass_low) / (2 * 1.645), total.se, rtol=0.25)

    lost = advice.closures.query("displacement == 'effort lost'").set_index("movement")
    assert (lost.biomass_change > 0).all()
    assert lost.long_run_biomass_change.idxmax() == "none"


def test_a_projection_is_that_of_the_system(fit):
    stock = assessed(fit, Settings(draws=200)).estimate
    recruits, system = stock.recruits.mean(axis=1), fit.system(steepness=1)
    unfished = system.project(np.zeros((1, 2)), recruits=recruits)
    right = system.project(np.tile(0.4 * stock.pattern, (4, 1)), recruits=np.tile(recruits, (4, 1)))
    path = project(replace(stock, state=(unfished.numbers, None)), [at_fishing(0.4)] * 4, None)
    assert_allclose(path.spawners[0], right.spawning_biomass.sum(axis=1))
    assert_allclose(path.landings[0], right.catch.sum(axis=(1, 2)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"closures": ["nort"]}, "Did you mean 'north'"),
        ({"closures": {"all": ["north", "south"]}}, "covers every area"),
        ({"spawners": {"sizes": [95, None]}}, "spawners.ages"),
        ({"spawners": {"ages": [9, 12]}}, "within 1-5"),
    ],
)
def test_refusals(fit, keys, message):
    with pytest.raises(stssm.InputError, match=message):
        fit.advise(**keys)

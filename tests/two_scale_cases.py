"""Two simulated stocks for the two-scale model: a plain one, and one with every kind of input."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import stssm
from stssm.simulation.shelf import shelf_stock

UNSURVEYED = 2014
VESSEL_EFFECT, LATER_LEVEL, DIE_OFF_YEAR, DIE_OFF = 0.5, 0.4, 2015, 3.0


@cache
def plain_truth():
    stock = shelf_stock(cells=300)
    biology = replace(stock.biology, size_edges=np.arange(20, 61, 5), maturity={"l50": 40, "slope": 0.3})
    stock = replace(stock, biology=biology, fishing_pattern=1.0, fishing_field=None)
    return stock, stock.simulate(4)


def plain_model(last_catch=1.0, last_survey=1.0):
    """The arguments multiply the last year's data."""
    (stock, truth), rng = plain_truth(), np.random.default_rng(5)
    survey = truth.survey(rng, tows=50, family="poisson-link-gamma", dispersion=0.4, area_swept=0.2)
    catch = truth.catch(rng, log_sd=0.03)
    for table, factor in ((survey, last_survey), (catch, last_catch)):
        table.loc[table.year == truth.years[-1], "number"] *= factor
    return stssm.SizeStructured(
        kind="two-scale",
        survey=stssm.Survey(survey[survey.year != UNSURVEYED], catchability=1),
        catch=stssm.Catch(catch),
        mesh=stssm.Mesh.from_grid(stock.grid.table(), knots=8),
        biology=stock.biology,
    )


@cache
def plain_fit():
    return stssm.fit(plain_model())


@cache
def rich_truth():
    biology = stssm.Biology(
        dynamics="terminal-molt",
        sexes=["male", "female"],
        size_edges=[20, 35, 50, 65],
        growth={"model": "gamma", "intercept": 8, "slope": 1.1, "scale": 0.5},
        maturity={"male": [0.05, 0.3, 1], "female": [0.1, 0.6, 1]},
        weight={"a": 1e-5, "b": 3},
        natural_mortality={"default": 0.3, str(DIE_OFF_YEAR): 0.3 * DIE_OFF},
    )
    stock = replace(shelf_stock(cells=300), biology=biology)
    return stock, stock.simulate(6)


@cache
def rich_fit():
    """Two vessels, a later survey, catch by place, a bycatch fleet, a die-off and measured molts."""
    (stock, truth), rng = rich_truth(), np.random.default_rng(7)
    mesh = stssm.Mesh.from_grid(stock.grid.table(), knots=6)
    settings = {"family": "poisson-link-gamma", "dispersion": 0.3, "area_swept": 1.0}
    first = truth.survey(rng, tows=50, by_maturity=True, **settings)
    is_old = (first.year < 2018) & (first.x.round().astype(int) % 2 == 0)
    first = first.assign(vessel=np.where(is_old, "old", "new"))
    first.loc[is_old, "number"] *= VESSEL_EFFECT
    later = truth.survey(rng, tows=30, catchability=LATER_LEVEL * np.exp(-0.3 * 0.1), **settings)
    size = rng.uniform(20, 50, 300)
    molts = pd.DataFrame({"size": size, "sex": "M", "increment": rng.gamma((8 + 1.1 * size) * 2, 0.5) - size})
    bycatch = pd.DataFrame({"year": truth.years, "weight": 2000.0})
    return stssm.fit(
        stssm.SizeStructured(
            kind="two-scale",
            survey=[
                stssm.Survey(first, catchability=1, catchability_by="vessel", name="spring"),
                stssm.Survey(later[later.year % 2 == 0], time=0.1, name="summer"),
            ],
            catch=[
                stssm.Catch(truth.catch(rng, mesh=mesh, log_sd=0.1), name="pots"),
                stssm.Catch(bycatch, selectivity={"l50": 30, "slope": 0.1}, bycatch=True, name="trawls"),
            ],
            mesh=mesh,
            biology=replace(
                stock.biology,
                natural_mortality=0.3,
                mortality_years=[DIE_OFF_YEAR],
                increments=molts[molts.increment > 0],
                maturity_logit_sd=0.5,
            ),
        )
    )

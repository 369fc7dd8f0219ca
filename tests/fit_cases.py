"""Fits that many tests share. Each new shape of model costs a compilation, so there are only two."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from stssm import read_model
from stssm._kinds import fit
from stssm.size_structured.inputs import Biology, Catch, Process, SizeStructured, Survey
from stssm.space import Mesh

SMALL = Path(__file__).parent / "cases" / "small"
WEST = "<i>west</i> & shore"
YEARS = np.arange(2001, 2007)
UNSURVEYED, NO_LARGE_FEMALES = 2004, 2002
WEIGHT = np.array([0.1, 0.5])
MEAN_CATCH = {
    ("male", "immature", 50): 9,
    ("male", "mature", 50): 2,
    ("male", "mature", 90): 6,
    ("female", "immature", 50): 8,
    ("female", "mature", 50): 4,
    ("female", "mature", 90): 1.5,
}


@cache
def small_model():
    return read_model(SMALL / "model.toml")


@cache
def small_fit():
    return fit(small_model())


def small_with_numbers(survey, catch):
    stock = small_model().stock
    changes = {"survey": replace(stock.survey, number=survey), "catch": replace(stock.catch, amount=catch)}
    return SizeStructured.from_stock(replace(stock, **changes))


def crab_grid():
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.arange(-63.95, -62, 0.1), np.arange(47.05, 48, 0.1)))
    return pd.DataFrame({"lon": lon, "lat": lat, "area_km2": 83.0, "zone": np.where(lon < -63, WEST, "east")})


def crab_survey():
    """Immature males are in every tow. One year has no tows, and one has no large females."""
    rng, tables = np.random.default_rng(3), []
    for year in YEARS[YEARS != UNSURVEYED]:
        tows = crab_grid().sample(30, random_state=rng)[["lon", "lat"]]
        level = np.exp(rng.normal(0, 0.2) + 0.8 * (tows.lon + 63) + 0.3 * np.sin(4 * tows.lat + year))
        for (sex, maturity, size), mean in MEAN_CATCH.items():
            number = rng.poisson(mean * level * rng.gamma(4, 1 / 4, len(tows))) + (mean == 9)
            number *= (year, mean) != (NO_LARGE_FEMALES, 1.5)
            tables.append(tows.assign(year=year, sex=sex, maturity=maturity, size=size, number=number))
    return pd.concat(tables).assign(area_swept=0.01)


@cache
def crab_fit():
    """Two sexes by maturity, in degrees, with areas, weights landed and discarded, and a closed year."""
    catch = pd.DataFrame({"year": YEARS, "weight": 1e6 * np.array([1, 1.2, 0, 0.9, 1.1, 1])})
    catch["discard_weight"] = 0.1 * catch.weight
    model = SizeStructured(
        survey=Survey(
            crab_survey(),
            family="poisson-link-gamma",
            catchability=[0.6, 1.0],
            catchability_log_sd=[0.2, 0.0],
        ),
        catch=Catch(
            catch,
            log_sd=0.1,
            selectivity={"l50": 70, "slope": 0.05},
            retention={"l50": 70, "slope": 0.2},
            handling_mortality=0.3,
            field=False,
        ),
        process=Process(covariance="ar1"),
        mesh=Mesh.from_grid(crab_grid(), knots=6, areas="zone"),
        biology=Biology(
            dynamics="terminal-molt",
            sexes=["male", "female"],
            size_edges=[30, 70, 110],
            growth={"male": [[0.4, 0], [0.6, 1]], "female": [[0.9, 0], [0.1, 1]]},
            maturity=[0.2, 1.0],
            natural_mortality=0.3,
            mortality_log_sd=0.2,
            weight=WEIGHT,
        ),
    )
    return fit(model)

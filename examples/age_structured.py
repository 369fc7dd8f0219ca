"""A life history of your own: an age-structured stock, simulated here and then fitted.

python examples/age_structured.py [OUTPUT_FOLDER]
"""

import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd

import stssm

AGES, YEARS = np.arange(1, 5), np.arange(2011, 2021)
NATURAL_MORTALITY, CELL_KM2, SWEPT_KM2 = 0.3, 100.0, 0.05


def grow_older(survivors, recruits):
    """Next year's densities at one place: everyone is a year older, and the last age is a plus group."""
    return jnp.hstack([recruits, survivors[:-2], survivors[-2] + survivors[-1]])


def simulate(rng):
    """A grid, survey and catch tables, and the true numbers by year and age. The nursery is in the west."""
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(5, 300, 10), np.arange(5, 150, 10)))
    nursery = 800 * np.exp(-x / 150)
    density = nursery[:, None] * 0.6 ** (AGES - 1)
    selectivity = 1 / (1 + np.exp(-2 * (AGES - 2.2)))
    survey, catch, truth = [], [], []
    for year, effort in zip(YEARS, np.linspace(0.5, 0.2, len(YEARS)), strict=True):
        for cell in rng.choice(len(x), 40):
            numbers = rng.poisson(SWEPT_KM2 * density[cell] * rng.gamma(8, 1 / 8, len(AGES)))
            survey += [(year, len(survey), x[cell], y[cell], *row) for row in zip(AGES, numbers, strict=True)]
        fishing = effort * selectivity
        dead = density * -np.expm1(-fishing - NATURAL_MORTALITY)
        landed = CELL_KM2 * dead.sum(axis=0) * fishing / (fishing + NATURAL_MORTALITY)
        catch += [(year, *row) for row in zip(AGES, landed * rng.lognormal(0, 0.1, len(AGES)), strict=True)]
        truth.append(CELL_KM2 * density.sum(axis=0))
        alive, patches = density - dead, 0.3 * np.sin(x / 60 + y / 50 + rng.uniform(0, 2 * np.pi))
        recruits = nursery * np.exp(rng.normal(0, 0.4) + patches)
        density = np.column_stack([recruits, alive[:, :-2], alive[:, -2:].sum(axis=1)])
    return (
        pd.DataFrame({"x": x, "y": y, "area_km2": CELL_KM2}),
        pd.DataFrame(survey, columns=["year", "tow_id", "x", "y", "age", "number"]).assign(
            area_swept=SWEPT_KM2
        ),
        pd.DataFrame(catch, columns=["year", "age", "number"]),
        np.array(truth),
    )


def main(folder=None):
    grid, survey, catch, truth = simulate(np.random.default_rng(1))
    model = stssm.SizeStructured(
        survey=stssm.Survey(survey, family="negative-binomial"),
        catch=stssm.Catch(catch, log_sd=0.1, field=False),
        mesh=stssm.Mesh.from_grid(grid, knots=12),
        biology=stssm.Biology(
            dynamics=grow_older,
            ages=AGES,
            natural_mortality=NATURAL_MORTALITY,
            weight=[0.1, 0.4, 0.9, 1.6],
            maturity=[0, 0.3, 0.9, 1],
        ),
        process=stssm.Process(covariance="diagonal"),
    )
    fit = stssm.fit(model)
    print(fit.message)
    print(fit.spawning_biomass.to_dataframe().round())
    print(f"Median error of the numbers at age: {np.median(abs(fit.abundance.corrected / truth - 1)):.1%}")
    if folder is not None:
        fit.write(folder, title="An age-structured stock")
    return fit, truth


if __name__ == "__main__":
    main(*sys.argv[1:2])

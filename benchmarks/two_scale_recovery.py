"""Does the two-scale model recover simulated stocks, their site fidelity, and the risks ahead?

Each replicate is a new stock. The fit sees 12 years, and forecasts 3 more under the catches really taken.
"""

import argparse
from dataclasses import replace

import numpy as np
from _measure import print_table
from scipy.special import expit

import stssm
from stssm.simulation import Field, Movement, Study
from stssm.simulation.shelf import shelf_stock

YEARS, AHEAD, RISK = 12, 3, 0.2
MOVEMENTS = {"sedentary": None, "drifting": Movement(east=14, west=9, north=9, south=9)}


def trial(movement, replicate):
    rng = replicate.rng()
    seed, stock = int(rng.integers(2**31)), shelf_stock(cells=300)
    stock = replace(
        stock,
        biology=replace(stock.biology, size_edges=np.arange(20, 61, 5), maturity={"l50": 40, "slope": 0.3}),
        recruits=rng.lognormal(np.log(120), 0.5, YEARS + AHEAD),
        fishing=rng.lognormal(np.log(0.35), 0.2, YEARS + AHEAD),
        recruitment_field=Field(sd=0.6, scale=80),
        fishing_field=None,
        fishing_pattern=1.0,
        movement=movement,
    )
    truth = stock.simulate(seed)
    survey = truth.survey(rng, tows=60, family="poisson-link-gamma", dispersion=0.6, area_swept=0.1)
    model = stssm.SizeStructured(
        kind="two-scale",
        survey=stssm.Survey(survey, catchability=1),
        catch=stssm.Catch(truth.catch(rng, log_sd=0.1)),
        mesh=stssm.Mesh.from_grid(stock.grid.table(), knots=12),
        biology=stock.biology,
        years=truth.years[[0, YEARS - 1]],
    )
    fit, true = stssm.fit(model), truth.abundance[:YEARS]
    if not fit.converged:
        return {"converged": False}
    landed = (truth.grid.area @ truth.caught @ truth.life.weight)[YEARS - 1 : -1]
    ahead = fit.project(AHEAD, catch=landed).spawning_biomass.values
    return {
        "converged": True,
        "held": ((fit.abundance.low < true) & (true < fit.abundance.high)).mean().item(),
        "error": np.sqrt(np.mean(np.log(fit.abundance.corrected.values / true) ** 2)),
        "fidelity": expit(fit.estimate["logit_fidelity"]).mean(),
        "below": np.mean(truth.spawning_biomass[YEARS:] < np.quantile(ahead, RISK, axis=0)),
        "above": np.mean(truth.spawning_biomass[YEARS:] > np.quantile(ahead, 1 - RISK, axis=0)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out")
    parser.add_argument("--replicates", type=int, default=30)
    parser.add_argument("--workers", type=int)
    measures = {
        "held": "95% intervals of abundance held",
        "error": "RMS log error of abundance",
        "fidelity": "Site fidelity",
        "below": f"Spawning biomass fell below a bound given {RISK:.0%}",
        "above": f"Spawning biomass rose above a bound given {RISK:.0%}",
    }
    found = Study(**vars(parser.parse_args())).run("two-scale recovery", trial, MOVEMENTS)
    good = [[record.values for record in records if record.converged] for records in found.values()]
    rows = [["Converged", *(f"{len(a)} of {len(b)}" for a, b in zip(good, found.values(), strict=True))]]
    for name, label in measures.items():
        columns = ([values[name] for values in each] for each in good)
        rows.append(
            [label, *(f"{np.mean(x):.3f} ± {np.std(x, ddof=1) / len(x) ** 0.5:.3f}" for x in columns)]
        )
    print_table(["", *found], rows)

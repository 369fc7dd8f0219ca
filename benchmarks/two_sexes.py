"""Recovery of a two-sex stock whose catch is known only for the whole domain.

    python benchmarks/two_sexes.py OUT --replicates 20

Both sexes have a terminal molt, and only males are fished, three times as hard near the port as far from it.
The fit knows nothing of that pattern. Every replicate has a population of its own.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np

import stssm
from stssm.replicates._metrics import relative_error
from stssm.simulation import Replicate, Study
from stssm.simulation.shelf import shelf_stock

BIOLOGY = stssm.Biology(
    dynamics="terminal-molt",
    sexes=["male", "female"],
    size_edges=[20, 30, 40, 50, 60],
    growth={
        "male": {"model": "gamma", "intercept": 9, "slope": 1.0, "scale": 0.3},
        "female": {"model": "gamma", "intercept": 7, "slope": 1.0, "scale": 0.3},
    },
    maturity={"male": [0, 0, 0.4, 1], "female": [0, 1, 1, 1]},
    natural_mortality=0.3,
)


def recover(settings: dict, replicate: Replicate) -> dict:
    rng = replicate.rng()
    seed = int(rng.integers(2**31))
    operating = replace(shelf_stock(seed=seed), biology=BIOLOGY)
    truth = operating.simulate(seed)
    survey = truth.survey(rng, tows=settings["tows"], family=settings["family"], by_maturity=True)
    model = stssm.SizeStructured(
        survey=stssm.Survey(survey, family=settings["family"]),
        catch=stssm.Catch(truth.catch(rng, log_sd=0.05), log_sd=0.05),
        mesh=stssm.Mesh.from_grid(operating.grid.table(), knots=settings["knots"]),
        biology=BIOLOGY,
        process=stssm.Process(covariance="ar1"),
    )
    fit = stssm.fit(model)
    return {
        "converged": fit.converged,
        "total abundance": relative_error(fit.total_abundance["corrected"], truth.abundance.sum(axis=1)),
        "F": relative_error(fit.fishing_mortality["estimate"], truth.fishing_at_size.max(axis=1)),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", help="folder for the replicates; reuse it to resume")
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    study = Study(**vars(parser.parse_args()), progress=print)
    settings = {"tows": 60, "knots": 12, "family": "poisson-link-lognormal"}
    (records,) = study.run("two sexes", recover, {"stock-wide catch": settings}).values()
    converged = [record.values for record in records if record.converged]
    print(f"{len(converged)} of {len(records)} fits converged")
    if not converged:
        return 1
    worst = 0.0
    for name in ("total abundance", "F"):
        errors = np.array([values[name] for values in converged])
        print(f"{name}: mean bias {errors.mean():+.2f}%, RMSE {np.sqrt((errors**2).mean()):.2f}%")
        worst = max(worst, abs(errors.mean()))
    return int(worst >= 5)


if __name__ == "__main__":
    sys.exit(main())

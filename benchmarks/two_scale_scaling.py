"""The two-scale model's time and memory against knots, years, classes and tows, on a simulated stock.

    python benchmarks/two_scale_scaling.py

Each design runs in a new process with an empty cache: a fit with standard errors, and then the refit that a
closed loop makes a year later, from the last optimum and without errors.
"""

import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from _measure import machine, print_table, run_cold

import stssm
from stssm.simulation.shelf import shelf_stock
from stssm.size_structured.inputs._cost import estimate_cost
from stssm.size_structured.results import solve

BASE = {"knots": 20, "years": 14, "classes": 8, "tows": 150}
CHANGES = {"knots": (10, 40, 80), "years": (7, 28), "classes": (4, 24), "tows": (600,)}


def models(knots: int, years: int, classes: int, tows: int) -> list[stssm.SizeStructured]:
    """The model of `years`, and that of one more."""
    stock, rng, edges = shelf_stock(), np.random.default_rng(1), np.linspace(20, 60, classes + 1)
    biology = replace(stock.biology, size_edges=edges, maturity=np.linspace(0, 1, classes))
    yearly = {name: np.resize(getattr(stock, name), years + 1) for name in ("recruits", "fishing")}
    truth = replace(stock, biology=biology, **yearly).simulate(1)
    survey = truth.survey(rng, tows=tows, family="poisson-link-gamma", dispersion=0.6)
    catch, mesh = truth.catch(rng, log_sd=0.05), stssm.Mesh.from_grid(stock.grid.table(), knots=knots)
    return [
        stssm.SizeStructured(
            kind="two-scale",
            survey=stssm.Survey(survey[survey.year <= last]),
            catch=stssm.Catch(catch[catch.year <= last]),
            mesh=mesh,
            biology=biology,
        )
        for last in truth.years[-2:]
    ]


def measure(design: dict[str, int]) -> list[str]:
    first, second = models(**design)
    began = time.perf_counter()
    fit = stssm.fit(first)
    fitted = time.perf_counter()
    refit = solve(second.stock, second.kind, start=fit.estimate, standard_errors="none").optimum
    seconds = estimate_cost(first.stock, first.kind).seconds, fitted - began, time.perf_counter() - fitted
    return [str(fit.converged and refit.converged), *(f"{each:.1f}" for each in seconds)]


def main() -> None:
    print(f"{machine()}\nUnless changed: {BASE}\n", flush=True)
    rows = []
    for change in [{}, *({name: value} for name, values in CHANGES.items() for value in values)]:
        with tempfile.TemporaryDirectory() as folder:
            result = Path(folder, "result.json")
            cost = run_cold([sys.executable, __file__, json.dumps(BASE | change), result])
            rows.append([str(change), *json.loads(result.read_text()), f"{cost.peak_mb:,.0f}"])
    print_table(["Change", "Converged", "Foreseen, s", "Fit, s", "Refit, s", "Peak memory, MB"], rows)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        Path(sys.argv[2]).write_text(json.dumps(measure(json.loads(sys.argv[1]))))
    else:
        main()

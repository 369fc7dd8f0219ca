"""Fit 91,000 random effects (300 knots, 30 years, 8 classes) with standard errors: time, memory and accuracy.

    python benchmarks/large.py [CASE] [--check NAME ...]

All exact errors would take over an hour, so a few are checked: along the line on which a parameter is least
certain, the exact curvature gives its exact standard error, to first order in the error of that line.
"""

import argparse
import resource
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import machine, print_table
from make_case import LARGE, make_case

import stssm
from stssm.cli._tuning import tune_process
from stssm.laplace._search.hessian import curvature_along
from stssm.laplace.extend import Optimum, numerics


def errors_over_exact(optimum: Optimum, names: list[str]) -> np.ndarray:
    chosen = [optimum.point.layout.free_labels().index(name) for name in names]
    moves = optimum.covariance[chosen] / np.sqrt(np.diag(optimum.covariance))[chosen, None]
    with numerics():
        return np.sqrt((curvature_along(optimum.point, moves) * moves).sum(axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", nargs="?", type=Path, help="a folder from make_case.py to fit instead")
    parser.add_argument(
        "--check", nargs="+", default=["log_kappa", "loadings[19]", "loadings[33]"], metavar="NAME"
    )
    args = parser.parse_args()
    tune_process()
    print(machine(), end="\n\n", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        case, began, lines = args.case or make_case(Path(scratch) / "case", LARGE), time.perf_counter(), []

        def progress(line: str) -> None:
            print(f"{time.perf_counter() - began:5.0f} s  {line}", flush=True)
            lines.append((time.perf_counter(), line))

        fit = stssm.fit(stssm.read_model(case / "model.toml"), progress=progress)
        truth = pd.read_csv(case / "truth.csv").sort_values(["year", "size"])["abundance"].to_numpy()
    error = np.median(abs(fit.abundance["corrected"].values.ravel() / truth - 1))
    hessian = sum(end - start for (start, _), (end, line) in pairwise(lines) if "Hessian" in line)
    figures = {
        "Converged": str(fit.converged),
        "Standard errors": fit.standard_errors,
        "Whole fit, s": f"{time.perf_counter() - began:.0f}",
        "Of which the Hessian, s": f"{hessian:.0f}",
        "Peak memory, GB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f}",
        "Median error of abundance": f"{error:.1%}",
    }
    print_table(["", "stssm"], [list(pair) for pair in figures.items()])
    ratios = errors_over_exact(fit._population().optimum, args.check)
    print_table(
        ["Parameter", "Standard error over exact"],
        [[n, f"{r:.4f}"] for n, r in zip(args.check, ratios, strict=True)],
    )


if __name__ == "__main__":
    main()

"""Fit 91,000 random effects (300 knots, 30 years, 8 classes) to the optimum, and report time and memory.

    python benchmarks/large.py [CASE]

Exact standard errors would cost a further gradient for every fixed effect, so the approximate ones are
asked for.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import machine, print_table, run_command_line
from make_case import LARGE, make_case


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", nargs="?", type=Path, help="a folder from make_case.py to fit instead")
    parser.add_argument("--out", type=Path, help="keep the results here")
    args = parser.parse_args()
    print(machine(), end="\n\n", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        case, out = args.case or make_case(Path(scratch) / "case", LARGE), args.out or Path(scratch) / "fit"
        cost, summary = run_command_line(case, out, "--standard-errors", "approximate")
        fitted, truth = (
            pd.read_csv(path).sort_values(["year", "size"])
            for path in (out / "abundance.csv", case / "truth.csv")
        )
    error = np.median(np.abs(fitted["corrected"].to_numpy() / truth["abundance"].to_numpy() - 1))
    figures = {
        "Converged": str(summary["converged"]),
        "Objective": f"{summary['objective']:.4f}",
        "Largest gradient": f"{summary['max_gradient']:.1e}",
        "Whole process, s": f"{cost.seconds:.0f}",
        "Cores kept busy": f"{cost.cpu_seconds / cost.seconds:.2f}",
        "Peak memory, GB": f"{cost.peak_mb / 1e3:.2f}",
        "Median error of abundance against the simulated truth": f"{error:.1%}",
    }
    print_table(["", "stssm"], [list(pair) for pair in figures.items()])


if __name__ == "__main__":
    main()

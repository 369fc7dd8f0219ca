"""Run the size-structured experiments at full size, and hold the sample-size results against their targets.

    python benchmarks/experiments.py OUT [NAME ...] [options of `stssm experiment`]

The targets: 98% of fits converge, RMSE is at most the published one, |RB| is at most 1%, and 95% intervals
cover the truth 90-98% of the time. The exit status is 1 if any cell misses one.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

from stssm.cli import main as stssm

NAMES = ("sample-size", "comparison", "movement")


def print_misses(summary: pd.DataFrame) -> bool:
    met = {
        "converged": summary["converged"] >= 98,
        "rmse": summary["rmse"] <= summary["published_rmse"],
        "rb": summary["rb"].abs() <= 1,
        "coverage": summary["coverage"].between(90, 98),
    }
    for column, cells in met.items():
        print(f"{column}: {cells.sum()} of {len(cells)} cells meet the target")
        for row in summary[~cells].itertuples():
            print(f"  {row.scenario}, class {row.size_class}: {getattr(row, column):.2f}")
    return not all(cells.all() for cells in met.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="folder with one subfolder for each experiment")
    parser.add_argument("names", nargs="*", default=NAMES, metavar="NAME", help=f"of {', '.join(NAMES)}")
    args, options = parser.parse_known_args()
    missed = False
    for name in args.names:
        if status := stssm(["experiment", name, "--out", str(args.out / name), *options]):
            return status
        summary = pd.read_csv(args.out / name / "summary.csv")
        print(summary.round(2).to_string(index=False))
        if name == "sample-size":
            missed = print_misses(summary)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

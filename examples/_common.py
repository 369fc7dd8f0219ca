"""What the real-data examples share: their arguments, and the comparison with a design-based series."""

import argparse
import os
import sys
from pathlib import Path

import numpy as np


def arguments(description, knots, **more):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--shared", default=os.environ.get("STSSM_SHARED"), help="the folder that holds data/"
    )
    parser.add_argument("--out", type=Path, required=True, help="where the results go")
    parser.add_argument("--knots", type=int, default=knots)
    for name, settings in more.items():
        parser.add_argument(f"--{name}", **settings)
    args = parser.parse_args()
    if not args.shared:
        parser.error("give --shared, or set STSSM_SHARED, to the folder that holds data/")
    args.data = Path(args.shared) / "data"
    args.out.mkdir(parents=True, exist_ok=True)
    return args


def progress(line):
    print(line, file=sys.stderr, flush=True)


def compare(label, totals, design_based):
    """Print how the model's yearly `totals` agree with the series `design_based`."""
    reference = design_based.loc[totals.year.values].to_numpy()
    for name in ("estimate", "corrected"):
        ratio = np.median(totals[name].values / reference)
        correlation = np.corrcoef(np.log(totals[name].values), np.log(reference))[0, 1]
        print(f"{label}, {name}: median ratio {ratio:.3f}, log correlation {correlation:.3f}")


def compare_survey(fit):
    totals = fit.survey_totals
    ratio = totals.estimate / totals.observed.where(totals.observed > 0)
    print(f"Fitted over swept-area totals, by year and category: median {float(ratio.median()):.3f}")


def compare_catch(fit):
    print(fit.checks.finding.sel(check="fit to the catch").item(), flush=True)

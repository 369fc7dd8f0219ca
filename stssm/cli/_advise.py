"""`stssm advise`: reference points, a table of options and a page for managers, from a saved fit."""

import argparse
import sys
from pathlib import Path

from stssm.cli import _fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT.nc", help="a saved two-scale, implicit or multi-area fit")
    parser.add_argument(
        "settings",
        metavar="ADVICE.toml",
        nargs="?",
        help="the rule, catches and closures (default: Tier 3 at 35%%)",
    )
    parser.add_argument("--out", required=True, metavar="DIR", type=Path, help="the folder for the advice")
    parser.add_argument("--title", default="Catch advice", help="the heading of the page")
    parser.add_argument("--quiet", action="store_true", help="print no progress")


def run(args: argparse.Namespace) -> int:
    from stssm._kinds import open_fit

    fit = open_fit(args.fit)
    _fit.prepare_folder(args.out)
    advice = fit.advise(args.settings, progress=_fit._progress(args.quiet))
    advice.write(args.out, title=args.title)
    for warning in advice.summary["warnings"]:
        print(f"stssm: warning: {warning}", file=sys.stderr)
    print(f"{advice}\nPage: {args.out / 'advice.html'}")
    return 0

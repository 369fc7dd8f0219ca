"""`stssm hindcast`: refit up to earlier years, and score the forecasts against the surveys that followed."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from stssm._base.errors import InputError
from stssm.cli import _fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="FIT.nc", help="a saved two-scale fit, or a model file to fit first"
    )
    parser.add_argument("--out", required=True, metavar="DIR", type=Path, help="the folder for the results")
    parser.add_argument(
        "--origins",
        nargs="+",
        metavar="YEAR",
        help="the last years of the refits, as 2005 2008 or 1997-2013, or how many (default: the latest 5)",
    )
    parser.add_argument("--horizon", type=int, default=3, metavar="N", help="years ahead (default: 3)")
    parser.add_argument(
        "--groups", nargs="+", type=float, metavar="SIZE", help="lower edges of size groups (default: four)"
    )
    parser.add_argument("--seed", type=int, default=0, help="for the forecasts' draws (default: 0)")
    parser.add_argument("--title", help="the heading of the report")
    parser.add_argument("--quiet", action="store_true", help="print no progress")
    parser.epilog = "The exit status is 0 if every refit converged, 1 if not, and 2 for bad input."


def _years(words: list[str] | None) -> Any:
    if words is None:
        return None
    years: list[int] = []
    for word in " ".join(words).replace(",", " ").split():
        if not (span := re.fullmatch(r"(\d{1,5})(?:[-:](\d{1,5}))?", word)):
            raise InputError(f"--origins has {word!r}. Give years, as 2005 2008, or a range, as 1997-2013.")
        years += range(int(span[1]), int(span[2] or span[1]) + 1)
    return years[0] if len(years) == 1 else years


def run(args: argparse.Namespace) -> int:
    from stssm._kinds import fit, open_fit, read_model
    from stssm.size_structured.results import plan_hindcast, require_forecasts

    say = _fit._progress(args.quiet)
    settings = {"origins": _years(args.origins), "horizon": args.horizon, "groups": args.groups}
    is_model = Path(args.source).suffix.lower() == ".toml"
    source: Any = read_model(args.source) if is_model else open_fit(args.source)
    require_forecasts(source.kind)
    plan_hindcast(source.stock if is_model else source._stock, **settings, seed=args.seed)
    _fit.prepare_folder(args.out)
    result: Any = fit(source, progress=say) if is_model else source
    result = result.validated(hindcast=settings, seed=args.seed, progress=say)
    result.write(args.out, title=args.title)
    scores = result.summary()["hindcast"]
    for warning in result.warnings:
        print(f"stssm: warning: {warning}", file=sys.stderr)
    print(
        f"MASE {scores['mase']:.2f}, where no change has 1 and the mean of past surveys "
        f"{scores['mase_of_past_mean']:.2f}. The 90% intervals held {scores['coverage']:.0%}.\n"
        f"Report: {args.out / 'report.html'}"
    )
    return int(not all(scores["converged"]))

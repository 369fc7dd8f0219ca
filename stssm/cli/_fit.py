"""`stssm fit`: fit a model file, and write the results and a report."""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stssm._base.errors import InputError
from stssm._base.files import discard

_NOT_CONVERGED = 1
_CHECKPOINT = "checkpoint.npz"
_OUTPUTS = ("summary.json", "abundance.csv", "series.csv", "fit.nc", "report.html", _CHECKPOINT)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.toml", help="the model file")
    parser.add_argument("--out", required=True, metavar="DIR", type=Path, help="the folder for the results")
    parser.add_argument(
        "--standard-errors",
        choices=("probed", "exact", "approximate", "none"),
        default="probed",
        help="probed ones (the default) are within 1%% of exact; approximate ones cost nothing, but leave "
        "the Hessian unchecked",
    )
    parser.add_argument(
        "--peels", type=int, default=0, metavar="N", help="refit without the last 1 to N years"
    )
    parser.add_argument(
        "--folds", type=int, default=0, metavar="N", help="cross-validate over N folds of tows"
    )
    parser.add_argument("--seed", type=int, default=0, help="for dealing the tows into folds (default: 0)")
    parser.add_argument("--max-steps", type=int, metavar="N", help="give up after N steps of the optimiser")
    parser.add_argument("--title", help="the heading of the report")
    parser.add_argument("--quiet", action="store_true", help="print no progress")
    parser.epilog = (
        "An interrupted fit resumes from its last step when run again with the same DIR. The exit status is "
        "0 if the fit converged, 1 if it did not (its results are still written), and 2 for bad input."
    )


def run(args: argparse.Namespace) -> int:
    say = _progress(args.quiet)
    from stssm._kinds import check_refits, fit_keeping_checkpoint, read_model
    from stssm.io.tables import whole_number

    model = read_model(args.model)
    whole_number(args.seed, "--seed", minimum=0)
    check_refits(model, peels=args.peels, folds=args.folds)
    prepare_folder(args.out)
    say(f"fitting {model!r}")
    options = {"standard_errors": args.standard_errors, "checkpoint": args.out / _CHECKPOINT}
    result = fit_keeping_checkpoint(model, args.max_steps, progress=say, **options)
    _write(result, args)
    if result.converged and (args.peels or args.folds):
        say("results written; they are updated when the refits end")
        result = result.validated(peels=args.peels, folds=args.folds, seed=args.seed, progress=say)
        _write(result, args)
    discard(args.out / _CHECKPOINT)
    return _conclude(result, args)


def prepare_folder(folder: Path) -> None:
    """Find out before the fit whether its results could be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else str(error.strerror).lower()
        raise InputError(f"Cannot write results to {folder}: {cause}. Give --out another folder.") from None
    for name in _OUTPUTS:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file must go. Move it, or change --out.")


def _write(result: Any, args: argparse.Namespace) -> None:
    try:
        result.write(args.out, title=args.title)
    except OSError as error:
        checkpoint = args.out / _CHECKPOINT
        kept = f"The fit is kept in {checkpoint}: mend" if checkpoint.exists() else "Mend"
        raise InputError(
            f"Cannot write {error.filename}: {error.strerror}. {kept} this, and run the same command again."
        ) from None


def _progress(quiet: bool) -> Callable[[str], None]:
    began = time.perf_counter()

    def say(line: str) -> None:
        if not quiet:
            print(f"{time.perf_counter() - began:6.1f} s  {line}", file=sys.stderr, flush=True)

    return say


def _conclude(result: Any, args: argparse.Namespace) -> int:
    for warning in result.warnings:
        print(f"stssm: warning: {warning}", file=sys.stderr)
    report = args.out / "report.html"
    if not result.converged:
        skipped = " The refits were skipped." if args.peels or args.folds else ""
        print(f"stssm: {result.message}{skipped} The results so far are kept: see {report}.", file=sys.stderr)
        return _NOT_CONVERGED
    approximate = " Standard errors are approximate." if args.standard_errors == "approximate" else ""
    print(f"{result.message} Objective {result.objective:.6f}.{approximate}\nReport: {report}")
    return 0

"""Run a simulation experiment, or resume one, and write its summary and report."""

import argparse
import importlib
import inspect
import sys

from stssm._base.errors import InputError

# name -> (module, function, what it asks). The function takes a `Study` and writes into its folder.
EXPERIMENTS = {
    "movement": (
        "stssm.experiments.size_structured.movement",
        "run",
        "snow crab: does ignoring movement matter, and can its rate be estimated?",
    ),
    "comparison": (
        "stssm.experiments.size_structured.comparison",
        "run",
        "northern shrimp: the spatiotemporal model against two spatially-implicit ones",
    ),
    "sample-size": (
        "stssm.experiments.size_structured.sample_size",
        "run",
        "both species: accuracy with 50, 100 and 200 tows a year",
    ),
    "closed-loop": (
        "stssm.experiments.size_structured.closed_loop",
        "run",
        "does assessing in space give better catch and risk than an index or one area?",
    ),
    "reference-points": (
        "stssm.experiments.multi_area._equilibrium_experiments",
        "reference_points",
        "multi-area: MSY under 43 population structures",
    ),
    "harvest-mismatch": (
        "stssm.experiments.multi_area._equilibrium_experiments",
        "harvest_mismatch",
        "multi-area: harvest rates from the wrong structure, for hake and snapper",
    ),
    "tag-design": (
        "stssm.experiments.multi_area._estimation_experiments",
        "tag_design",
        "multi-area: how often and where must tags be released?",
    ),
    "structure-mismatch": (
        "stssm.experiments.multi_area._estimation_experiments",
        "structure_mismatch",
        "multi-area: sablefish assessed under the wrong population structure",
    ),
    "yellowtail": (
        "stssm.experiments.multi_area._estimation_experiments",
        "yellowtail",
        "multi-area: what tags add to an assessment of three flounder stocks",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "experiments:\n" + "\n".join(
        f"  {name:20}{question}" for name, (_, _, question) in EXPERIMENTS.items()
    )
    parser.add_argument("name", metavar="NAME", choices=list(EXPERIMENTS), help="one of those listed below")
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for results; reuse it to resume")
    parser.add_argument("--replicates", type=int, default=50, metavar="N", help="per scenario (default 50)")
    parser.add_argument("--seed", type=int, default=1, metavar="S", help="of truth and sampling (default 1)")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")
    parser.add_argument(
        "--scenarios",
        action="append",
        metavar="A,B",
        help="run only these, separated by commas; * matches anything (default: all)",
    )
    parser.add_argument(
        "--standard-errors",
        choices=("exact", "probed", "approximate"),
        default="exact",
        help="size-structured experiments: probed ones are quicker; approximate ones more so, but leave the "
        "Hessian unchecked",
    )
    parser.add_argument(
        "--estimator",
        choices=("published", "default", "tuned", "two-scale"),
        help="size-structured experiments: the paper's settings, the default ones, those chosen by trials "
        "against the truth (without this option), or the two-scale model's defaults",
    )


def run(args: argparse.Namespace) -> int:
    from stssm.simulation import Study

    study = Study(
        out=args.out,
        replicates=args.replicates,
        seed=args.seed,
        workers=args.workers,
        scheduler=args.scheduler,
        scenarios=[name.strip() for names in args.scenarios or [] for name in names.split(",")],
        progress=lambda line: print(line, file=sys.stderr, flush=True),
    )
    module, function, _ = EXPERIMENTS[args.name]
    experiment = getattr(importlib.import_module(module), function)
    options = {} if args.standard_errors == "exact" else {"standard_errors": args.standard_errors}
    options |= {"estimator": args.estimator} if args.estimator else {}
    if idle := sorted(options.keys() - inspect.signature(experiment).parameters.keys()):
        flag = idle[0].replace("_", "-")
        raise InputError(f"--{flag} does not apply to the experiment {args.name}. Leave it out.")
    experiment(study, **options)
    print(f"Wrote {study.folder / 'summary.csv'} and {study.folder / 'report.html'}")
    return 0

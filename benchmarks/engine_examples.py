"""Time plain functions against TMB and glmmTMB, each fit with its standard errors in a new process.

    python benchmarks/engine_examples.py [NAME ...] [--seed N] [--folder FOLDER]

The names are those of the problems, by default all. FOLDER holds the data of TMB's own examples, by default
$STSSM_SHARED/reference/tmb-examples. The comparison needs R with the packages TMB, glmmTMB and jsonlite.
TMB's templates are compiled once, and kept in the user's cache folder. The whole process is timed by the
clock, with default settings; the fit alone in CPU seconds.
"""

import argparse
import hashlib
import json
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from plain_models import PROBLEMS as SIMULATED
from scipy import sparse

from stssm import laplace

HERE = Path(__file__).resolve().parent
TEMPLATES = HERE / "tmb_examples"
NAMES = ["thetalog", "orange", "survival", *SIMULATED]


def problem_named(name, options):
    if name in SIMULATED:
        return SIMULATED[name](np.random.default_rng(options.seed))
    return runpy.run_path(str(HERE.parent / "examples" / "tmb_examples.py"))["PROBLEMS"][name](options.folder)


def measure(name, options):
    start = time.process_time()
    problem = problem_named(name, options)
    began = time.process_time()
    result = laplace.fit(**problem)
    _ = result.se, [quantity.se for quantity in result.derived.values()]
    return {
        "fit": time.process_time() - (began if name in SIMULATED else start),  # `survival` has eigenvalues
        "objective": result.objective,
        "se": np.sqrt(np.diag(result.covariance)).tolist(),
        "converged": result.converged,
    }


def output_of(*command, cwd=None, **settings):
    environment = os.environ | settings
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment, cwd=cwd)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout


def timed(*command, **settings):
    began = time.perf_counter()
    found = json.loads(output_of(*command, **settings).splitlines()[-1])
    return found | {"process": time.perf_counter() - began}


def compiled_template(name):
    source = TEMPLATES / f"{name}.cpp"
    if not source.exists():  # a model of glmmTMB's
        return name
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "stssm-benchmarks"
    folder = cache / f"{name}-{hashlib.sha256(source.read_bytes()).hexdigest()[:12]}"
    if not (folder / f"{name}.so").exists():
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, folder)
        output_of("Rscript", "-e", f"TMB::compile('{source.name}', flags = '-O2')", cwd=folder)
    return folder / name


def as_json(value):
    if sparse.issparse(value):
        entries = value.tocoo()
        return {"row": entries.row, "column": entries.col, "value": entries.data}
    return value.tolist()


def measure_tmb(name, options):
    library, problem = compiled_template(name), problem_named(name, options)
    data = problem["data"] if isinstance(problem["data"], dict) else {"y": problem["data"]}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "problem.json"
        given = {"data": data, "parameters": problem["parameters"], "random": problem["random"]}
        path.write_text(json.dumps(given, default=as_json))
        return timed("Rscript", TEMPLATES / "run.R", library, path)


def rows_for(name, options):
    command = [
        sys.executable,
        __file__,
        name,
        "--measure",
        "--seed",
        options.seed,
        "--folder",
        options.folder,
    ]
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "warm"):
            yield timed(*command, STSSM_CACHE=cache) | {"engine": f"stssm, {state} cache"}
    if shutil.which("Rscript") and not options.alone:
        yield measure_tmb(name, options)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--seed", type=int, default=0)
    shared = Path(os.environ.get("STSSM_SHARED", "."))
    parser.add_argument("--folder", type=Path, default=shared / "reference" / "tmb-examples")
    parser.add_argument("--alone", action="store_true", help="without TMB")
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"there is no problem {min(unknown)!r}")
    if options.measure:
        print(json.dumps(measure(options.names[0], options)))
        return
    print(
        "| Problem | Engine | Process (s) | Fit (CPU s) | Objective | Largest difference in SE |\n"
        + "|---" * 6
        + "|"
    )
    for name in options.names or (NAMES if options.folder.exists() else SIMULATED):
        rows = list(rows_for(name, options))
        for row in rows:
            difference = np.abs(np.sort(row["se"]) / np.sort(rows[0]["se"]) - 1).max()  # the orders differ
            verdict = "" if row["converged"] else " (not converged)"
            print(
                f"| {name} | {row['engine']} | {row['process']:.2f} | {row['fit']:.2f} "
                f"| {row['objective']:.6f}{verdict} | {difference:.3%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()

"""Time the engine against TMB on three of TMB's examples, and on ever longer state-space models.

    python benchmarks/engine_examples.py [FOLDER]

FOLDER holds the examples' data, by default $STSSM_SHARED/reference/tmb-examples; without it only the
state-space models run. TMB needs R with the packages TMB and jsonlite. Its compiled templates are kept
in the user's cache folder. Every measurement is a fresh process without JAX's compilation cache.
"""

import argparse
import hashlib
import json
import os
import resource
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import sparse

from stssm import laplace

HERE = Path(__file__).resolve().parent
TEMPLATES = HERE / "tmb_examples"
PROBLEMS = runpy.run_path(str(HERE.parent / "examples" / "tmb_examples.py"))["PROBLEMS"]
LENGTHS = (10_000, 30_000, 100_000)


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def fit_with_errors(problem):
    result = laplace.fit(**problem)
    return result, result.se, [quantity.se for quantity in result.derived.values()]


def measure_example(name, folder):
    """Set-up is what a first fit, with the preparation of its data, takes longer than a second."""
    problem, preparation = timed(lambda: PROBLEMS[name](Path(folder)))
    _, first = timed(lambda: fit_with_errors(problem))
    (result, *_), second = timed(lambda: fit_with_errors(problem))
    times = {"set_up": preparation + first - second, "fit": second}
    return times | {"objective": result.objective, "converged": result.converged}


def ricker(previous, p):
    return previous + p["growth"] * (1 - jnp.exp(previous - p["log_capacity"]))


def counts_nll(p, counts):
    return jnp.sum(jnp.exp(p["x"]) - counts * p["x"])


def vectorised_nll(p, counts):
    return counts_nll(p, counts) - norm.logpdf(p["x"][1:], ricker(p["x"][:-1], p), jnp.exp(p["log_sd"])).sum()


def scan_nll(p, counts):
    def step(carry, state):
        previous, total = carry
        return (state, total - norm.logpdf(state, ricker(previous, p), jnp.exp(p["log_sd"]))), None

    return counts_nll(p, counts) + jax.lax.scan(step, (p["x"][0], 0.0), p["x"][1:])[0][1]


FORMS = {"vectorised": vectorised_nll, "with scan": scan_nll}


def peak_megabytes():
    if sys.platform == "linux":  # ru_maxrss would include the parent's peak
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure_series(form, length):
    """Poisson counts of a Ricker population. Set-up ends with the first gradient."""
    generator, states = np.random.default_rng(0), [3.0]
    for noise in generator.normal(0, 0.2, int(length) - 1):
        states.append(states[-1] + 0.3 * (1 - np.exp(states[-1] - 3)) + noise)
    counts = generator.poisson(np.exp(states)).astype(float)
    start = {"x": np.log(counts + 0.5), "growth": 0.1, "log_capacity": 2.5, "log_sd": -1.0}
    problem = {"nll": FORMS[form], "parameters": start, "random": ["x"], "data": counts}
    _, set_up = timed(lambda: laplace.Marginal(**problem).gradient([0.1, 2.5, -1.0]))
    (result, *_), fit = timed(lambda: fit_with_errors(problem))
    return {
        "set_up": set_up,
        "fit": fit,
        "steps": result.steps,
        "converged": result.converged,
        "memory": peak_megabytes(),
    }


def output_of(*command, **options):
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment, **options)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout


def in_fresh_process(*task):
    return json.loads(output_of(sys.executable, __file__, "--measure", *task))


def compiled_template(name):
    """The library's path, and the CPU seconds that compiling it took."""
    source = TEMPLATES / f"{name}.cpp"
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "stssm-benchmarks"
    folder = cache / f"{name}-{hashlib.sha256(source.read_bytes()).hexdigest()[:12]}"
    if not (folder / "seconds").exists():
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, folder)
        before = sum(os.times()[2:4])
        output_of("Rscript", "-e", f"TMB::compile('{source.name}', flags = '-O2')", cwd=folder)
        (folder / "seconds").write_text(str(sum(os.times()[2:4]) - before))
    return folder / name, float((folder / "seconds").read_text())


def as_json(value):
    if sparse.issparse(value):
        entries = value.tocoo()
        return {"row": entries.row, "column": entries.col, "value": entries.data}
    return value.tolist()


def measure_tmb(name, folder):
    library, compiling = compiled_template(name)
    problem = PROBLEMS[name](folder)
    data = problem["data"] if isinstance(problem["data"], dict) else {"y": problem["data"]}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "problem.json"
        given = {"data": data, "parameters": problem["parameters"], "random": problem["random"]}
        path.write_text(json.dumps(given, default=as_json))
        printed = output_of("Rscript", TEMPLATES / "run.R", library, path)
    return json.loads(printed.splitlines()[-1]) | {"compile": compiling}


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*cells):
    print_row(*cells)
    print("|---" * len(cells) + "|")


def fit_time(measured):
    return f"{measured['fit']:.2f}" + ("" if measured["converged"] else " (not converged)")


def compare_with_tmb(folder):
    print_heading("Problem", "Engine", "C++ compile (s)", "Set-up (s)", "Fit and errors (s)", "Objective")
    for name in PROBLEMS:
        rows = [("stssm", "", in_fresh_process("example", name, folder))]
        if shutil.which("Rscript"):
            tmb = measure_tmb(name, folder)
            rows.append((f"TMB {tmb['version']}", f"{tmb['compile']:.0f}", tmb))
        for engine, compiling, row in rows:
            print_row(
                name, engine, compiling, f"{row['set_up']:.2f}", fit_time(row), f"{row['objective']:.5f}"
            )
    print("" if shutil.which("Rscript") else "\nTMB was not run: Rscript is not installed.\n")


def show_growth():
    print_heading("Form", "Time steps", "Set-up (s)", "Fit and errors (s)", "Outer steps", "Peak memory (MB)")
    for form in FORMS:
        for length in LENGTHS:
            row = in_fresh_process("series", form, length)
            print_row(
                form,
                f"{length:,}",
                f"{row['set_up']:.2f}",
                fit_time(row),
                row["steps"],
                f"{row['memory']:.0f}",
            )


def main():
    shared = os.environ.get("STSSM_SHARED")
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "folder", nargs="?", type=Path, default=shared and Path(shared, "reference", "tmb-examples")
    )
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        kind, *task = arguments.measure
        print(json.dumps({"example": measure_example, "series": measure_series}[kind](*task)))
        return
    if arguments.folder:
        compare_with_tmb(arguments.folder)
    show_growth()


if __name__ == "__main__":
    main()

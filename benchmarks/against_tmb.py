"""Fit the same cases with TMB and with stssm, one after the other, and print the ratios.

    apt-get install --no-install-recommends r-base-dev r-cran-tmb r-cran-jsonlite libopenblas0-pthread
    python benchmarks/against_tmb.py CASE [CASE ...]

A case is a folder like those of make_case.py. TMB takes about ten minutes on 7,600 random effects. Its C++
compilation, two minutes the first time, is not counted. A short trial picks the fastest way for it to use
the cores. stssm's whole process also corrects for bias and writes a report, which TMB's does not.
"""

import argparse
import csv
import hashlib
import json
import random
import shutil
import tempfile
import tomllib
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

from _measure import Cost, cores, machine, print_table, run_cold, run_command_line, run_timed_fit

TEMPLATE = Path(__file__).parent / "tmb" / "size_structured.cpp"
DRIVER = TEMPLATE.with_suffix(".R")
STEP = 0.01  # in every fixed effect
TRIAL_YEARS = 4

Row = dict[str, str]


def compiled_template(folder: Path) -> Path:
    build = folder.resolve() / hashlib.sha256(TEMPLATE.read_bytes()).hexdigest()[:12]
    if not (build / TEMPLATE.with_suffix(".so").name).exists():
        build.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(TEMPLATE, build / TEMPLATE.name)
        run_cold(["Rscript", DRIVER, "compile", build])
    return build


def settings_of(case: Path) -> dict[str, Any]:
    return tomllib.loads((case / "model.toml").read_text())


def read_rows(path: Path) -> list[Row]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def changed_copy(case: Path, target: Path, change: Callable[[list[Row]], list[Row]]) -> Path:
    """The case with `change` applied to its survey and its catch."""
    target.mkdir()
    for path in filter(Path.is_file, case.iterdir()):
        shutil.copyfile(path, target / path.name)
    for section in ("survey", "catch"):
        path = target / settings_of(case)[section]["file"]
        rows = change(read_rows(path))
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
    return target


def first_years(rows: list[Row]) -> list[Row]:
    stop = min(int(row["year"]) for row in rows) + TRIAL_YEARS
    return [row for row in rows if int(row["year"]) < stop]


def other_numbers(rows: list[Row]) -> list[Row]:
    rng = random.Random(0)
    return [row | {"number": f"{float(row['number']) * rng.lognormvariate(0, 0.2):.7g}"} for row in rows]


def run_tmb(mode: str, build: Path, case: Path, tape_threads: int, blas_threads: int) -> dict[str, Any]:
    threads = {"tape_threads": tape_threads, "blas_threads": blas_threads}
    with tempfile.TemporaryDirectory() as folder:
        settings, result = Path(folder) / "settings.json", Path(folder) / "result.json"
        settings.write_text(json.dumps(settings_of(case) | threads | {"folder": str(case), "step": STEP}))
        run_cold(["Rscript", DRIVER, mode, build, settings, result], OPENBLAS_NUM_THREADS=blas_threads)
        return json.loads(result.read_text()) | threads


def fastest_threads(build: Path, case: Path, scratch: Path) -> tuple[int, int]:
    """How many threads TMB should give its tapes (OpenMP, autopar) and its sparse Cholesky (BLAS)."""
    short = changed_copy(case, scratch / "short", first_years)
    choices = product(sorted({1, cores()}), repeat=2)
    seconds = {choice: run_tmb("steps", build, short, *choice)["seconds"]["step"] for choice in choices}
    print(f"TMB on the first {TRIAL_YEARS} years of {case.name}:\n")
    rows = [[str(tape), str(blas), f"{step:.3f}"] for (tape, blas), step in seconds.items()]
    print_table(["Tape threads", "BLAS threads", "Objective and gradient, s"], rows)
    return min(seconds, key=seconds.__getitem__)


def print_ratios(tmb: dict[str, Any], runs: dict[str, Cost], warm: dict[str, Any]) -> None:
    seconds, cold = tmb["seconds"], runs["empty cache"]
    figures = {
        **{f"Whole process, {name}, s": (seconds["process"], cost.seconds) for name, cost in runs.items()},
        "Another data set, to the optimum, s": (seconds["setup"] + seconds["optimise"], warm["seconds"]),
        "Objective and gradient after a small step, s": (seconds["step"], warm["step_seconds"]),
        "Peak memory, MB": (tmb["peak_mb"], cold.peak_mb),
        "Gradients to the optimum": (tmb["evaluations"]["gradient"], len(warm["calls"]["selected inverses"])),
    }
    rows = [[name, f"{its:.4g}", f"{ours:.4g}", f"{its / ours:.1f}"] for name, (its, ours) in figures.items()]
    print_table(["", f"TMB {tmb['tmb']}", "stssm", "Ratio"], rows)
    phases = ", ".join(f"{name} {value:.1f} s" for name, value in seconds.items() if name != "step")
    print(f"TMB, with {tmb['tape_threads']} tape and {tmb['blas_threads']} BLAS threads: {phases}.")
    shares = ", ".join(f"{len(each)} {name} {sum(each):.2f} s" for name, each in warm["calls"].items())
    print(f"stssm on another data set: {warm['steps']} steps; {shares} ({warm['factor']}).")
    print(f"stssm's whole process kept {cold.cpu_seconds / cold.seconds:.2f} cores busy.")


def agrees(tmb: dict[str, Any], summary: dict[str, Any], abundance: list[Row], warm: dict[str, Any]) -> bool:
    """Print how far the answers lie apart. A ratio of times means nothing unless they are the same."""
    ours = sorted(abundance, key=lambda row: (float(row["year"]), float(row["size"])))
    pairs = list(zip(ours, tmb["abundance"], strict=True))
    estimate, se = (
        max(abs(float(row[name]) / its[name] - 1) for row, its in pairs) for name in ("estimate", "se")
    )
    objective = max(abs(fit["objective"] - tmb["objective"]) for fit in (summary, warm))
    converged = summary["converged"] and warm["converged"] and tmb["positive_definite"]
    same = converged and objective < 1e-4 and estimate < 1e-3 and se < 1e-2
    print(
        f"The answers {'agree' if same else 'DISAGREE'}: objectives differ by {objective:.1e}, abundance by "
        f"at most {estimate:.1e} and its standard errors by {se:.1e}, relatively.\n",
        flush=True,
    )
    return same


def middle_run(case: Path, out: Path, *options: str, **settings: Any) -> Cost:
    """The median of three."""
    costs = [run_command_line(case, out, "--quiet", *options, **settings)[0] for _ in range(3)]
    return sorted(costs, key=lambda cost: cost.seconds)[1]


def compare(case: Path, args: argparse.Namespace) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        scratch, stored = Path(folder), args.work / f"{case.name}.json"
        if args.reuse_tmb and stored.exists():
            print(f"TMB's figures are from an earlier run, stored in {stored}.")
        else:
            build = compiled_template(args.work)
            threads = args.tmb_threads or fastest_threads(build, case, scratch)
            stored.write_text(json.dumps(run_tmb("fit", build, case, *threads)))
        tmb = json.loads(stored.read_text())
        runs = {"exact errors, empty cache": middle_run(case, scratch / "fit", "--standard-errors", "exact")}
        runs["empty cache"] = middle_run(case, scratch / "fit")
        run_command_line(case, scratch / "fit", "--quiet", STSSM_CACHE=scratch / "cache")
        runs["run again"] = middle_run(case, scratch / "fit", STSSM_CACHE=scratch / "cache")
        summary = json.loads((scratch / "fit" / "summary.json").read_text())
        other = changed_copy(case, scratch / "other", other_numbers)
        warm = run_timed_fit(case, "--after", other, "--step", STEP)
        print(f"{case.name}, {tmb['random_effects']:,} random effects:\n")
        print_ratios(tmb, runs, warm)
        return agrees(tmb, summary, read_rows(scratch / "fit" / "abundance.csv"), warm)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="+", type=Path, metavar="CASE")
    parser.add_argument("--work", type=Path, default=Path("build/tmb"), help="for TMB's library and results")
    parser.add_argument("--reuse-tmb", action="store_true", help="time only stssm again, while tuning it")
    parser.add_argument("--tmb-threads", type=int, nargs=2, metavar=("TAPE", "BLAS"), help="skip the trial")
    args = parser.parse_args()
    if not shutil.which("Rscript"):
        parser.error("Rscript was not found. Install R and TMB as --help shows.")
    print(machine(), end="\n\n")
    verdicts = [compare(case.resolve(), args) for case in args.cases]
    raise SystemExit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()

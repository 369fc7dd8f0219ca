"""Flops and speed of one factorisation and one selected inverse, against the machine's dgemm rate.

    python benchmarks/factorisation.py [CASE]

Without a case, it simulates the one of large.py, and takes about a minute on two cores. There, CHOLMOD with
METIS needs 977 Gflop. The last column credits only the flops of our own METIS ordering, where that has fewer,
so that work on stored zeros does not flatter the rate.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from _measure import cores, machine, print_table
from make_case import LARGE, make_case
from threadpoolctl import threadpool_limits

from stssm import read_model
from stssm.laplace._cholesky import analyse
from stssm.laplace._cholesky._dissection import dissection_tree
from stssm.laplace._cholesky._graph import compress, symmetric_pattern
from stssm.laplace._cholesky._tree import dense_flops
from stssm.laplace._search.joint import Joint, numerics
from stssm.size_structured.spatiotemporal._model import build


def timed(function: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, and the seconds on the clock and on all cores together."""
    began, cpu_began = time.perf_counter(), time.process_time()
    result = function()
    return result, time.perf_counter() - began, time.process_time() - cpu_began


def dgemm_rate(threads: int, size: int = 3000) -> float:
    left, right, product = np.random.default_rng(0).random((3, size, size))
    with threadpool_limits(threads, user_api="blas"):
        return 2 * size**3 / min(timed(lambda: np.matmul(left, right, out=product))[1] for _ in range(3))


def hessian(case: Path) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Size, rows, columns and values of the model's Gauss-Newton Hessian at its starting values."""
    model = build(read_model(case / "model.toml").stock)
    joint = Joint(model.all_terms(), model.layout())
    rows = np.concatenate([term.rows for term in joint.terms])
    columns = np.concatenate([term.columns for term in joint.terms])
    values = np.concatenate(joint.expand(joint.layout.start).entries(convex=True))
    return joint.layout.n_random, rows, columns, values


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", nargs="?", type=Path)
    parser.add_argument("--threads", type=int, default=cores())
    args = parser.parse_args()
    print(machine(), end="\n\n", flush=True)
    with numerics(), tempfile.TemporaryDirectory() as scratch:
        size, rows, columns, values = hessian(args.case or make_case(Path(scratch), LARGE))
        analysis, seconds, _ = timed(lambda: analyse(size, rows, columns))
        metis = dissection_tree(compress(symmetric_pattern(size, rows, columns)))
        metis_flops = dense_flops(metis.widths, metis.heights).sum()
        peak = dgemm_rate(args.threads)
        factor, *factoring = timed(lambda: analysis.factor([values], threads=args.threads))
        (inverse, _), *inverting = timed(lambda: factor.selected_inverse(args.threads))
        solving = timed(lambda: factor.solve(np.ones(size)))[1]

    print(f"{size:,} random effects and {len(rows):,} entries, analysed in {seconds:.2f} s.")
    print(f"Chosen: {analysis.description}. Nested dissection by METIS: {metis_flops / 1e9:.4g} Gflop.")
    print(f"dgemm on {args.threads} threads: {peak / 1e9:.1f} Gflop/s. One solve: {solving:.3g} s.")
    print(f"trace(H^-1 H) / n - 1 = {2 * (inverse @ values) / size - 1:.1e}\n")
    table = []
    for name, times, (wall, cpu) in (("Factorisation", 1, factoring), ("Selected inverse", 2, inverting)):
        done, needed = times * analysis.flops, times * min(analysis.flops, metis_flops)
        shares = [f"{flops / wall / peak:.0%}" for flops in (done, needed)]
        table.append([name, f"{done / 1e9:.4g}", f"{wall:.3g}", f"{cpu:.3g}", *shares])
    print_table(["", "Gflop", "Seconds", "CPU seconds", "Of dgemm's rate", "By METIS's flops"], table)


if __name__ == "__main__":
    main()

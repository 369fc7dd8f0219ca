"""Time the tag study's Base fit beside the `shrimp` fit, both in a running process, and profile it.

python benchmarks/multi_area_speed.py [SHRIMP.toml]      # default: $STSSM_SHARED/reference/shrimp/model.toml
"""

import argparse
import os
import statistics
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import stssm
from stssm.experiments.multi_area import _tag_design
from stssm.experiments.multi_area._operating import reference_folder
from stssm.laplace._terms.dense import _BoundBlock
from stssm.multi_area.likelihood._estimate import solve
from stssm.simulation import Replicate

_PARTS = {
    "value_and_gradient": "gradients",
    "information": "expected information",
    "hessian": "exact Hessian",
}


def timed(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    if not function().converged:
        raise SystemExit("A fit did not converge, so its time means nothing.")
    return time.perf_counter() - began


def profile(fits: list[Callable[[], Any]]) -> None:
    seconds: Counter = Counter()

    def watch(name: str, method: Any) -> Any:
        def watched(*arguments: Any) -> Any:
            began, result = time.perf_counter(), method(*arguments)
            seconds[name] += time.perf_counter() - began
            return result

        return watched

    with ExitStack() as stack:
        for method, name in _PARTS.items():
            stack.enter_context(patch.object(_BoundBlock, method, watch(name, getattr(_BoundBlock, method))))
        total = sum(map(timed, fits))
    for name, spent in {**seconds, "set-up, steps and verdict": total - seconds.total()}.items():
        print(f"  {name:28}{1000 * spent / len(fits):6.0f} ms {spent / total:5.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shrimp", nargs="?", type=Path, help="the model file to compare with")
    shrimp, shared = parser.parse_args().shrimp, os.environ.get("STSSM_SHARED")
    base = _tag_design.scenarios(_tag_design.history(1, reference_folder()))["Base"]
    problems = [_tag_design.simulate(base, Replicate("Base", index, 1))[0] for index in range(11)]
    first, *fits = [partial(lambda problem: solve(problem).optimum, problem) for problem in problems]
    print(f"Base, first fit, with compiling: {timed(first):.1f} s")
    seconds = statistics.median(map(timed, fits))
    print(f"Base, median of {len(fits)} other data sets: {seconds:.3f} s")
    profile(fits)
    if shrimp or shared:
        fit = partial(
            stssm.fit, stssm.read_model(shrimp or Path(str(shared)) / "reference/shrimp/model.toml")
        )
        timed(fit)
        again = timed(fit)
        print(f"shrimp, second fit: {again:.2f} s\nBase over shrimp: {seconds / again:.3f}")


if __name__ == "__main__":
    main()

"""Time a fit to the optimum and then a few small steps inside one process. The other benchmarks start it."""

import argparse
import json
import resource
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from stssm import read_model
from stssm._kinds import fit
from stssm.laplace._cholesky._factor import BlockAnalysis, BlockFactor
from stssm.laplace._search.joint import numerics

_WATCHED = {
    "factorisations": (BlockAnalysis, "_factor"),
    "selected inverses": (BlockFactor, "selected_inverse"),
    "solves": (BlockFactor, "_sweep"),
}


@contextmanager
def watching() -> Iterator[defaultdict]:
    """The seconds of every call of the linear algebra, by its kind and the size of its matrix."""
    seconds = defaultdict(list)

    def watch(name: str, method: Any) -> Any:
        def watched(self: Any, *args: Any, **kwargs: Any) -> Any:
            began = time.perf_counter()
            try:
                return method(self, *args, **kwargs)
            finally:
                seconds[name, self.size].append(time.perf_counter() - began)

        return watched

    with ExitStack() as stack:
        for name, (owner, attribute) in _WATCHED.items():
            stack.enter_context(patch.object(owner, attribute, watch(name, getattr(owner, attribute))))
        yield seconds


def step_seconds(point: Any, step: float) -> float:
    """One objective and gradient after moving every fixed effect by `step`: the median of three."""
    seconds = []
    with numerics():
        for move in (step, -step, step):
            began = time.perf_counter()
            point = point.step_to(point.theta + move)
            _ = point.value, point.gradient
            seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("result", type=Path)
    parser.add_argument("--after", type=Path, help="a case to fit first, which compiles the likelihood")
    parser.add_argument("--step", type=float, default=0.01)
    args = parser.parse_args()
    if args.after:
        fit(read_model(args.after / "model.toml"), standard_errors="none")
    with watching() as seconds:
        began = time.perf_counter()
        fitted = fit(read_model(args.case / "model.toml"), standard_errors="none")
        elapsed = time.perf_counter() - began
    point = fitted._population().optimum.point
    result = {name: getattr(fitted, name) for name in ("objective", "converged", "steps")}
    result |= {"seconds": elapsed, "calls": {name: seconds[name, point.layout.n_random] for name in _WATCHED}}
    result |= {"random_effects": point.layout.n_random, "factor": point.joint.analysis.description}
    result["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    args.result.write_text(json.dumps(result | {"step_seconds": step_seconds(point, args.step)}))


if __name__ == "__main__":
    main()

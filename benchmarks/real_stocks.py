"""Time and memory of fits to real surveys, beside what `stssm check` foresees. It needs $STSSM_SHARED.

    python benchmarks/real_stocks.py [NAME ...]

Each runs in a new process with an empty cache, through standard errors and the report.
"""

import os
import runpy
import sys
import tempfile
from pathlib import Path

from _measure import machine, print_table, run_cold

import stssm
from stssm.size_structured.inputs._cost import estimate_cost

STOCKS = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "_stocks.py"))
MODELS = {
    "bering": lambda data: STOCKS["bering_snow_crab"](data, 80),
    "bering-20": lambda data: STOCKS["bering_snow_crab"](data, 20),
    "tanner-20": lambda data: STOCKS["tanner_crab"](data, 20),
    "gulf-40": lambda data: STOCKS["gulf_snow_crab"](data, 40),
    "five-classes": lambda data: STOCKS["five_classes"](
        data, 50, catch=STOCKS["bering_catch"](data, log_sd=0.1)
    ),
    "tanner-five-classes": lambda data: stssm.read_model(data.parent / "problems" / "tanner"),
}


def main(names: list[str]) -> None:
    data = Path(os.environ["STSSM_SHARED"], "data")
    if names[:1] == ["--fit"]:
        fit = stssm.fit(MODELS[names[1]](data))
        fit.write(names[2])
        print(f"{names[1]}: {fit.steps} steps, {fit.standard_errors} errors. {fit.message}")
        raise SystemExit(not fit.converged)
    print(machine())
    rows = []
    for name in names or MODELS:
        with tempfile.TemporaryDirectory() as folder:
            model, cost = MODELS[name](data), run_cold([sys.executable, __file__, "--fit", name, folder])
        foreseen = estimate_cost(model.stock, model.kind)
        figures = cost.seconds, foreseen.seconds, cost.peak_mb, 1e3 * foreseen.gigabytes
        rows.append([name, *(f"{each:,.0f}" for each in figures)])
    print_table(["", "Seconds", "Foreseen", "Peak memory (MB)", "Foreseen"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])

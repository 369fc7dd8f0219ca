"""Time and memory of the real-stock examples, each in a new process with an empty cache.

python benchmarks/real_stocks.py

It needs $STSSM_SHARED. The last row is advice from the first row's saved fit.
"""

import sys
import tempfile
from pathlib import Path

from _measure import machine, print_table, run_cold

BERING = Path(__file__).parents[1] / "examples" / "bering_snow_crab.py"
FITS = {
    "22 classes, 80 knots": ["--knots", 80],
    "22 classes, 20 knots": ["--knots", 20],
    "11 classes, 20 knots": ["--knots", 20, "--width", 10],
}

if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(at)) for at in range(len(FITS))]
        costs = {
            name: run_cold([sys.executable, BERING, "--out", folder, *options])
            for (name, options), folder in zip(FITS.items(), folders, strict=True)
        }
        settings = Path(scratch, "advice.toml")
        settings.write_text(f"catches = {[1e6 * each for each in range(1, 16)]}\nspawners.sizes = [95, 135]")
        advise = [sys.executable, "-m", "stssm", "advise", folders[0] / "fit.nc", settings, "--out", scratch]
        costs["Advice: 20 options, 1,000 draws, 10 years"] = run_cold(advise)
    rows = [[name, f"{cost.seconds:.0f}", f"{cost.peak_mb:,.0f}"] for name, cost in costs.items()]
    print_table(["", "Seconds", "Peak memory (MB)"], rows)

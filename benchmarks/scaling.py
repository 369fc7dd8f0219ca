"""Time and memory against years, knots and tows, each over a tenfold range. Writes docs/scaling.svg.

    python benchmarks/scaling.py

Every fit runs in a new process, so its time includes compiling the likelihood. That of a step does not.
"""

import argparse
import tempfile
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from _measure import machine, print_table, run_timed_fit
from make_case import Design, make_case

from stssm.plots import Chart

BASE = Design("continuous-growth", "lognormal", knots=50, years=12, sizes=4, tows=200, seed=1)
RANGES = {"years": (6, 12, 30, 60), "knots": (20, 50, 100, 200), "tows": (200, 600, 2000)}
AXES = {"years": "Years", "knots": "Knots", "tows": "Tows a year"}
TIMES = {"seconds": ("Fit to the optimum", "#0072b2"), "step_seconds": ("Objective and gradient", "#d55e00")}
PANEL_WIDTH, PANEL_HEIGHT, LEGEND_HEIGHT = 320, 224, 24

Results = dict[str, dict[int, dict[str, Any]]]  # by what is varied, and by its value


def measure(base: Design, ranges: dict[str, tuple[int, ...]]) -> Results:
    designs = {name: {value: replace(base, **{name: value}) for value in ranges[name]} for name in ranges}
    fits = {}
    for design in dict.fromkeys(design for series in designs.values() for design in series.values()):
        with tempfile.TemporaryDirectory() as folder:
            fits[design] = run_timed_fit(make_case(Path(folder), design))
    return {name: {value: fits[design] for value, design in designs[name].items()} for name in designs}


def print_series(name: str, series: dict[int, dict[str, Any]]) -> None:
    head = [
        "Random effects",
        "Converged",
        "Steps",
        "Fit, s",
        "Objective and gradient, s",
        "Peak MB",
        "Factor",
    ]
    cells = "{random_effects:,}|{converged}|{steps}|{seconds:.1f}|{step_seconds:.3f}|{peak_mb:.0f}|{factor}"
    rows = [[str(value), *cells.format(**fit).split("|")] for value, fit in series.items()]
    print_table([AXES[name], *head], rows)
    power = np.polyfit(np.log(list(series)), np.log([fit["step_seconds"] for fit in series.values()]), 1)[0]
    megabytes = np.polyfit(list(series), [fit["peak_mb"] for fit in series.values()], 1)[0]
    print(f"The time of a step grows as {name}^{power:.2f}; memory by {megabytes:.2g} MB for each.\n")


def charts(name: str, series: dict[int, dict[str, Any]]) -> tuple[Chart, Chart]:
    time = Chart(
        x_label=AXES[name], y_label="Seconds", log_x=True, log_y=True, shape=PANEL_HEIGHT / PANEL_WIDTH
    )
    memory = Chart(x_label=AXES[name], y_label="Peak memory, MB", shape=PANEL_HEIGHT / PANEL_WIDTH)
    lines = [(time, key, colour) for key, (_, colour) in TIMES.items()] + [(memory, "peak_mb", "#009e73")]
    for chart, key, colour in lines:
        x, y = list(series), [fit[key] for fit in series.values()]
        chart.line(x, y, colour=colour).points(x, y, colour=colour)
    return time, memory


def figure(results: Results) -> str:
    """Times above and memory below, with one y axis for each row."""
    style = (files("stssm.plots") / "page.css").read_text(encoding="utf-8")
    parts = [f'<style>{style}</style><rect width="100%" height="100%" fill="white"/>']
    for place, (label, colour) in enumerate(TIMES.values()):
        left = 50 + 170 * place
        parts.append(f'<path class="line" color="{colour}" d="M{left} 12h20"/>')
        parts.append(f'<text class="start" x="{left + 26}" y="16">{label}</text>')
    for row, panels in enumerate(
        zip(*(charts(name, series) for name, series in results.items()), strict=True)
    ):
        y_values = np.concatenate([chart.y_values() for chart in panels])
        for column, chart in enumerate(panels):
            x, y = column * PANEL_WIDTH, LEGEND_HEIGHT + row * PANEL_HEIGHT
            frame = f'<svg x="{x}" y="{y}" width="{PANEL_WIDTH}" height="{PANEL_HEIGHT}">'
            parts.append(f"{frame}{chart.svg(PANEL_WIDTH, {}, y_values)}</svg>")
    size = f"{len(results) * PANEL_WIDTH} {LEGEND_HEIGHT + 2 * PANEL_HEIGHT}"
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {size}" font-family="sans-serif">'
    return "\n".join([opening, *parts, "</svg>\n"])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "scaling.svg")
    args = parser.parse_args()
    print(f"{machine()}\nUnless varied: {BASE}\n", flush=True)
    results = measure(BASE, RANGES)
    for name, series in results.items():
        print_series(name, series)
    args.out.write_text(figure(results), encoding="utf-8")


if __name__ == "__main__":
    main()

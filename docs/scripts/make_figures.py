"""Draw the figures of the pages that teach, by running the code that those pages print.

python docs/scripts/make_figures.py [NAME ...]
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

DOCS = Path(__file__).resolve().parents[1]
BLUE, RED, GREY = "#0072b2", "#d55e00", "#8a94a2"


def run_page(path):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)), names)
    return names


def keep(source, name):
    """With a palette, which makes the file a third of the size."""
    if isinstance(source, Figure):
        source.savefig("drawn.png")
        source = "drawn.png"
    with Image.open(source) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    small.save(DOCS / "figures" / f"{name}.png", optimize=True)


def survey_index():
    page = run_page(DOCS / "survey-index.md")
    years, biomass, residuals = page["years"], page["biomass"], np.sort(page["residuals"])
    figure = Figure((9, 3.2), layout="constrained")
    index, quantiles = figure.subplots(1, 2, width_ratios=[2, 1])
    spread = np.exp(1.96 * biomass.se / biomass.corrected)
    index.fill_between(years, biomass.corrected / spread, biomass.corrected * spread, color=BLUE, alpha=0.2)
    index.plot(years, biomass.corrected, color=BLUE, label="Index, with its 95% interval")
    index.plot(years, page["kg_per_km2"].sum(axis=1) * 25 / 1000, "o", color=RED, label="Truth")
    index.set(ylabel="Tonnes", ylim=(0, None))
    index.legend(frameon=False)
    quantiles.axline((0, 0), slope=1, color=GREY)
    quantiles.plot(stats.norm.ppf((np.arange(len(residuals)) + 0.5) / len(residuals)), residuals, ".", ms=3)
    quantiles.set(xlabel="Normal quantile", ylabel="One-step-ahead residual")
    keep(figure, "survey-index")


def tutorial():
    page = run_page(DOCS / "tutorial.md")
    for name in ("hauls", "abundance", "density", "hindcast", "outlook"):
        keep(f"{name}.png", f"tutorial-{name}")
    keep(page["advice"].plot("status_and_risk"), "tutorial-risk")
    mesh, figure = page["model"].stock.mesh, Figure((6.5, 4), layout="constrained")
    ax = figure.subplots()
    ax.plot(*mesh.cells.position.T, "s", ms=2.5, color="#cfe3f0", zorder=0, label="Cells")
    ax.triplot(*mesh.vertices.T, mesh.triangles, color=GREY, lw=0.6)
    ax.plot(*mesh.vertices[mesh.area == 0].T, "o", color=GREY, label="Vertices of the ring")
    ax.plot(*mesh.vertices[mesh.knots].T, "o", color=RED, label="Knots")
    ax.set(aspect="equal", xlabel="km", ylabel="km")
    figure.legend(loc="outside right upper", frameon=False)
    keep(figure, "mesh")


def closed_loop():
    table = pd.read_csv(DOCS / "results/closed-loop.csv").query("procedure != 'no fishing'")
    titles = {
        "landings": "Mean landings, kg",
        "catch_variation": "Yearly change in landings",
        "below_limit": "Share of years below the limit",
        "quota_error": "Relative error of the quota",
    }
    figure = Figure((10, 3.2), layout="constrained")
    for ax, (measure, title) in zip(figure.subplots(1, 4), titles.items(), strict=True):
        for at, (name, rows) in enumerate(table[table.measure == measure].groupby("procedure", sort=False)):
            ax.errorbar(np.arange(len(rows)) + 0.15 * (at - 1.5), rows["mean"], rows.se, fmt="o", label=name)
        ax.set_xticks(range(len(rows)), rows.scenario, fontsize="small")
        ax.set_title(title, fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    keep(figure, "closed-loop")


def multi_area():
    for name in ("tag-design", "structure-mismatch", "yellowtail"):
        table = pd.read_csv(DOCS / f"results/{name}.csv").dropna()
        table["kind"] = table.quantity.str.replace(r".* to .*|T\d+", "Movement", regex=True)
        table["kind"] = table.kind.str.replace(r"(?<=^[BFR])[12s]$| .*", "", regex=True)
        measures = table.groupby("measure", sort=False)
        figure = Figure((1.5 + 4 * len(measures), 3.8), layout="constrained")
        for ax, (measure, rows) in zip(
            figure.subplots(1, len(measures), squeeze=False)[0], measures, strict=True
        ):
            for kind, own in rows.groupby("kind", sort=False):
                ax.plot(own.published, own.ours, "o", ms=4, alpha=0.7, label=kind)
            ends = np.quantile(rows.published, [0, 1])
            ax.plot(ends, ends, color=GREY, zorder=0)
            ax.set(title=measure[0].upper() + measure[1:], xlabel="Published", ylabel="Ours")
        figure.legend(*ax.get_legend_handles_labels(), loc="outside right upper", frameon=False)
        keep(figure, name)


def sample_size():
    table = pd.read_csv(DOCS / "results/sample-size.csv").groupby("scenario", sort=False)
    figure = Figure((10, 2.8), layout="constrained")
    for ax, (name, rows) in zip(figure.subplots(1, len(table), sharey=True), table, strict=True):
        ax.plot(rows.size_class, rows.published_rmse, "o-", color=GREY, label="Published")
        ax.plot(rows.size_class, rows.rmse, "o-", color=BLUE, label="Ours, tuned")
        ax.set(title=name.replace("-", ", ") + " tows", xlabel="Size class", ylim=(0, 7))
    figure.axes[0].set_ylabel("RMSE %")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    keep(figure, "sample-size")


FIGURES = {each.__name__: each for each in (survey_index, tutorial, closed_loop, multi_area, sample_size)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in sys.argv[1:] or FIGURES:
            FIGURES[name]()

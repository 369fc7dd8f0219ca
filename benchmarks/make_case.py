"""Simulate a project folder that both `stssm fit` and the TMB template read.

    python benchmarks/make_case.py OUT DYNAMICS FAMILY KNOTS YEARS SIZES TOWS SEED
    python benchmarks/make_case.py large terminal-molt poisson-link-lognormal 300 30 8 350 4

The stock lives on 10 km cells, not on the mesh. Nothing here calls stssm, so a case never changes with it.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.cluster.vq import kmeans2
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay, cKDTree

CELL_KM, CELL_KM2 = 10.0, 100.0
CATCH_LOG_SD, SURVEY_LOG_SD = 0.2, 0.3
COLUMNS = {
    "survey": "year x y area_swept size number",
    "catch": "year x y size number",
    "truth": "year size abundance",
    "vertices": "x y area",
    "triangles": "a b c",
}


@dataclass(frozen=True)
class Design:
    dynamics: str
    family: str
    knots: int
    years: int
    sizes: int
    tows: int  # a year
    seed: int


LARGE = Design("terminal-molt", "poisson-link-lognormal", knots=300, years=30, sizes=8, tows=350, seed=4)


class Shelf:
    """A bent ellipse of cells, with knots over it and a ring of vertices around."""

    def __init__(self, knots: int, seed: int) -> None:
        x, y = np.meshgrid(np.arange(0, 800, CELL_KM), np.arange(0, 600, CELL_KM), indexing="ij")
        self.inside = ((x - 400) / 390) ** 2 + ((y - 260 - 0.0008 * (x - 400) ** 2) / 200) ** 2 < 1
        self.cells = np.c_[x[self.inside], y[self.inside]]
        centres, _ = kmeans2(self.cells, knots, iter=50, minit="++", seed=seed)
        angle = np.linspace(0, 2 * np.pi, int(2.4 * knots**0.5), endpoint=False)
        ring = np.c_[400 + 560 * np.cos(angle), 290 + 380 * np.sin(angle)]
        self.vertices = np.round(np.r_[centres, ring], 3)
        self.knot_of_cell = cKDTree(self.vertices[:knots]).query(self.cells)[1]
        self.area = np.bincount(self.knot_of_cell, minlength=len(self.vertices)) * CELL_KM2

    def field(self, rng: np.random.Generator, scale_km: float) -> np.ndarray:
        smooth = gaussian_filter(rng.normal(size=(160, 120)), scale_km / CELL_KM, mode="wrap")
        return (smooth / smooth.std())[:80, :60][self.inside]


class Species:
    """A crab with a terminal molt and a pulse fishery, or a shrimp that grows and is fished all year."""

    def __init__(self, dynamics: str, sizes: int) -> None:
        self.molts = molts = dynamics == "terminal-molt"
        self.edges = np.linspace(25, 125, sizes + 1) if molts else np.linspace(9, 34, sizes + 1)
        self.sizes = middle = (self.edges[1:] + self.edges[:-1]) / 2
        increment = np.full(sizes, 15.0) if molts else (36 - middle) * (1 - np.exp(-0.3))
        below = stats.gamma.cdf(self.edges[1:, None] - middle, 6, scale=increment / 6)
        below[-1] = 1
        growth = np.round(np.diff(below, axis=0, prepend=0), 6)
        growth[-1] += 1 - growth.sum(0)
        self.growth = np.round(np.clip(growth, 0, 1), 6)
        self.maturity = molts * np.round(np.interp(middle, [35, 55, 75, 95, 115], [0, 0.05, 0.1, 0.4, 1]), 4)
        self.mortality = 0.23 if molts else 0.25
        self.selectivity = special.expit(0.05 * (middle - 75) if molts else 0.32 * (middle - 22.4))
        sd, lag = np.linspace(0.5, 0.25, sizes), np.abs(np.subtract.outer(range(sizes), range(sizes)))
        self.loadings = np.linalg.cholesky(np.outer(sd, sd) * 0.5**lag)

    def share_caught(self, fishing: np.ndarray) -> np.ndarray:
        if self.molts:
            return (1 - np.exp(-fishing)) * np.exp(-self.mortality / 2)
        return fishing / (fishing + self.mortality) * (1 - np.exp(-fishing - self.mortality))


def survey_rows(
    design: Design, rng: np.random.Generator, shelf: Shelf, sizes: np.ndarray, density: np.ndarray
) -> list[tuple]:
    rows = []
    for cell in rng.choice(len(shelf.cells), design.tows, replace=False):
        position, swept = shelf.cells[cell] + rng.uniform(-3, 3, 2), round(rng.uniform(0.03, 0.05), 4)
        mean = swept * density[cell]
        encounter = 1 if design.family == "lognormal" else -np.expm1(-mean)
        number = (rng.random(design.sizes) < encounter) * mean / encounter
        number *= np.exp(SURVEY_LOG_SD * rng.normal(size=design.sizes) - SURVEY_LOG_SD**2 / 2)
        rows += [(*np.round(position, 2), swept, *pair) for pair in zip(sizes, number, strict=True)]
    return rows


def simulate(design: Design, shelf: Shelf, species: Species) -> dict[str, list[tuple]]:
    rng, sizes = np.random.default_rng(design.seed), species.sizes
    recruits = 400.0 if design.family == "lognormal" else 60.0
    density = np.outer(np.ones(len(shelf.cells)), recruits * 0.7 ** np.arange(design.sizes))  # (cell, size)
    log_f = np.log(0.4) + 0.5 * shelf.field(rng, 80)
    survey, catch, truth = [], [], []
    for year in range(2001, 2001 + design.years):
        density = density * np.exp(
            np.column_stack([shelf.field(rng, 50) for _ in sizes]) @ species.loadings.T
        )
        log_f = log_f + 0.15 * shelf.field(rng, 60) + 0.1 * rng.normal()
        fishing = np.exp(log_f)[:, None] * species.selectivity
        caught = CELL_KM2 * density * species.share_caught(fishing)
        for knot in range(design.knots):
            noise = np.exp(CATCH_LOG_SD * rng.normal(size=design.sizes))
            reported = caught[shelf.knot_of_cell == knot].sum(0) * noise
            catch += [(year, *shelf.vertices[knot], *pair) for pair in zip(sizes, reported, strict=True)]
        survey += [(year, *row) for row in survey_rows(design, rng, shelf, sizes, density)]
        truth += [(year, *pair) for pair in zip(sizes, CELL_KM2 * density.sum(0), strict=True)]
        alive = density * np.exp(-species.mortality - fishing)
        density = (alive * (1 - species.maturity)) @ species.growth.T + alive * species.maturity
        density[:, 0] += 0.6 * recruits * np.exp(0.4 * rng.normal())
    return {"survey": survey, "catch": catch, "truth": truth}


def model_file(design: Design, species: Species) -> str:
    group_size = "" if design.family == "lognormal" else "\ngroup_size = 1"
    maturity = f"maturity = {species.maturity.tolist()}\nmaturity_states = false\n" if species.molts else ""
    growth = "".join(f"  {row},\n" for row in species.growth.tolist())
    return f"""[survey]
file = "survey.csv"
family = "{design.family}"{group_size}

[catch]
file = "catch.csv"
log_sd = {CATCH_LOG_SD}

[mesh]
vertices = "vertices.csv"
triangles = "triangles.csv"
interpolation = "nearest"

[biology]
dynamics = "{design.dynamics}"
size_edges = {np.round(species.edges, 6).tolist()}
natural_mortality = {species.mortality}
{maturity}growth = [
{growth}]

[process]
covariance = "full"
recruitment = "published"

[fit]
penalties = false
"""


def make_case(folder: Path, design: Design) -> Path:
    shelf, species = Shelf(design.knots, design.seed), Species(design.dynamics, design.sizes)
    mesh = {"vertices": np.c_[shelf.vertices, shelf.area], "triangles": Delaunay(shelf.vertices).simplices}
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in (simulate(design, shelf, species) | mesh).items():
        table = pd.DataFrame(rows, columns=COLUMNS[name].split())
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.7g")
    (folder / "model.toml").write_text(model_file(design, species))
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("out", type=Path)
    parser.add_argument("dynamics", choices=["continuous-growth", "terminal-molt"])
    parser.add_argument("family", choices=["lognormal", "poisson-link-lognormal"])
    for name in ("knots", "years", "sizes", "tows", "seed"):
        parser.add_argument(name, type=int)
    settings = vars(parser.parse_args())
    make_case(settings.pop("out"), Design(**settings))


if __name__ == "__main__":
    main()

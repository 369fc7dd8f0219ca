"""Mesh the two study areas, and write each grid and mesh as the tables that a model file takes.

    python meshes/make_meshes.py OUT

The outlines are our own coarse drawings of the eastern Bering Sea trawl survey and the
Gulf of Maine shrimp survey. They are for simulation, not for assessment.
"""

import argparse
from pathlib import Path

import pandas as pd

from stssm.io.text import write_csv
from stssm.simulation._grid import study_area
from stssm.space import Mesh

KNOTS = {"eastern_bering_sea": 100, "gulf_of_maine": 50}  # of the published study


def write_mesh(name: str, folder: Path) -> Mesh:
    grid = study_area(name).table()
    mesh = Mesh.from_grid(grid, knots=KNOTS[name])
    vertices = pd.DataFrame(mesh.projection.to_degrees(mesh.vertices), columns=["lon", "lat"])
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(folder / "grid.csv", grid)
    write_csv(folder / "vertices.csv", vertices.assign(area=mesh.area))
    write_csv(folder / "triangles.csv", pd.DataFrame(mesh.triangles, columns=["a", "b", "c"]))
    return mesh


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="folder that gets one subfolder for each area")
    out = parser.parse_args().out
    for name in KNOTS:
        print(out / name, write_mesh(name, out / name))

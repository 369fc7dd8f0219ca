"""The files that the README and the tutorial work on: a made-up stock in a real sea."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from stssm._base.errors import InputError
from stssm.io.tables import whole_number
from stssm.io.text import write_csv
from stssm.replicates import named_rng
from stssm.simulation._field import Field
from stssm.simulation._grid import study_area
from stssm.simulation._operating import OperatingModel
from stssm.simulation._truth import Truth
from stssm.size_structured.inputs import Biology

_YEARS, _TOWS = 12, 70
_EDGES = range(20, 101, 10)


def write_example(folder: str | os.PathLike[str] = ".", *, seed: int = 1) -> None:
    """Write hauls.csv, landings.csv, grid.csv and truth.csv of a simulated stock.

    A file of one of those names is never replaced: unless it is this same example's, that is an error.
    """
    folder, tables = Path(folder), _tables(whole_number(seed, "seed", minimum=0))
    present = [name for name in tables if (folder / name).exists()]
    if others := [name for name in present if not _holds(folder / name, tables[name])]:
        raise InputError(f"{folder} already has {', '.join(others)}, which would be lost. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in tables.keys() - present:
        write_csv(folder / name, tables[name])


def _holds(path: Path, table: pd.DataFrame) -> bool:
    try:
        pd.testing.assert_frame_equal(pd.read_csv(path), table, check_dtype=False, check_column_type=False)
    except (AssertionError, ValueError, OSError):
        return False
    return True


def _tables(seed: int) -> dict[str, pd.DataFrame]:
    rng, grid = named_rng(seed, "example"), study_area("gulf_of_maine", cells=1500)
    lon, lat = grid.degrees.T
    zone = np.where(lon < -69.5, "west", "east")
    truth = OperatingModel(
        grid=grid,
        biology=Biology(
            dynamics="continuous-growth",
            size_edges=_EDGES,
            growth={"model": "von-bertalanffy", "linf": 100, "k": 0.25, "linf_sd": 8, "k_sd": 0.05},
            maturity={"l50": 60, "slope": 0.2},
            weight={"a": 1e-6, "b": 3},
            natural_mortality=0.3,
        ),
        recruits=rng.lognormal(np.log(1000), 0.5, _YEARS),
        fishing=np.linspace(0.2, 0.5, _YEARS) * rng.lognormal(0, 0.15, _YEARS),
        selectivity={"l50": 60, "slope": 0.2},
        recruitment_field=Field(sd=0.4, scale=60),
        recruitment_pattern=np.exp(lat - lat.mean()),
        fishing_pattern=np.where(zone == "west", 2.0, 0.6),
        first_year=2013,
    ).simulate(seed)
    return {
        "hauls.csv": _hauls(truth, rng),
        "landings.csv": _landings(truth, zone, rng),
        "grid.csv": grid.table().round(4).assign(zone=zone),
        "truth.csv": pd.DataFrame({"year": truth.years, "spawning_biomass": truth.spawning_biomass.round()}),
    }


def _hauls(truth: Truth, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each haul, and a column for each class."""
    rows = truth.survey(rng, tows=_TOWS, family="negative-binomial", dispersion=0.5, area_swept=0.02)
    counts = rows["number"].to_numpy(int).reshape(-1, len(_EDGES) - 1)
    hauls = rows.iloc[:: counts.shape[1]][["year", "lon", "lat", "area_swept"]].round(4)
    classes = {f"n_{low}_{low + _EDGES.step}": counts[:, size] for size, low in enumerate(_EDGES[:-1])}
    return hauls.reset_index(drop=True).assign(**classes)


def _landings(truth: Truth, zone: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    zones = np.unique(zone)
    numbers = ((zones[:, None] == zone) * truth.grid.area) @ truth.by_size(truth.caught)
    rows = pd.MultiIndex.from_product(
        [truth.years, zones, truth.life.midpoints], names=["year", "area", "size"]
    )
    reported = numbers.ravel() * rng.lognormal(-(0.1**2) / 2, 0.1, numbers.size)
    return rows.to_frame(index=False).assign(number=reported.round().astype(int))

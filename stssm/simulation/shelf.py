"""A small made-up stock on a made-up shelf, quick to fit: the demo, and the test of a movement rate."""

import numpy as np
import pandas as pd

from stssm.replicates import named_rng
from stssm.simulation._field import Field
from stssm.simulation._grid import Grid
from stssm.simulation._operating import OperatingModel
from stssm.size_structured.inputs import Biology

_YEARS = 10
_OUTLINE = ((0, 40), (70, 0), (170, 10), (260, 60), (300, 150), (240, 180), (170, 130), (90, 120), (20, 130))
_NURSERY, _PORT = (60.0, 70.0), (270.0, 150.0)


def _around(grid: Grid, centre: tuple[float, float], contrast: float, reach: float) -> np.ndarray:
    pattern = contrast ** np.exp(-((np.linalg.norm(grid.position - centre, axis=1) / reach) ** 2))
    return pattern / pattern.mean()


def shelf_stock(*, seed: int = 1, cells: int = 1200) -> OperatingModel:
    """A stock whose recruits settle mostly in the west, fished mostly near a port in the east."""
    rng = named_rng(seed, "shelf")
    grid = Grid.from_outline(pd.DataFrame(_OUTLINE, columns=["x", "y"]), cells=cells)
    return OperatingModel(
        grid=grid,
        biology=Biology(
            dynamics="continuous-growth",
            size_edges=[20, 30, 40, 50, 60],
            growth={"model": "von-bertalanffy", "linf": 62, "k": 0.3, "linf_sd": 5, "k_sd": 0.08},
            maturity=[0, 0.2, 0.9, 1],
            weight={"a": 1e-5, "b": 3},
            natural_mortality=0.3,
        ),
        recruits=rng.lognormal(np.log(120), 0.5, _YEARS),
        fishing=np.linspace(0.2, 0.5, _YEARS) * rng.lognormal(0, 0.15, _YEARS),
        selectivity={"l50": 38, "slope": 0.2},
        recruitment_field=Field(sd=0.3, scale=80),
        fishing_field=Field(sd=0.3, scale=100, persistence=0.7),
        recruitment_pattern=_around(grid, _NURSERY, 8, 100),
        fishing_pattern=_around(grid, _PORT, 3, 140),
        first_year=2011,
    )

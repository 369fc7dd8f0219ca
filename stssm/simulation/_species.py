"""The two operating models of Cao, Thorson, Punt and Szuwalski, "A simulation comparison of spatiotemporal
and spatially-implicit size-structured models for northern shrimp and snow crab".
"""

import numpy as np

from stssm._base.errors import InputError
from stssm.replicates import named_rng
from stssm.simulation._field import Field
from stssm.simulation._grid import Grid, study_area
from stssm.simulation._operating import OperatingModel
from stssm.size_structured.inputs import Biology

_CRAB_YEARS = 10
_CRAB_CELL_KM2 = 495_827 / 36_140
# Log recruitment in millions, and offshore f, from the authors' scripts.
_SHRIMP_LOG_RECRUITS = (
    *(0.35, 0.23, 0.72, -1.37, 1.70, -0.51, 1.58, 1.33, -0.26, 1.21),
    *(2.69, -0.02, -0.39, -0.02, -0.76, -1.25, -0.88, -1.74, -0.39, -2.23),
)
_SHRIMP_FISHING = (
    *(0.238, 0.271, 0.327, 0.192, 0.198, 0.278, 0.214, 0.199, 0.113, 0.138),
    *(0.306, 0.535, 0.581, 0.451, 0.207, 0.259, 0.131, 0.034, 0.078, 0.107),
)
_INSHORE_SHARE, _INSHORE_EFFORT = 0.36, 4.0
# Our own rough line from Penobscot Bay to Cape Cod.
_WESTERN_COAST = ((-69.0, 44.0), (-70.2, 43.6), (-70.8, 42.9), (-70.9, 42.3), (-70.0, 41.8))


def snow_crab(*, seed: int = 1, grid: Grid | None = None) -> OperatingModel:
    """Male snow crab of the eastern Bering Sea. The seed draws the yearly recruitment and f."""
    rng = named_rng(seed, "snow crab")
    return OperatingModel(
        grid=grid or study_area("eastern_bering_sea"),
        biology=Biology(
            dynamics="terminal-molt",
            size_edges=[25, 45, 65, 85, 105, 125],
            growth={"model": "gamma", "intercept": 15, "slope": 1.0, "scale": 0.1, "start": "midpoint"},
            maturity=[0, 0.05, 0.1, 0.4, 1],
            natural_mortality=0.23,
        ),
        recruits=rng.lognormal(6.32, 0.3, _CRAB_YEARS) / _CRAB_CELL_KM2,
        fishing=rng.lognormal(np.log(0.5), 0.2, _CRAB_YEARS),
        selectivity={"l50": 75, "slope": 0.05},
        recruitment_field=Field(sd=0.3, scale=1.5, unit="degrees"),
        fishing_field=Field(sd=0.2, scale=1.2, unit="degrees"),
    )


def northern_shrimp(*, grid: Grid | None = None) -> OperatingModel:
    """Northern shrimp of the Gulf of Maine, fished four times as hard inshore as offshore."""
    grid = grid or study_area("gulf_of_maine")
    growth = {"linf": 35, "k": 0.2, "linf_sd": 1, "k_sd": 0.1, "correlation": 0.9, "start": "midpoint"}
    return OperatingModel(
        grid=grid,
        biology=Biology(
            dynamics="continuous-growth",
            size_edges=[9, 14, 19, 24, 29, 34],
            growth={"model": "von-bertalanffy", **growth},
            maturity=[0, 0, 0.031, 0.969, 1],
            weight={"a": float(np.exp(-7.4302)) / 1000, "b": 3.007},
            natural_mortality=0.25,
        ),
        recruits=1e6 * np.exp(_SHRIMP_LOG_RECRUITS) / grid.area.sum(),
        fishing=_SHRIMP_FISHING,
        selectivity={"l50": 22.4, "slope": 0.32},
        recruitment_field=Field(sd=0.2, scale=0.4, unit="degrees"),
        fishing_field=Field(sd=0.3, scale=0.4, unit="degrees"),
        fishing_pattern=np.where(_inshore(grid), _INSHORE_EFFORT, 1.0),
    )


def _inshore(grid: Grid) -> np.ndarray:
    """The cells nearest the western coast, up to the inshore share of the area."""
    import shapely

    if grid.projection is None:
        raise InputError(
            "The shrimp model finds the coast by longitude and latitude. Give the grid in those."
        )
    coast = shapely.LineString(grid.projection.to_km(np.array(_WESTERN_COAST)))
    distance = shapely.distance(coast, shapely.points(grid.position))
    return distance <= np.quantile(distance, _INSHORE_SHARE, weights=grid.area, method="inverted_cdf")

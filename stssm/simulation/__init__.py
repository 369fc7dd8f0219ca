"""Operating models, the replicate runner and the simulation experiments."""

from stssm.replicates import Record, Replicate, Study
from stssm.simulation._example import write_example
from stssm.simulation._field import Field
from stssm.simulation._grid import Grid
from stssm.simulation._loop import ClosedLoop, closed_loop
from stssm.simulation._movement import Movement
from stssm.simulation._operating import OperatingModel
from stssm.simulation._self_test import resample, self_test
from stssm.simulation._species import northern_shrimp, snow_crab
from stssm.simulation._truth import Truth

__all__ = [
    "ClosedLoop",
    "Field",
    "Grid",
    "Movement",
    "OperatingModel",
    "Record",
    "Replicate",
    "Study",
    "Truth",
    "closed_loop",
    "northern_shrimp",
    "resample",
    "self_test",
    "snow_crab",
    "write_example",
]

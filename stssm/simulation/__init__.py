"""Operating models, the replicate runner and the simulation experiments."""

from stssm.simulation._replicate import Record, Replicate
from stssm.simulation._study import Study

__all__ = ["Record", "Replicate", "Study"]

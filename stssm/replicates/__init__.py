"""Running many replicates of a task, resumably, on local processes or on Dask."""

from stssm.replicates._metrics import accuracy, relative_error
from stssm.replicates._replicate import Record, Replicate, Task, named_rng
from stssm.replicates._study import Study

__all__ = ["Record", "Replicate", "Study", "Task", "accuracy", "named_rng", "relative_error"]

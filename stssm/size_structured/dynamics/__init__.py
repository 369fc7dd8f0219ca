"""A size-structured stock as management's `Dynamics`, in NumPy, for many draws at once."""

from stssm.size_structured.dynamics._dynamics import SizeDynamics
from stssm.size_structured.dynamics._parts import Fleet, MapError, Past, Space
from stssm.size_structured.dynamics._variants import with_pattern

__all__ = ["Fleet", "MapError", "Past", "SizeDynamics", "Space", "with_pattern"]

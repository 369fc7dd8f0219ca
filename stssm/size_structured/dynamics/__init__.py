"""A size-structured stock as management's `Dynamics`, in NumPy, for many draws at once."""

from stssm.size_structured.dynamics._dynamics import SizeDynamics
from stssm.size_structured.dynamics._parts import Fleet, MapError, Past, Space

__all__ = ["Fleet", "MapError", "Past", "SizeDynamics", "Space"]

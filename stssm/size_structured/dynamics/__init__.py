"""A size-structured stock as management's `Dynamics`, in NumPy, for many draws at once."""

from stssm.size_structured.dynamics._dynamics import SizeDynamics
from stssm.size_structured.dynamics._parts import Fleet, MapError, Past, Space, State
from stssm.size_structured.dynamics._season import SizeSeason
from stssm.size_structured.dynamics._variants import with_pattern

__all__ = ["Fleet", "MapError", "Past", "SizeDynamics", "SizeSeason", "Space", "State", "with_pattern"]

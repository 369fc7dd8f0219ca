"""From users' tables and model files to a checked `Problem`. Nothing here imports JAX."""

from stssm.multi_area.inputs._model import from_settings
from stssm.multi_area.inputs._pool import AnyGears
from stssm.multi_area.inputs._problem import Problem, TagData

__all__ = ["AnyGears", "Problem", "TagData", "from_settings"]

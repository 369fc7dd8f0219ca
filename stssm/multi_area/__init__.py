"""Age-structured assessments and reference points for stocks that span several areas.

Fit a `Model` with `stssm.fit`. A `System` is a stock whose biology is given. See docs/multi-area.md.
"""

import importlib
from typing import TYPE_CHECKING, Any

from stssm.multi_area.inputs._model import Model
from stssm.multi_area.inputs._options import Movement, Penalties, Recruitment, ReferencePoints
from stssm.multi_area.inputs._sections import Biology, Catch, Survey, Tags
from stssm.multi_area.population._system import DensityDependent, System

if TYPE_CHECKING:
    from stssm.multi_area.results import Fit
    from stssm.multi_area.sampling import TagDesign, simulate

# These are slow to import, and a model is checked without them.
_ON_DEMAND = {
    "Fit": "stssm.multi_area.results",
    "TagDesign": "stssm.multi_area.sampling",
    "simulate": "stssm.multi_area.sampling",
}

__all__ = [
    "Biology",
    "Catch",
    "DensityDependent",
    "Fit",
    "Model",
    "Movement",
    "Penalties",
    "Recruitment",
    "ReferencePoints",
    "Survey",
    "System",
    "TagDesign",
    "Tags",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_ON_DEMAND[name]), name)

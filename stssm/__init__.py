"""Spatial stock assessment on a Laplace engine.

Names are imported on first use, so that the command line and input checks start without JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stssm._base.errors import FitError, InputError, StssmError, StssmWarning
from stssm._base.version import __version__ as __version__

if TYPE_CHECKING:
    from stssm import densities, laplace, management, multi_area, simulation
    from stssm._kinds import fit, open_fit, read_model
    from stssm.biology import gamma_growth, von_bertalanffy_growth
    from stssm.size_structured.inputs import Biology, Catch, Process, SizeStructured, Survey
    from stssm.size_structured.results import Fit
    from stssm.space import Mesh

__all__ = [
    "Biology",
    "Catch",
    "Fit",
    "FitError",
    "InputError",
    "Mesh",
    "Process",
    "SizeStructured",
    "StssmError",
    "StssmWarning",
    "Survey",
    "densities",
    "fit",
    "gamma_growth",
    "laplace",
    "management",
    "multi_area",
    "open_fit",
    "read_model",
    "simulation",
    "von_bertalanffy_growth",
]

_NAMES_BY_MODULE = {
    "biology": ("gamma_growth", "von_bertalanffy_growth"),
    "size_structured.inputs": ("Biology", "Catch", "Process", "SizeStructured", "Survey"),
    "size_structured.results": ("Fit",),
    "_kinds": ("fit", "open_fit", "read_model"),
    "space": ("Mesh",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'stssm' has no attribute {name!r}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"stssm.{module}"), name)
    return import_module(f"stssm.{name}")


def __dir__() -> list[str]:
    return list(__all__)

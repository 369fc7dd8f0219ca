"""The multi-area age-structured model. Users reach it through `stssm.multi_area`."""

from stssm.multi_area.inputs._model import from_settings

__all__ = ["from_settings"]

"""The multi-area age-structured model. Users reach it through `stssm.multi_area`."""

from stssm.models.multi_area._model import from_settings

__all__ = ["from_settings"]

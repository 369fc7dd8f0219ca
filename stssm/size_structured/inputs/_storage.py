"""A stock as one group of a saved fit, and back."""

from dataclasses import dataclass, replace
from typing import NoReturn

from stssm._base.errors import InputError
from stssm.io.store import Group, pack, unpack
from stssm.size_structured.inputs._stock import CatchData, LifeHistory, ProcessSettings, Stock, SurveyData
from stssm.space import Cells, Mesh, Projection


@dataclass(frozen=True)
class UnsavedFunction:
    """Stands where a user's life history was: code is never saved, so that opening a file runs none."""

    name: str

    def __call__(self, survivors: object, recruits: object) -> NoReturn:
        raise InputError(
            f"This needs the life history {self.name!r}, of which a saved fit keeps only the name. Build the "
            "model in Python and fit it again."
        )


_CLASSES = (
    Stock,
    LifeHistory,
    SurveyData,
    CatchData,
    ProcessSettings,
    Mesh,
    Cells,
    Projection,
    UnsavedFunction,
)


def stock_to_group(stock: Stock) -> Group:
    function = stock.life.custom
    if function is not None and not isinstance(function, UnsavedFunction):
        named = UnsavedFunction(getattr(function, "__name__", type(function).__name__))
        stock = replace(stock, life=replace(stock.life, custom=named))
    return pack(stock)


def stock_from_group(group: Group) -> Stock:
    return unpack(group, _CLASSES)

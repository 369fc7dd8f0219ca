"""From users' tables and model files to a checked `Stock`. Nothing here imports JAX."""

from stssm.size_structured.inputs._biology import Biology, life_history, logistic_curve
from stssm.size_structured.inputs._catch import Catch
from stssm.size_structured.inputs._model import KINDS, SizeStructured
from stssm.size_structured.inputs._model_file import from_settings, read_model
from stssm.size_structured.inputs._process import Process
from stssm.size_structured.inputs._stock import LifeHistory, Stock
from stssm.size_structured.inputs._storage import stock_from_group, stock_to_group
from stssm.size_structured.inputs._subset import without_last_years, without_tows
from stssm.size_structured.inputs._survey import Survey

__all__ = [
    "KINDS",
    "Biology",
    "Catch",
    "LifeHistory",
    "Process",
    "SizeStructured",
    "Stock",
    "Survey",
    "from_settings",
    "life_history",
    "logistic_curve",
    "read_model",
    "stock_from_group",
    "stock_to_group",
    "without_last_years",
    "without_tows",
]

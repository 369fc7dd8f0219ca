"""From users' tables and model files to a checked `Stock`. Nothing here imports JAX."""

from stssm.size_structured.inputs._biology import Biology, life_history, logistic_curve
from stssm.size_structured.inputs._catch import Catch
from stssm.size_structured.inputs._catch_rows import TOTAL_WEIGHT
from stssm.size_structured.inputs._model import SizeStructured
from stssm.size_structured.inputs._model_file import from_settings
from stssm.size_structured.inputs._process import Process
from stssm.size_structured.inputs._sizes import class_label
from stssm.size_structured.inputs._stock import CatchData, LifeHistory, Stock, SurveyData
from stssm.size_structured.inputs._storage import stock_from_group, stock_to_group
from stssm.size_structured.inputs._subset import without_last_years, without_tows
from stssm.size_structured.inputs._support import KINDS, TWO_SCALE
from stssm.size_structured.inputs._survey import Survey

__all__ = [
    "KINDS",
    "TOTAL_WEIGHT",
    "TWO_SCALE",
    "Biology",
    "Catch",
    "CatchData",
    "LifeHistory",
    "Process",
    "SizeStructured",
    "Stock",
    "Survey",
    "SurveyData",
    "class_label",
    "from_settings",
    "life_history",
    "logistic_curve",
    "stock_from_group",
    "stock_to_group",
    "without_last_years",
    "without_tows",
]

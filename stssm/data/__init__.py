"""From users' tables and model files to a checked `Stock`. Nothing here imports JAX."""

from stssm.data._biology import Biology
from stssm.data._catch import Catch
from stssm.data._model import SizeStructured
from stssm.data._model_file import read_model
from stssm.data._process import Process
from stssm.data._stock import Stock
from stssm.data._storage import stock_from_group, stock_to_group
from stssm.data._subset import without_last_years, without_tows
from stssm.data._survey import Survey

__all__ = [
    "Biology",
    "Catch",
    "Process",
    "SizeStructured",
    "Stock",
    "Survey",
    "read_model",
    "stock_from_group",
    "stock_to_group",
    "without_last_years",
    "without_tows",
]

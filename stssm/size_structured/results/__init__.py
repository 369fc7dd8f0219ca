"""Fitting a model, and everything after the optimum: outputs, diagnostics, the saved file and the report."""

from stssm.size_structured.results._advice import chosen_spawners, managed
from stssm.size_structured.results._fit import Fit, fit, restore
from stssm.size_structured.results._hindcast import plan_hindcast
from stssm.size_structured.results._parameters import natural_parameters
from stssm.size_structured.results._projection import require_forecasts
from stssm.size_structured.results._residuals import expected_catch, family_parameters
from stssm.size_structured.results._selection import size_labels, size_weights
from stssm.size_structured.results._solve import solve
from stssm.size_structured.results._totals import stock_totals

__all__ = [
    "Fit",
    "chosen_spawners",
    "expected_catch",
    "family_parameters",
    "fit",
    "managed",
    "natural_parameters",
    "plan_hindcast",
    "require_forecasts",
    "restore",
    "size_labels",
    "size_weights",
    "solve",
    "stock_totals",
]

"""Fitting a model, and everything after the optimum: outputs, diagnostics, the saved file and the report."""

from stssm.size_structured.results._fit import Fit

__all__ = ["Fit"]

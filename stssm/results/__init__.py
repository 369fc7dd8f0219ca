"""Fitting a model, and everything after the optimum: outputs, diagnostics, the saved file and the report."""

from stssm.results._fit import Fit
from stssm.results._open import fit, open_fit

__all__ = ["Fit", "fit", "open_fit"]

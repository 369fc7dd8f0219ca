"""Fitting a multi-area model, and what comes of it: results, a saved file and a report."""

from stssm.multi_area.results._fit import Fit, fit, restore

__all__ = ["Fit", "fit", "restore"]

"""Probability distributions of observations, for NumPy or JAX arrays. Importing them loads no JAX."""

from stssm.densities._families import FAMILIES, Family
from stssm.densities._special import log_gamma

__all__ = ["FAMILIES", "Family", "log_gamma"]

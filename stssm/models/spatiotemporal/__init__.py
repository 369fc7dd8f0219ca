"""The spatiotemporal size-structured model, as terms for the Laplace engine."""

from stssm.models.spatiotemporal._solution import Quantity, Solution
from stssm.models.spatiotemporal._solve import restore, solve

__all__ = ["Quantity", "Solution", "restore", "solve"]

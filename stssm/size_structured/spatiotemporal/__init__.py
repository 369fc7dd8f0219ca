"""The spatiotemporal size-structured model, as terms for the Laplace engine."""

from stssm.size_structured.spatiotemporal._solution import Solution
from stssm.size_structured.spatiotemporal._solve import restore, solve

__all__ = ["Solution", "restore", "solve"]

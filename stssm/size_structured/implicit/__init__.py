"""Spatially-implicit comparators: the size-structured dynamics in one well-mixed area."""

from stssm.size_structured.implicit._dynamics import dynamics
from stssm.size_structured.implicit._solve import implicit_point, solve_implicit

__all__ = ["dynamics", "implicit_point", "solve_implicit"]

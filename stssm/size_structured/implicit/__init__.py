"""Spatially-implicit comparators: the size-structured dynamics in one well-mixed area."""

from stssm.size_structured.implicit._solve import solve_implicit

__all__ = ["solve_implicit"]

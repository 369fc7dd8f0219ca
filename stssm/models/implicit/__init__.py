"""Spatially-implicit comparators: the size-structured dynamics in one well-mixed area."""

from stssm.models.implicit._solve import solve_implicit

__all__ = ["solve_implicit"]

"""The multi-area model's parameters and likelihood, and their estimation."""

from stssm.multi_area.likelihood._estimate import Solution, solve

__all__ = ["Solution", "solve"]

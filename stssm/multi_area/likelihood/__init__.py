"""The multi-area model's parameters and likelihood, and their estimation."""

from stssm.multi_area.likelihood._estimate import FittedProblem, solve

__all__ = ["FittedProblem", "solve"]

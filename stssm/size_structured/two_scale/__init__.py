"""The two-scale model: numbers follow the biology for the whole stock, and a smooth map shares them out."""

from stssm.size_structured.two_scale._bands import by_band
from stssm.size_structured.two_scale._dynamics import dynamics
from stssm.size_structured.two_scale._future import future
from stssm.size_structured.two_scale._population import population
from stssm.size_structured.two_scale._solve import restore, solve

__all__ = ["by_band", "dynamics", "future", "population", "restore", "solve"]

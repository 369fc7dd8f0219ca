"""Simulated observations of a stock in several areas."""

from stssm.multi_area.sampling._observations import ObservedStock, Sampling, TagDesign, observe_tags
from stssm.multi_area.sampling._tables import simulate

__all__ = ["ObservedStock", "Sampling", "TagDesign", "observe_tags", "simulate"]

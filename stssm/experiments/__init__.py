"""Simulation studies, one for each published paper."""

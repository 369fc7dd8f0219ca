"""Spatial stock assessment on a Laplace engine."""

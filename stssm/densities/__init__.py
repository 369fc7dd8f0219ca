"""Probability distributions of observations."""

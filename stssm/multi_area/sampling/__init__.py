"""Simulated observations of a stock in several areas."""

"""The dynamics of a stock in several areas."""

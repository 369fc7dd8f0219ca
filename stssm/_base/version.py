"""The package's version, here so that nothing need import the top package."""

__version__ = "0.1.0"

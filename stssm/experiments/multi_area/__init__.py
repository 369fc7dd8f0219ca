"""Operating models and the five experiments of the multi-area model."""

"""The assessment models: each is a likelihood for the engine."""

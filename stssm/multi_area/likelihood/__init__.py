"""The multi-area model's parameters and likelihood, and their estimation."""

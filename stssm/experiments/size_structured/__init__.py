"""The size-structured experiments. Each module's `run(study)` writes a summary and a report."""

"""Size-structured assessments: their inputs, their three forms and their results."""

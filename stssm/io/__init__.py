"""Reading users' tables and settings, and writing results."""

"""What every family of assessment models shares."""

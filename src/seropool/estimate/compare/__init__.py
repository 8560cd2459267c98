"""Levels of a strata column against a reference, and the trend across rounds."""

"""Prevalence from recurring pooled-testing surveys."""

__version__ = "1.0.0"

"""Multilevel regression and poststratification (Oh et al.). Only a fit imports JAX."""

from seropool.estimate.multilevel.summary import MultilevelSummary

__all__ = ["MultilevelSummary"]

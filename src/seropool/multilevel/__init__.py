"""Multilevel regression and poststratification (Oh et al.). Only a fit imports JAX."""

"""Estimates and limits from pools that each lie within one stratum."""
